package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Search is a call of a search or cost function, taken apart so that a server
// which lacks the function can run the statement. Its texts are SQL.
type Search struct {
	Func *ir.SearchFunction
	// Source is empty if the function takes none, and Rivals unless the call names them.
	Source, Rivals SearchedName
	// RivalsColumn is the argument of that name, or empty.
	RivalsColumn string
	// Args are the other arguments, by their names.
	Args map[string]Argument
	// With is the WITH queries that the call can see, as a clause, or empty.
	// WithWrites says that one of them changes a table.
	With       string
	WithWrites bool
	// From is empty unless the arguments read columns. Then it is a FROM clause, and
	// perhaps a WHERE clause, that gives at least the rows for which the call is made.
	From string
	// Correlated is set if the arguments may read columns, even those that From cannot give.
	Correlated bool
	// TakesParams says that the statement may have parameters.
	TakesParams bool

	before, after string
	wanted        []string // nil for all
}

// SearchedName is a relation that a Search names. OfCTE marks a WITH query.
type SearchedName struct {
	ir.Name
	OfCTE bool
}

// Given reports whether there is such a relation.
func (n SearchedName) Given() bool { return n.Name != ir.Name{} }

// Argument is an argument of a Search.
type Argument struct {
	SQL string
	// String is the value of a string constant, if IsString. Untyped marks what
	// takes its type from its use; Point, what is written as a point; Query, what
	// has a subquery; Constant, a constant or a parameter alone.
	String                                    string
	IsString, Untyped, Point, Query, Constant bool
}

// Wants reports whether the statement may read the source's column of that name.
func (s *Search) Wants(column string) bool {
	return s.wanted == nil || slices.Contains(s.wanted, column)
}

// Replace returns the statement with a query in place of the call.
func (s *Search) Replace(query string) string { return s.before + "(" + query + ")" + s.after }

// ShapeColumn returns the position of the column that the call searches, and how it measures.
func (s *Search) ShapeColumn(columns []function.Column) (int, function.Metric, error) {
	choices := treeChoices{source: s.Source.Name.Name, columns: columns}
	chosen, err := choices.choose(s.Args["geom_column"].String, s.Args["metric"].String)
	return chosen.column, chosen.metric, err
}

// FirstSearch returns a call in a statement that depends on no other call, or nil if there is none.
func FirstSearch(text string, env *function.Env) (s *Search, err error) {
	statements, err := Parse(text)
	if err != nil || len(statements) != 1 {
		return nil, err
	}
	defer func() {
		if r := recover(); r != nil {
			s, err = nil, asFailure(r).Error
		}
	}()
	f := finder{binder: &binder{Options: Options{Env: env}, parsed: statements[0]}}
	f.find(statements[0].node, visibility{})
	return f.found, nil
}

// visibility is what a place in a statement can see.
type visibility struct {
	with      []*pg.Node
	recursive bool
	from      []*pg.Node // with joins taken apart
	where     []*pg.Node
}

type finder struct {
	*binder
	found *Search
}

func (f *finder) find(m proto.Message, seen visibility) {
	if f.found != nil || !m.ProtoReflect().IsValid() {
		return
	}
	var with *pg.WithClause
	if holder, ok := m.(interface{ GetWithClause() *pg.WithClause }); ok {
		with = holder.GetWithClause()
	}
	for _, cte := range with.GetCtes() {
		f.find(cte, seen)
		seen.with, seen.recursive = append(slices.Clip(seen.with), cte), seen.recursive || with.Recursive
	}
	from, target, where := clausesOf(m)
	seen.where = append(slices.Clip(seen.where), conjuncts(where)...)
	for _, item := range leaves(from) {
		f.find(item, seen)
		seen.from = append(slices.Clip(seen.from), item)
	}
	if target != nil { // which the FROM items cannot see
		seen.from = append(slices.Clip(seen.from), &pg.Node{Node: &pg.Node_RangeVar{RangeVar: target}})
	}
	eachPart(m, func(part proto.Message) {
		// A join is entered only for its condition.
		if node, _ := part.(*pg.Node); slices.Contains(from, node) {
			f.findInConditions(node, seen)
		} else if part != proto.Message(with) {
			f.find(part, seen)
		}
	})
	if item, ok := m.(*pg.RangeFunction); ok && f.found == nil {
		if search, call := searchIn(item); search != nil {
			f.takeApart(item, search, call, seen)
		}
	}
}

// clausesOf returns the items that a statement reads, the table whose rows it changes, and its condition.
func clausesOf(m proto.Message) (from []*pg.Node, target *pg.RangeVar, where *pg.Node) {
	switch s := m.(type) {
	case *pg.SelectStmt:
		return s.FromClause, nil, s.WhereClause
	case *pg.UpdateStmt:
		return s.FromClause, s.Relation, s.WhereClause
	case *pg.DeleteStmt:
		return s.UsingClause, s.Relation, s.WhereClause
	case *pg.MergeStmt:
		return []*pg.Node{s.SourceRelation}, s.Relation, nil
	}
	return nil, nil, nil
}

func (f *finder) findInConditions(n *pg.Node, seen visibility) {
	if join := n.GetJoinExpr(); join != nil {
		f.findInConditions(join.Larg, seen)
		f.findInConditions(join.Rarg, seen)
		f.find(join.Quals, seen)
	}
}

func leaves(from []*pg.Node) (items []*pg.Node) {
	for _, n := range from {
		if join := n.GetJoinExpr(); join != nil {
			items = append(items, leaves([]*pg.Node{join.Larg, join.Rarg})...)
		} else {
			items = append(items, n)
		}
	}
	return items
}

func conjuncts(n *pg.Node) (list []*pg.Node) {
	if n == nil {
		return nil
	}
	if n.GetBoolExpr().GetBoolop() != pg.BoolExprType_AND_EXPR {
		return []*pg.Node{n}
	}
	for _, arg := range n.GetBoolExpr().Args {
		list = append(list, conjuncts(arg)...)
	}
	return list
}

func (f *finder) takeApart(item *pg.RangeFunction, search *ir.SearchFunction, call *pg.FuncCall, seen visibility) {
	refuse(item.Ordinality || item.IsRowsfrom || len(item.Coldeflist) > 0, call.Location, "WITH ORDINALITY or ROWS FROM on a search that runs upstream")
	root, text := f.parsed.node, f.parsed.source
	s := &Search{Func: search, Args: map[string]Argument{}, TakesParams: takesParams(root)}
	var args []*pg.Node
	named := searchArguments(search, call)
	s.Rivals.Name, _ = f.rivalsName(search, named)
	s.RivalsColumn = rivalsColumn(named, s.Rivals.Given())
	for name, n := range named {
		switch name {
		case "source":
			s.Source.Name = f.sourceName(search, n)
		case "rivals", "rivals_column":
		default:
			s.Args[name], args = f.argument(n), append(args, n)
			s.Correlated = s.Correlated || qualifiers(n) != nil || (seen.from != nil && holds[*pg.ColumnRef](n))
		}
	}
	for _, n := range seen.with {
		cte := n.GetCommonTableExpr()
		for _, searched := range []*SearchedName{&s.Source, &s.Rivals} {
			searched.OfCTE = searched.OfCTE || searched.Name == ir.Name{Name: cte.Ctename}
		}
		s.WithWrites = s.WithWrites || cte.Ctequery.GetSelectStmt() == nil
	}
	if seen.with != nil {
		s.With = strings.TrimSuffix(f.print(&pg.SelectStmt{WithClause: &pg.WithClause{Ctes: seen.with, Recursive: seen.recursive}}), "SELECT")
	}
	if rows := seen.rowsFor(args); rows != nil {
		s.From = strings.TrimPrefix(f.print(rows), "SELECT")
	}
	s.before, s.after = text[:call.Location], text[endOfCall(text, call):]
	if !item.Lateral {
		s.before += " LATERAL "
	}
	if item.Alias == nil {
		s.after = " AS " + search.Name + " " + s.after
	}
	if len(item.Alias.GetColnames()) == 0 {
		s.wanted = namesRead(root, aliasOf(&pg.Node{Node: &pg.Node_RangeFunction{RangeFunction: item}}))
	}
	f.found = s
}

func takesParams(n *pg.Node) bool {
	switch n := n.Node.(type) {
	case *pg.Node_SelectStmt, *pg.Node_InsertStmt, *pg.Node_UpdateStmt, *pg.Node_DeleteStmt, *pg.Node_MergeStmt,
		*pg.Node_ExplainStmt, *pg.Node_DeclareCursorStmt:
		return true
	case *pg.Node_CreateTableAsStmt:
		return n.CreateTableAsStmt.Objtype == pg.ObjectType_OBJECT_TABLE
	}
	return false
}

func (f *finder) print(query *pg.SelectStmt) string {
	query.Op, query.LimitOption = pg.SetOperation_SETOP_NONE, pg.LimitOption_LIMIT_OPTION_DEFAULT
	statement := &pg.Node{Node: &pg.Node_SelectStmt{SelectStmt: query}}
	text, err := pg.Deparse(&pg.ParseResult{Version: f.parsed.version, Stmts: []*pg.RawStmt{{Stmt: statement}}})
	if err != nil {
		fail(nowhere, pgerr.Unsupported("sending this search upstream").WithDetail("%v", err))
	}
	return text
}

func (f *finder) argument(n *pg.Node) (a Argument) {
	a.SQL = "(" + strings.TrimPrefix(f.print(&pg.SelectStmt{TargetList: []*pg.Node{pg.MakeResTargetNodeWithVal(n, nowhere)}}), "SELECT ") + ")"
	a.String, a.IsString = stringLiteral(n)
	a.Untyped = a.IsString || n.GetParamRef() != nil || n.GetAConst().GetIsnull()
	a.Point = strings.HasPrefix(a.String, "(") || slices.Contains(words(n.GetFuncCall().GetFuncname()), "point") ||
		slices.Contains(words(n.GetTypeCast().GetTypeName().GetNames()), "point")
	a.Constant = a.Untyped || n.GetAConst() != nil
	a.Query = holds[*pg.SubLink](n)
	return a
}

// holds reports whether a tree has a node of some type.
func holds[T proto.Message](n *pg.Node) (found bool) {
	walk(n, func(m proto.Message) bool {
		_, is := m.(T)
		found = found || is
		return !found
	})
	return found
}

// endOfCall returns where the bracket that closes a call ends.
func endOfCall(text string, call *pg.FuncCall) int {
	in := scanner{text: text, end: int(call.Location)}
	for depth := 0; in.next() != endToken; {
		if in.token() == "(" {
			depth++
		} else if in.token() == ")" {
			depth--
			if depth == 0 {
				break
			}
		}
	}
	return in.end
}

// aliasOf returns the name that qualifies a FROM item's columns.
func aliasOf(item *pg.Node) string {
	var name string
	if f := item.GetRangeFunction(); f != nil {
		name, _ = columnName(f.Functions[0].GetList().Items[0])
	}
	return cmp.Or(item.GetRangeVar().GetAlias().GetAliasname(), item.GetRangeSubselect().GetAlias().GetAliasname(),
		item.GetRangeFunction().GetAlias().GetAliasname(), item.GetRangeVar().GetRelname(), name)
}

// qualifiers returns those of the columns that a tree reads, with "" for a column
// that has none. Such a column in a subquery is taken to be the subquery's own.
func qualifiers(n *pg.Node) (names []string) {
	var inside *pg.SubLink
	var visit func(m proto.Message) bool
	visit = func(m proto.Message) bool {
		switch m := m.(type) {
		case *pg.SubLink:
			if inside == nil {
				walk(m.Testexpr, visit)
				inside = m
				walk(m.Subselect, visit)
				inside = nil
				return false
			}
		case *pg.ColumnRef:
			if fields := words(m.Fields); len(fields) > 1 {
				names = append(names, fields[len(fields)-2])
			} else if inside == nil {
				names = append(names, "")
			}
		}
		return true
	}
	walk(n, visit)
	return names
}

// rowsFor returns a query of the FROM items that the arguments read, or nil if they
// read none. It keeps only the conditions on one item, which any plan applies first.
func (seen visibility) rowsFor(args []*pg.Node) *pg.SelectStmt {
	var read []string
	for _, n := range args {
		read = append(read, qualifiers(n)...)
	}
	var query pg.SelectStmt
	var kept []*pg.Node
	// An item that is itself lateral may need any before it.
	all := slices.Contains(read, "")
	for _, item := range slices.Backward(seen.from) {
		alias := aliasOf(item)
		if !all && !slices.Contains(read, alias) {
			continue
		}
		query.FromClause = slices.Insert(query.FromClause, 0, item)
		all = all || item.GetRangeSubselect().GetLateral() || item.GetRangeFunction() != nil
		for _, condition := range seen.where {
			readsItemAlone := slices.Equal(slices.Compact(qualifiers(condition)), []string{alias})
			if readsItemAlone && !holds[*pg.SubLink](condition) && !holds[*pg.FuncCall](condition) {
				kept = append(kept, condition)
			}
		}
	}
	if query.FromClause == nil {
		return nil
	}
	if kept != nil {
		query.WhereClause = pg.MakeBoolExprNode(pg.BoolExprType_AND_EXPR, kept, nowhere)
	}
	return &query
}

// namesRead returns every name that may be that of a column of a FROM item, or nil if it may read them all.
func namesRead(root *pg.Node, alias string) []string {
	names, all := []string{}, false
	walk(root, func(m proto.Message) bool {
		switch n := m.(type) {
		case *pg.ColumnRef:
			fields := words(n.Fields)
			last := len(fields) - 1
			all = all || (isStar(n.Fields) && (last == 0 || fields[last-1] == alias)) || fields[last] == alias
			names = append(names, fields[last])
		case *pg.JoinExpr:
			all, names = all || n.IsNatural || n.Alias != nil, append(names, words(n.UsingClause)...)
		}
		return true
	})
	if all {
		return nil
	}
	return names
}

// Quote returns a name as SQL, whatever the keywords of the server that reads it.
func Quote(name ir.Name) string {
	quoted := `"` + strings.ReplaceAll(types.ClipName(name.Name), `"`, `""`) + `"`
	if name.Schema != "" {
		return Quote(ir.Name{Name: name.Schema}) + "." + quoted
	}
	return quoted
}
