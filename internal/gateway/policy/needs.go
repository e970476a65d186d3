package policy

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// Needs lists what a bound query's result depends on: the things on which the two engines might differ.
type Needs struct {
	// Refusal, if there is one, is why it can never run here.
	Refusal Reason
	Tables  []*catalog.Relation
	// Listings are the gateway's own views that it reads.
	Listings []*catalog.Relation
	// Search marks an order by distance, with a LIMIT.
	Search bool
	// Assumes, if set, is what the binding has taken to be so of views, policies, functions and rights.
	Assumes *Assumptions
	// Settings are the custom ones that it reads. Probes are the largest parts of it that read those and no row,
	// and the arguments of users' functions that read no row.
	Settings []string
	Probes   []ir.Expr
	// Calls has each of its functions, operators and casts once.
	Calls []*function.Func
	// Depends is what its functions depend on, taken together.
	Depends function.Dependence

	casts  []mirror.Cast
	result []*types.Type
	// columns are those of Tables whose values matter.
	columns []tableColumn
	// ordersText marks what depends on a collation's order.
	ordersText bool
	// texts are the columns of text that it looks at, each once.
	texts []*ir.Column
	// groupsByKey and readsWholeRow are those of sql.Bound.
	groupsByKey, readsWholeRow bool
	// namedShapes are PostGIS's types that it names, other than geometry and geography.
	namedShapes []*types.Type
	// textBreaksTies marks an ORDER BY with text after its first key.
	textBreaksTies bool
	// times, bytes and shapes mark the use of those types.
	times, bytes, shapes bool
	timeNeeds
	typeNeeds
}

// Assumptions take the place of the usual rights to a query's tables.
type Assumptions struct {
	// Values has the text that each of some SQL expressions must give, or "" for NULL.
	Values map[string]string
	// Schemas are those, beyond the session's path, in which it seeks functions.
	Schemas []string
}

type tableColumn struct {
	table    *catalog.Relation
	position int
}

// needsWalk gathers Needs from each node of a query.
type needsWalk struct {
	Needs
	mapper      ir.Mapper
	definitions map[*ir.Column]ir.Expr
	sorted      []*ir.Column // the first key of each sort
	limited     bool
	scans       []*ir.Scan
	read        map[*ir.Column]bool
}

// NeedsOf returns those of a bound statement, whose query is q.
func NeedsOf(q *ir.Query, bound *sql.Bound) Needs {
	w := &needsWalk{definitions: map[*ir.Column]ir.Expr{}, read: map[*ir.Column]bool{}}
	w.mapper = ir.Mapper{Expr: w.expr, Rel: w.rel}
	if q.Command != "SELECT" || q.Locks {
		w.refuse(WritesOrLocks, "")
	}
	for _, c := range q.Cols {
		w.carry(c.T)
		w.exchange(c.T)
		w.result = append(w.result, c.T)
		w.read[c] = true
	}
	w.rel(q.Rel)
	for _, arg := range bound.Arguments {
		probes := len(w.Probes)
		w.expr(arg)
		w.Probes = append(w.Probes[:probes], arg)
	}
	w.names(bound.Named)
	w.collations(bound.Named.Collations)
	w.groupsByKey, w.readsWholeRow = bound.GroupsByKey, bound.ReadsWholeRow
	w.Search = w.limited && slices.ContainsFunc(w.sorted, w.isDistance)
	for _, scan := range w.scans {
		for position, c := range scan.Cols {
			if w.read[c] {
				w.columns = append(w.columns, tableColumn{scan.Table, position})
			}
		}
	}
	return w.Needs
}

// names notes what the upstream must find, and let the role name, even where the query has no use for it.
func (w *needsWalk) names(named sql.Named) {
	for _, table := range named.Tables {
		if table.Rows == nil && !table.Temporary() && !slices.Contains(w.Tables, table) {
			w.Tables = append(w.Tables, table)
		}
	}
	for _, t := range named.Types {
		w.useAdopted(t)
		w.shapes = w.shapes || isPostGIS(element(t))
		if isPostGIS(t) && t != types.Geometry && t != types.Geography {
			w.namedShapes = append(w.namedShapes, t)
		}
	}
	for _, f := range named.Functions {
		if f.Schema != function.OwnSchema && !slices.Contains(w.Calls, f) {
			w.Calls = append(w.Calls, f)
		}
	}
}

func (w *needsWalk) refuse(cause Cause, subject string) {
	w.Refusal = cmp.Or(w.Refusal, Reason{cause, subject})
}

func (w *needsWalk) isDistance(c *ir.Column) bool {
	switch e := w.definitions[c].(type) {
	case *ir.Column:
		return w.isDistance(e)
	case *ir.Call:
		return e.Func.Spatial == function.Distance && e.Func.Metric != function.Vector
	}
	return false
}

// printsByCatalog reports whether the text of a built-in type depends on the catalog or on a locale.
func printsByCatalog(t *types.Type) bool {
	name := strings.TrimPrefix(t.Name, "_")
	return t.OID < types.FirstUserOID && (strings.HasPrefix(name, "reg") || name == "money" || name == "aclitem")
}

// carry notes a value of a type that is only passed along.
func (w *needsWalk) carry(t *types.Type) {
	t = element(t)
	if printsByCatalog(t) {
		w.refuse(UnprintableType, strings.TrimPrefix(t.Name, "_"))
	}
	w.times = w.times || t.Category == types.DateTimeCategory || t.Category == types.TimespanCategory
	w.carryTime(t)
	w.bytes = w.bytes || t == types.Bytea
	w.shapes = w.shapes || isPostGIS(t)
}

// exchange notes a value that the client sends or receives, under the upstream's OID for its type.
// That of a cube is not known here.
func (w *needsWalk) exchange(t *types.Type) {
	if element(t) == types.Cube || element(t) == types.Earth {
		w.refuse(UnknownType, t.Name)
	}
}

// use notes a value that is looked at.
func (w *needsWalk) use(t *types.Type) {
	w.carry(t)
	w.useAdopted(t)
	if isOpaque(t) {
		w.refuse(UnknownType, t.Name)
	}
}

// order notes values that are put in order.
func (w *needsWalk) order(t *types.Type) {
	t = element(t)
	switch {
	case t.Kind == types.Enum:
	case t.OID >= types.FirstUserOID:
		w.refuse(TypeOrder, t.Name)
	case function.IsCollatable(t):
		w.ordersText = true
		w.compare(t)
	}
}

func (w *needsWalk) orderBy(keys []ir.SortKey) {
	for _, key := range keys {
		w.order(key.Column.T)
	}
}

// call notes a call of f. last is the type of its last argument, or nil.
func (w *needsWalk) call(f *function.Func, last *types.Type) {
	if f.Schema == function.OwnSchema { // it acts on the gateway, so the upstream has no answer to match
		return
	}
	if !slices.Contains(w.Calls, f) {
		w.Calls = append(w.Calls, f)
	}
	w.Depends |= f.Depends
	if f.Volatility == function.Volatile || f.Depends&function.OnSession != 0 {
		w.refuse(SessionFunction, f.Name)
	}
	if last != nil && f.Depends&function.OnOrder != 0 {
		w.order(last)
	}
}

func lastType[E ir.Expr](args []E) *types.Type {
	if len(args) == 0 {
		return nil
	}
	return args[len(args)-1].Type()
}

func (w *needsWalk) aggregates(calls []ir.AggregateCall) {
	for _, c := range calls {
		w.call(c.Func, lastType(c.Args))
		w.orderBy(c.OrderBy)
		if c.Distinct && c.Func.Collects {
			w.order(lastType(c.Args))
		}
	}
}

func (w *needsWalk) expr(e ir.Expr) ir.Expr {
	w.use(e.Type())
	w.typesOfExpr(e)
	switch e := e.(type) {
	case *ir.Column:
		w.read[e] = true
		if function.IsCollatable(e.T) && !slices.Contains(w.texts, e) {
			w.texts = append(w.texts, e)
		}
	case *ir.Param:
		w.exchange(e.T)
	case *ir.Call:
		if name, ok := customSetting(e); ok {
			w.Settings, w.Calls = append(w.Settings, name), append(w.Calls, e.Func)
			break
		}
		w.call(e.Func, lastType(e.Args))
		if e.Cast {
			from, to := e.Args[0].Type(), e.T
			w.casts = append(w.casts,
				mirror.Cast{From: from.Name, To: to.Name}, mirror.Cast{From: element(from).Name, To: element(to).Name})
		}
	case *ir.Quantified:
		w.call(e.Op, e.Left.Type())
	}
	settings, probes := len(w.Settings), len(w.Probes)
	w.mapper.Operands(e)
	if _, reads := customSetting(e); reads || len(w.Settings) > settings {
		if u := ir.Uses(e); u.Fixed() && !u.Subquery {
			w.Probes = append(w.Probes[:probes], e)
		}
	}
	return e
}

// customSetting returns the name of the setting that e reads, if that is one of an application's, such as app.tenant.
func customSetting(e ir.Expr) (name string, ok bool) {
	if call, isCall := e.(*ir.Call); isCall && call.Func.ReadsSetting {
		if c, isConst := call.Args[0].(*ir.Const); isConst {
			name = c.Value.Str()
		}
	}
	return name, strings.Contains(name, ".")
}

func (w *needsWalk) rel(r ir.Rel) ir.Rel {
	for _, c := range ir.Reads(r) {
		if c != nil {
			w.expr(c)
		}
	}
	w.typesOfRel(r)
	switch r := r.(type) {
	case *ir.Scan:
		w.scan(r)
	case *ir.Extend:
		for i, e := range r.Exprs {
			w.definitions[r.Cols[i]] = e
			if renamed, ok := e.(*ir.Column); ok {
				w.read[renamed] = true
			} else {
				w.expr(e)
			}
		}
		w.rel(r.Input)
		return r
	case *ir.Sort:
		w.sortBy(r.Keys)
		if len(r.Keys) > 0 {
			w.sorted = append(w.sorted, r.Keys[0].Column)
		}
	case *ir.Limit:
		w.limited = w.limited || r.Count != nil
	case *ir.Aggregate:
		w.aggregates(r.Calls)
	case *ir.Window:
		w.orderBy(r.OrderBy)
		w.aggregates(r.Calls)
	case *ir.Expand:
		for _, c := range r.Calls {
			w.call(c.Func, lastType(c.Args))
		}
	case *ir.With:
		w.cte(r.CTE)
	case *ir.Write:
		w.refuse(WritesOrLocks, "")
	}
	w.mapper.Parts(r)
	return r
}

func (w *needsWalk) scan(r *ir.Scan) {
	if r.RowID != nil {
		w.refuse(SystemColumn, "")
	}
	switch {
	case r.Table.Rows != nil:
		w.Listings = append(w.Listings, r.Table)
	case !r.Table.Temporary():
		w.scans = append(w.scans, r)
		if !slices.Contains(w.Tables, r.Table) {
			w.Tables = append(w.Tables, r.Table)
		}
	}
}

func (w *needsWalk) cte(c *ir.CTE) {
	for _, column := range c.Body.Cols {
		w.read[column] = true
	}
	w.rel(c.Body.Rel)
	if c.Step == nil {
		return
	}
	for _, column := range c.Step.Cols {
		w.expr(column)
	}
	w.rel(c.Step.Rel)
}

// OnlyLists reports whether the query reads the gateway's own views, and no table.
func (n *Needs) OnlyLists() bool { return len(n.Listings) > 0 && len(n.Tables) == 0 }
