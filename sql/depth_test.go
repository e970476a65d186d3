package sql

import (
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// nestings gives, for each way to nest, what is repeated before and after a core.
var nestings = map[string][4]string{
	"operator":      {"SELECT ", "", "1", "+1"},
	"prefix":        {"SELECT ", "- ", "id FROM places", ""},
	"signs":         {"SELECT ", "+-", "id FROM places", ""},
	"NOT":           {"SELECT ", "NOT ", "true", ""},
	"cast":          {"SELECT ", "", "1", "::int"},
	"IS":            {"SELECT ", "", "1", " IS NULL"},
	"ISNULL":        {"SELECT ", "", "1", " ISNULL"},
	"IN":            {"SELECT ", "", "true", " IN (true)"},
	"COLLATE":       {"SELECT ", "", "'a'", ` COLLATE "C"`},
	"AT TIME ZONE":  {"SELECT ", "", "now()", " AT TIME ZONE 'UTC'"},
	"OPERATOR":      {"SELECT ", "", "1", " OPERATOR(pg_catalog.+) 1"},
	"BETWEEN":       {"SELECT ", "", "true", " BETWEEN true AND true IS TRUE"},
	"AND within OR": {"SELECT ", "true AND (true OR ", "true", ")"},
	"call":          {"SELECT ", "abs(", "1", ")"},
	"array":         {"SELECT ARRAY", "[", "1", "]"},
	"CASE":          {"SELECT ", "CASE WHEN true THEN ", "1", " END"},
	"CASE operands": {"SELECT ", "", "1", " + CASE WHEN true OR false THEN 1 END"},
	"dotted words":  {"SELECT ", "", "1", " + t.and + t.end"},
	"subquery":      {"SELECT ", "(SELECT ", "1", ")"},
	"FROM":          {"SELECT 1 FROM ", "(SELECT 1 FROM ", "places", ") t"},
	"WITH":          {"", "WITH t AS (", "SELECT 1", ") SELECT 1"},
	"UNION":         {"", "", "SELECT 1, 2", " UNION SELECT 1, 2"},
	"EXCEPT":        {"", "", "SELECT 1", " EXCEPT SELECT 1 WHERE true AND true"},
	"JOIN":          {"SELECT 1 FROM ", "", "(SELECT)", " JOIN (SELECT) ON true AND true"},
	"comments":      {"SELECT ", "", "1", "/* , */+-- ,\n1"},
	"strings":       {"SELECT ", "", "''", `||E'\',' ||$$,$$`},
	"default":       {"ALTER TABLE places ALTER id SET DEFAULT ", "", "1", "+1"},
}

func nest(parts [4]string, n int) string {
	return parts[0] + strings.Repeat(parts[1], n) + parts[2] + strings.Repeat(parts[3], n)
}

func TestDeepNestingIsRefused(t *testing.T) {
	for name, parts := range nestings {
		if _, err := Parse(nest(parts, 300_000)); codeOf(err) != pgerr.StatementTooComplex {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

// A failure here ends the process.
func TestDeepestNestingThatPassesIsSafe(t *testing.T) {
	for name, parts := range nestings {
		n := maxDepth
		for checkDepth(nest(parts, n)) != nil {
			n -= n/20 + 1
		}
		if n < 200 {
			t.Errorf("%s: only %d levels pass", name, n)
		}
		if _, err := bind(nest(parts, n)); codeOf(err) == pgerr.SyntaxError || codeOf(err) == pgerr.InternalError {
			t.Errorf("%s, %d levels: %v", name, n, err)
		}
	}
}

func TestFlatListsPass(t *testing.T) {
	for _, parts := range [][4]string{
		{"SELECT 1 WHERE 1 IN (", "-1, ", "1)", ""},
		{"VALUES ", "(1 + 1, 'a'::text), ", "(1, 'b')", ""},
		{"SELECT ARRAY[", "-1, ", "1]", ""},
		{"SELECT 1 WHERE ", "1 BETWEEN 0 AND 2 AND 1 = 1 OR ", "true", ""},
		{"SELECT CASE ", "WHEN 1 = 2 THEN -1 ", "END", ""},
		{"", "SELECT 1 + 1 UNION SELECT 2;", "", ""},
	} {
		if _, err := bind(nest(parts, 2*maxDepth)); err != nil {
			t.Errorf("%s: %v", nest(parts, 1), err)
		}
	}
}

func TestBindingThatExplodesIsRefused(t *testing.T) {
	for _, parts := range [][4]string{
		{"SELECT ", "ROW((", "ROW(1)", ").*)"},
		{"WITH t AS (SELECT 1) ", "SELECT 1 FROM (WITH t AS NOT MATERIALIZED (SELECT FROM t a, t b) ", "TABLE t", ") s"},
	} {
		if _, err := bind(nest(parts, 100)); codeOf(err) != pgerr.StatementTooComplex {
			t.Errorf("%s: got %v", nest(parts, 1), err)
		}
	}
}
