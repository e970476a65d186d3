package sql

import "testing"

func TestRedact(t *testing.T) {
	for text, want := range map[string]string{
		"  SELECT a,\n\t\"b c\" -- x\nFROM t WHERE n<-1.5e3 AND m = $1": `SELECT a, "b c" FROM t WHERE n<-? AND m = $1`,
		`SELECT 'x''x', E'\'x', U&'x', $a$'x$a$, B'1', 0x1F /* x */`:    "SELECT ?, ?, ?, ?, ?, ?",
		"SELECT 'x'\n'x'":        "SELECT ?",
		"SELECT 1, 'cut short x": "SELECT ?, ?",
		"SELECT $$cut short x":   "SELECT ?",
	} {
		if got := Redact(text); got != want {
			t.Errorf("Redact(%q) = %q, want %q", text, got, want)
		}
	}
}
