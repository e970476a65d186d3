package test

// Each page of the manual runs through psql, on a demo server of its own. Every
// "sql" block must succeed, unless the line before it is "<!-- not run -->". If a
// "text" block follows it, psql must print just that, errors included; there a
// line "..." stands for any lines.
//
//	go test ./test -run TestDocs -rewrite   fills in the text blocks that differ

import (
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/servertest"
)

var (
	exampleBlock = regexp.MustCompile("(?ms)(^<!-- not run -->\n+)?^```sql\n(.*?)^```$(?:\n+```text\n(.*?)^```$)?")
	scriptPlace  = regexp.MustCompile(`(?m)^psql:<stdin>:\d+: `)
	lineEnds     = regexp.MustCompile(`(?m) +$`)
)

func TestDocs(t *testing.T) {
	pages, _ := filepath.Glob("../docs/*.md")
	readme, _ := filepath.Glob("../README.md")
	for _, path := range append(readme, pages...) {
		t.Run(filepath.Base(path), func(t *testing.T) { checkPage(t, path) })
	}
}

func checkPage(t *testing.T, path string) {
	page := string(readData(t, path))
	examples := slices.DeleteFunc(exampleBlock.FindAllStringSubmatchIndex(page, -1), func(m []int) bool { return m[2] >= 0 })
	if len(examples) == 0 {
		return
	}
	// The examples share one session, so that a setting or a transaction carries on.
	const separator = "-- next example --"
	var script strings.Builder
	for _, m := range examples {
		script.WriteString(page[m[4]:m[5]] + ";\n\\echo " + separator + "\n")
	}
	printed := scriptPlace.ReplaceAllString(runPsql(t, servertest.Start(t, "--demo").URL(), script.String()), "")
	outputs := strings.Split(printed, separator+"\n")
	if len(outputs) != len(examples)+1 {
		t.Fatalf("psql did not run every example:\n%s", printed)
	}
	rewritten := page
	for i, m := range slices.Backward(examples) {
		got, line := tidy(outputs[i]), 1+strings.Count(page[:m[4]], "\n")
		switch {
		case m[6] < 0:
			if strings.Contains(got, "ERROR:") {
				t.Errorf("%s:%d:\n%s%s", path, line, page[m[4]:m[5]], got)
			}
		case shows(tidy(page[m[6]:m[7]]), got):
		case flag.Lookup("rewrite").Value.String() == "true":
			rewritten = rewritten[:m[6]] + got + rewritten[m[7]:]
		default:
			t.Errorf("%s:%d:\n%s-- the page shows:\n%s-- psql prints:\n%s", path, line, page[m[4]:m[5]], page[m[6]:m[7]], got)
		}
	}
	if rewritten != page {
		if err := os.WriteFile(path, []byte(rewritten), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func tidy(output string) string {
	return strings.Trim(lineEnds.ReplaceAllString(output, ""), "\n") + "\n"
}

// shows reports whether the output on a page stands for the real one.
func shows(shown, printed string) bool {
	pattern := ""
	for line := range strings.Lines(shown) {
		if strings.TrimSpace(line) == "..." {
			pattern += `(?:.*\n)*`
		} else {
			pattern += regexp.QuoteMeta(line)
		}
	}
	return regexp.MustCompile("^" + pattern + "$").MatchString(printed)
}
