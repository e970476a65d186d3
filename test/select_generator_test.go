package test

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// The generator writes SELECTs that are well typed and have one right answer: no
// LIMIT, window or aggregate depends on an order that the query leaves open, and
// no expression can fail on a row that a plan may skip.

// sqlKind is a family of types whose values print alike when they are equal.
type sqlKind int

const (
	intKind sqlKind = iota
	textKind
	boolKind
	floatKind
	numKinds
)

// genColumn is an expression that is in scope.
type genColumn struct {
	sql  string
	kind sqlKind
}

type genScope []genColumn

// genTable is a table or a WITH query. Its columns have bare names.
type genTable struct {
	name    string
	columns genScope
}

type generator struct {
	*rand.Rand
	tables  []genTable
	aliases int
}

var genColumns = genScope{{"id", intKind}, {"a", intKind}, {"b", intKind}, {"s", textKind}, {"p", boolKind}, {"x", floatKind}}

func newGenerator(seed uint64) *generator {
	g := &generator{Rand: rand.New(rand.NewPCG(seed, 0))}
	for _, name := range []string{"t1", "t2", "t3", "t1", "t2", "t3", "none", "v"} {
		g.tables = append(g.tables, genTable{name, genColumns})
	}
	return g
}

// schema returns the statements that make the tables, of which t3 has that many rows.
func (g *generator) schema(rows int) (statements []string) {
	for i, name := range []string{"none", "t1", "t2", "t3"} {
		statements = append(statements, "CREATE TABLE "+name+" (id int PRIMARY KEY, a int, b bigint, s text, p boolean, x float8)")
		for id := range [...]int{0, 4, 8, rows}[i] {
			values := []string{strconv.Itoa(id)}
			for _, c := range genColumns[1:] {
				values = append(values, g.literal(c.kind))
			}
			statements = append(statements, "INSERT INTO "+name+" VALUES ("+strings.Join(values, ", ")+")")
		}
	}
	return append(statements, "ANALYZE t3", "CREATE INDEX ON t3 (a)", "CREATE INDEX ON t2 (s, b)",
		"CREATE VIEW v AS SELECT t2.id, coalesce(t1.a, 7) AS a, t2.b, t1.s, true AS p, t2.x FROM t2 LEFT JOIN t1 ON t1.id = t2.a")
}

func (g *generator) oneIn(n int) bool            { return g.IntN(n) == 0 }
func (g *generator) kind() sqlKind               { return sqlKind(max(0, g.IntN(int(numKinds)+1)-1)) }
func (g *generator) pick(words ...string) string { return words[g.IntN(len(words))] }

func (g *generator) alias() string {
	g.aliases++
	return "r" + strconv.Itoa(g.aliases)
}

func (g *generator) literal(k sqlKind) string {
	if g.oneIn(5) {
		return "NULL::" + [...]string{"int", "text", "boolean", "float8"}[k]
	}
	switch k {
	case intKind:
		return "(" + strconv.Itoa(g.IntN(7)-1) + ")"
	case textKind:
		return g.pick("''", "'a'", "'ab'", "'B'", "'b'", "'a%'") + "::text"
	case boolKind:
		return g.pick("true", "false")
	}
	return g.pick("0.5", "1", "2.25", "(-1.5)", "3") + "::float8"
}

// In a template, I, T, B and F after a # stand for an expression of that kind, K
// for one of a kind chosen once, and = for a comparison.
var (
	anyKindTemplates = []string{"coalesce(#K, #K)", "nullif(#K, #K)", "CASE WHEN #B THEN #K ELSE #K END",
		"CASE #I WHEN #I THEN #K WHEN #I THEN #K END", "greatest(#K, #K)", "least(#K, #K)", "(ARRAY[#K, #K])[#I]"}
	templates = [numKinds][]string{
		intKind:  {"#I + #I", "#I - #I", "#I * #I % 7", "#I / 2", "#I % nullif(#I, 0)", "abs(#I)", "- #I", "length(#T)", "#B::int", "#F::int"},
		textKind: {"#T || #T", "upper(#T)", "left(#T, 1)", "#I::text", "concat(#T, #I)"},
		boolKind: {"#K #= #K", "#I #= #I", "#I = #I", "#I #= #F", "#B AND #B", "#B OR #B", "NOT #B", "#K IS NULL", "#K IS NOT NULL",
			"#K IS DISTINCT FROM #K", "#K IS NOT DISTINCT FROM #K", "#K IN (#K, #K, #K)", "#I NOT IN (1, 2, #I)", "#I BETWEEN #I AND #I",
			"#K NOT BETWEEN SYMMETRIC #K AND #K", "#B IS TRUE", "#B IS NOT FALSE", "#T LIKE #T", "(#I, #K) #= (#I, #K)",
			"#K #= ANY (ARRAY[#K, #K])", "#K #= ALL (ARRAY[#K, #K])", "(#I, #K) IS NULL"},
		floatKind: {"#F + #F", "#F - #I", "#F / 2", "abs(#F)", "#I::float8"},
	}
)

func (g *generator) comparison() string { return g.pick("=", "=", "<>", "<", "<=", ">", ">=") }

func (g *generator) fill(template string, k sqlKind, scope genScope, depth int) string {
	parts := strings.Split(template, "#")
	for i, part := range parts[1:] {
		if part[0] == '=' {
			parts[i+1] = g.comparison() + part[1:]
		} else if j := strings.IndexByte("ITBF", part[0]); j >= 0 {
			parts[i+1] = g.expr(sqlKind(j), scope, depth) + part[1:]
		} else {
			parts[i+1] = g.expr(k, scope, depth) + part[1:]
		}
	}
	return strings.Join(parts, "")
}

// column returns one of the scope of that kind, or else a literal.
func (g *generator) column(k sqlKind, scope genScope) string {
	fitting := slices.DeleteFunc(slices.Clone(scope), func(c genColumn) bool { return c.kind != k })
	if len(fitting) == 0 {
		return g.literal(k)
	}
	return fitting[g.IntN(len(fitting))].sql
}

func (g *generator) expr(k sqlKind, scope genScope, depth int) string {
	switch {
	case depth <= 0 || g.oneIn(4):
		if g.oneIn(4) {
			return g.literal(k)
		}
		return g.column(k, scope)
	case depth > 1 && g.oneIn(4):
		return "(" + g.subquery(k, scope, depth-1) + ")"
	case g.oneIn(5):
		return "(" + g.fill(g.pick(anyKindTemplates...), k, scope, depth-1) + ")"
	}
	return "(" + g.fill(g.pick(templates[k]...), g.kind(), scope, depth-1) + ")"
}

func (g *generator) subquery(k sqlKind, scope genScope, depth int) string {
	// An aggregate or a window function cannot be read from inside a subquery's own.
	outer := slices.DeleteFunc(slices.Clone(scope), func(c genColumn) bool { return strings.Contains(c.sql, "(") })
	compared := g.kind()
	switch {
	case k != boolKind && g.oneIn(2):
		from, inner := g.from(outer, depth-1)
		return "SELECT " + g.aggregate(k, inner, true) + " FROM " + from + " WHERE " + g.link(inner, outer)
	case k == textKind && g.oneIn(3):
		return "ARRAY(SELECT * FROM (" + g.query([]sqlKind{compared}, outer, depth-1) + ") q ORDER BY 1)::text"
	case k != boolKind:
		return "SELECT * FROM (" + g.query([]sqlKind{k}, outer, depth-1) + ") q ORDER BY 1 LIMIT 1"
	case g.oneIn(3):
		return g.pick("", "NOT ") + "EXISTS (" + g.query([]sqlKind{compared}, outer, depth-1) + ")"
	case g.oneIn(5):
		return g.fill("(#I, #K) ", compared, scope, 0) + g.pick("IN", "NOT IN") + " (" + g.query([]sqlKind{intKind, compared}, outer, depth-1) + ")"
	}
	test := g.pick("IN", "NOT IN", g.comparison()+" ANY", g.comparison()+" ALL")
	return g.expr(compared, scope, 1) + " " + test + " (" + g.query([]sqlKind{compared}, outer, depth-1) + ")"
}

// link returns a condition between two scopes.
func (g *generator) link(left, right genScope) string {
	k := g.kind()
	cond := g.column(k, left) + " " + g.pick("=", "=", "=", g.comparison()) + " " + g.column(k, right)
	if g.oneIn(3) {
		cond += g.pick(" AND ", " AND ", " OR ") + g.expr(boolKind, slices.Concat(left, right), 1)
	}
	return cond
}

// aggregate returns one whose argument reads the scope, so that it belongs to that query.
func (g *generator) aggregate(k sqlKind, scope genScope, plain bool) string {
	arg := "CASE WHEN " + scope[0].sql + " IS NULL THEN " + g.literal(k) + " ELSE " + g.expr(k, scope, 1) + " END"
	if c := g.column(k, scope); !g.oneIn(3) && slices.Contains(scope, genColumn{c, k}) {
		arg = c
	}
	name := g.pick([...][]string{{"count", "count", "sum", "min", "max"}, {"min", "max", "string_agg"}, {"bool_and", "bool_or"}, {"sum", "min", "max"}}[k]...)
	switch {
	case name == "string_agg" && plain:
		arg = g.pick("", "DISTINCT ") + arg + ", ',' ORDER BY " + arg + g.pick("", " DESC")
	case name == "string_agg":
		name = "max"
	case name == "count" && g.oneIn(2):
		arg = "*"
	case name == "sum" && k == intKind:
		arg = "(" + arg + ")::int" // the sum of bigints is a numeric, which divides differently
	case plain && g.oneIn(4):
		arg = "DISTINCT " + arg
	}
	if g.oneIn(5) {
		return name + "(" + arg + ") FILTER (WHERE " + g.expr(boolKind, scope, 1) + ")"
	}
	return name + "(" + arg + ")"
}

func (g *generator) direction() string {
	return g.pick("", "", " DESC") + g.pick("", "", " NULLS FIRST", " NULLS LAST")
}

// window returns a window function that gives peers the same value.
func (g *generator) window(k sqlKind, scope genScope) string {
	key := scope[g.IntN(len(scope))]
	over := g.pick("", "PARTITION BY "+scope[g.IntN(len(scope))].sql) + " ORDER BY " + key.sql + g.direction()
	frame := g.pick("", "", " RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING", " GROUPS BETWEEN 1 PRECEDING AND 1 FOLLOWING",
		" GROUPS BETWEEN 2 PRECEDING AND 1 PRECEDING", " ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING")
	switch {
	case key.kind == k && g.oneIn(3):
		return g.pick("first_value(", "last_value(") + key.sql + ") OVER (" + over + frame + ")"
	case k == intKind && g.oneIn(2):
		return g.pick("rank", "dense_rank") + "() OVER (" + over + ")"
	}
	return g.aggregate(k, scope, false) + " OVER (" + over + frame + ")"
}

func (g *generator) kinds() []sqlKind {
	kinds := []sqlKind{intKind}
	for range g.IntN(3) {
		kinds = append(kinds, g.kind())
	}
	return kinds
}

// outputsOf returns the columns of a query that has those kinds.
func outputsOf(kinds []sqlKind) (scope genScope) {
	for i, k := range kinds {
		scope = append(scope, genColumn{"c" + strconv.Itoa(i+1), k})
	}
	return scope
}

func (s genScope) qualified(alias string) (scope genScope) {
	for _, c := range s {
		scope = append(scope, genColumn{alias + "." + c.sql, c.kind})
	}
	return scope
}

func (s genScope) String() string {
	names := make([]string, len(s))
	for i, c := range s {
		names[i] = c.sql
	}
	return strings.Join(names, ", ")
}

func (g *generator) fromItem(outer genScope, depth int) (string, genScope) {
	alias := g.alias()
	switch {
	case depth > 0 && g.oneIn(3):
		kinds := g.kinds()
		return "LATERAL (" + g.query(kinds, outer, depth-1) + ") " + alias, outputsOf(kinds).qualified(alias)
	case g.oneIn(12):
		call := g.fill(g.pick("generate_series(1, #I % 4)", "unnest(ARRAY[#I, #I])"), intKind, outer, 0)
		return call + " WITH ORDINALITY " + alias + "(c1, c2)", outputsOf([]sqlKind{intKind, intKind}).qualified(alias)
	case g.oneIn(12):
		k := g.kind()
		return g.fill("LATERAL (VALUES (#I, #K), (#I, #K)) ", k, outer, 0) + alias + "(c1, c2)", outputsOf([]sqlKind{intKind, k}).qualified(alias)
	case g.oneIn(12):
		using := genColumns[g.IntN(len(genColumns))]
		join := g.pick("t1", "t2") + " " + g.alias() + g.pick(" ", " LEFT ", " RIGHT ", " FULL ") + "JOIN t3 " + alias + " USING (" + using.sql + ")"
		return "(SELECT " + alias + ".id AS c1, " + using.sql + " AS c2 FROM " + join + ") " + alias, outputsOf([]sqlKind{intKind, using.kind}).qualified(alias)
	}
	table := g.tables[g.IntN(len(g.tables))]
	return table.name + " " + alias, table.columns.qualified(alias)
}

func (g *generator) from(outer genScope, depth int) (string, genScope) {
	text, scope := g.fromItem(outer, depth)
	for n := 0; n < 2 && depth >= n && g.oneIn(2); n++ {
		join, visible := g.pick("JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN", "CROSS JOIN"), outer
		if join != "RIGHT JOIN" && join != "FULL JOIN" {
			visible = slices.Concat(outer, scope)
		}
		right, added := g.fromItem(visible, depth)
		if g.oneIn(6) {
			third, more := g.fromItem(visible, 0)
			right, added = "("+right+g.pick(" ", " LEFT ")+"JOIN "+third+" ON "+g.link(added, more)+")", slices.Concat(added, more)
		}
		text += " " + join + " " + right
		switch {
		case join == "FULL JOIN":
			// PostgreSQL runs a full join only on an equality.
			text += " ON " + g.column(intKind, scope) + " = " + g.column(intKind, added) + g.pick("", " AND "+g.expr(boolKind, slices.Concat(scope, added), 1))
		case join == "CROSS JOIN":
		case g.oneIn(5):
			text += " ON " + g.expr(boolKind, slices.Concat(outer, scope, added), depth+1)
		default:
			text += " ON " + g.link(scope, added)
		}
		scope = slices.Concat(scope, added)
	}
	return text, scope
}

// core returns a SELECT with no ORDER BY, from its select list on.
func (g *generator) core(kinds []sqlKind, outer genScope, depth int) string {
	tail, scope := g.from(outer, depth)
	if len(outer) > 0 && g.oneIn(2) {
		tail += " WHERE " + g.link(scope, outer)
	} else if g.oneIn(2) {
		tail += " WHERE " + g.expr(boolKind, slices.Concat(scope, outer), depth+1)
	}
	if g.oneIn(4) {
		var keys genScope
		for range g.IntN(3) {
			key := scope[g.IntN(len(scope))]
			if g.oneIn(4) {
				key.sql = "coalesce(" + key.sql + ", " + g.expr(key.kind, scope, 1) + ")"
			}
			keys = append(keys, key)
		}
		grouped := slices.Clone(keys)
		for _, k := range kinds {
			grouped = append(grouped, genColumn{g.aggregate(k, scope, true), k})
		}
		scope = grouped
		if keys != nil {
			tail += " GROUP BY " + keys.String()
		}
		if g.oneIn(3) {
			tail += " HAVING " + g.expr(boolKind, scope, 2)
		}
	} else if g.oneIn(6) {
		scope = append(scope, genColumn{g.window(kinds[0], scope), kinds[0]})
		scope = append(scope, slices.Repeat(scope[len(scope)-1:], 4)...)
	}
	list := outputsOf(kinds)
	for i, c := range list {
		list[i].sql = g.expr(c.kind, slices.Concat(scope, scope, outer), g.IntN(depth+2)) + " AS " + c.sql
	}
	return list.String() + " FROM " + tail
}

// totalOrder sorts by every output, and by the first before the others.
func (g *generator) totalOrder(kinds []sqlKind) string {
	keys := outputsOf(kinds)
	for i := range keys {
		keys[i].sql = g.pick(keys[i].sql, strconv.Itoa(i+1)) + g.direction()
	}
	return " ORDER BY " + keys.String()
}

// query returns one whose columns c1, c2… have those kinds.
func (g *generator) query(kinds []sqlKind, outer genScope, depth int) (text string) {
	switch {
	case depth > 0 && g.oneIn(6):
		name, defined := g.alias(), g.kinds()
		body := g.pick("", "", "MATERIALIZED ", "NOT MATERIALIZED ") + "(" + g.query(defined, outer, depth-1) + ")"
		if g.oneIn(4) {
			defined = []sqlKind{intKind, intKind}
			body = fmt.Sprintf("(SELECT 0 AS c1, a AS c2 FROM t1 UNION %s SELECT c1 + 1, t.a FROM %s JOIN t2 t ON t.id = c2 WHERE c1 < %s)",
				g.pick("", "ALL"), name, g.fill("least(#I, 3)", intKind, outer, 0))
		}
		defer func(tables []genTable) { g.tables = tables }(g.tables)
		g.tables = slices.Concat(g.tables, slices.Repeat([]genTable{{name, outputsOf(defined)}}, 12))
		text = "WITH RECURSIVE " + name + " AS " + body + " SELECT " + g.core(kinds, outer, depth)
	case depth > 0 && g.oneIn(6):
		op := g.pick("UNION", "UNION", "INTERSECT", "EXCEPT") + g.pick("", " ALL")
		text = "(" + g.query(kinds, outer, depth-1) + ") " + op + " (" + g.query(kinds, outer, depth-1) + ")"
	case g.oneIn(12):
		return "SELECT DISTINCT ON (c1) " + g.core(kinds, outer, depth) + g.totalOrder(kinds)
	default:
		text = "SELECT " + g.pick("", "", "", "", "DISTINCT ") + g.core(kinds, outer, depth)
	}
	if g.oneIn(5) {
		text += g.totalOrder(kinds) + g.pick(" LIMIT 1", " LIMIT 3", " LIMIT 4 OFFSET 1", " OFFSET 2")
	}
	return text
}

var integerLiteral = regexp.MustCompile(`\(\d\)`)

// sibling returns a query of the same shape, which may be run by the first one's
// plan. Equal literals mostly stay equal, as GROUP BY needs.
func (g *generator) sibling(text string) string {
	digits := g.Perm(10)
	return integerLiteral.ReplaceAllStringFunc(text, func(old string) string {
		if g.oneIn(20) {
			return old
		}
		return "(" + strconv.Itoa(digits[old[1]-'0']%6) + ")"
	})
}

// statement returns a query, and whether it fixes the order of its rows.
func (g *generator) statement() (text string, ordered bool) {
	g.aliases = 0
	kinds := g.kinds()
	text = g.query(kinds, nil, g.IntN(3))
	if g.oneIn(4) {
		return "SELECT * FROM (" + text + ") q" + g.totalOrder(kinds), true
	}
	return text, false
}
