package gateway

import (
	"cmp"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
)

// traits are the things in a query on which the two engines might differ.
type traits struct {
	// refusal, if set, is why it can never run here.
	refusal string
	tables  []*catalog.Relation
	calls   []*function.Func
	casts   []mirror.Cast
	// nearest marks an order by distance, and limited a LIMIT.
	nearest, limited bool
	// ordersText marks what depends on a collation's order, and foldsCase on its classes of letters.
	ordersText, foldsCase bool
	// times, bytes and shapes mark the use of those types.
	times, bytes, shapes bool
	// listing marks a query of pgknn's own relations.
	listing bool
}

// The functions whose results depend on a collation.
var (
	ordering    = []string{"min", "max", "greatest", "least", "percentile_disc", "mode"}
	caseFolding = []string{"lower", "upper", "initcap", "~~*", "!~~*", "~", "!~", "~*", "!~*", "substring"}
)

// formatting lists the stable functions, besides casts and operators, that depend
// only on the settings that facts has. So do those with "json" in their names.
var formatting = []string{"concat", "concat_ws", "format", "array_to_string", "extract", "date_part", "date_trunc", "generate_series"}

type traitWalk struct {
	traits
	mapper      ir.Mapper
	definitions map[*ir.Column]ir.Expr
	sorted      []*ir.Column // the first key of each sort
}

func traitsOf(q *ir.Query) traits {
	w := &traitWalk{definitions: map[*ir.Column]ir.Expr{}}
	w.mapper = ir.Mapper{Expr: w.expr, Rel: w.rel}
	w.refuse(q.Command != "SELECT" || q.Locks, "it writes or locks rows")
	for _, c := range q.Cols {
		w.carry(c.T)
	}
	w.rel(q.Rel)
	w.nearest = slices.ContainsFunc(w.sorted, w.isDistance)
	return w.traits
}

func (w *traitWalk) refuse(when bool, reason string) {
	if when {
		w.refusal = cmp.Or(w.refusal, reason)
	}
}

func (w *traitWalk) isDistance(c *ir.Column) bool {
	switch e := w.definitions[c].(type) {
	case *ir.Column:
		return w.isDistance(e)
	case *ir.Call:
		return e.Func.Spatial == function.Distance && e.Func.Metric != function.Vector
	}
	return false
}

func element(t *types.Type) *types.Type { return cmp.Or(t.Elem, t) }

func isOpaque(t *types.Type) bool { return types.ByOID(t.OID) != t }

// carry notes a value of a type that is only passed along.
func (w *traitWalk) carry(t *types.Type) {
	t = element(t)
	name := strings.TrimPrefix(t.Name, "_")
	w.refuse(t.OID < types.FirstUserOID && (strings.HasPrefix(name, "reg") || name == "money" || name == "aclitem"),
		"only the upstream can print type "+name)
	w.times = w.times || t.Category == types.DateTimeCategory || t.Category == types.TimespanCategory
	w.bytes = w.bytes || t == types.Bytea
	w.shapes = w.shapes || (t.OID >= types.FirstUserOID && !isOpaque(t))
}

// use notes a value that is looked at.
func (w *traitWalk) use(t *types.Type) {
	w.carry(t)
	w.refuse(isOpaque(t), "it computes with type "+t.Name+", which only the upstream knows")
}

// order notes values that are put in order.
func (w *traitWalk) order(t *types.Type) {
	t = element(t)
	switch {
	case t.Category == types.StringCategory, t == types.JSONB, t == types.Record:
		w.ordersText = true
	case t.OID >= types.FirstUserOID:
		w.refuse(true, "it sorts by type "+t.Name)
	}
}

func (w *traitWalk) orderBy(keys []ir.SortKey) {
	for _, key := range keys {
		w.order(key.Column.T)
	}
}

func (w *traitWalk) call(f *function.Func, isCast bool, first *types.Type) {
	if !slices.Contains(w.calls, f) {
		w.calls = append(w.calls, f)
	}
	formats := isCast || f.Operator || f.Name == "row" || strings.Contains(f.Name, "json") || slices.Contains(formatting, f.Name)
	w.refuse(f.Volatility == function.Volatile || (f.Volatility == function.Stable && !formats), "it calls "+f.Name+"(), which depends on the session")
	w.refuse(strings.HasPrefix(f.Name, "postgis_"), "it calls "+f.Name+"(), which describes the upstream")
	if first == nil {
		return
	}
	if (f.Compare != 0 && f.Compare != function.Equal && f.Compare != function.NotEqual) || slices.Contains(ordering, f.Name) {
		w.order(first)
	}
	w.foldsCase = w.foldsCase || (first.Category == types.StringCategory && (slices.Contains(caseFolding, f.Name) || strings.HasPrefix(f.Name, "regexp_")))
}

func firstType[E ir.Expr](args []E) *types.Type {
	if len(args) == 0 {
		return nil
	}
	return args[0].Type()
}

func (w *traitWalk) aggregates(calls []ir.AggregateCall) {
	for _, c := range calls {
		w.call(c.Func, false, firstType(c.Args))
		w.orderBy(c.OrderBy)
		if c.Distinct && c.Func.Collects {
			w.order(firstType(c.Args))
		}
	}
}

func (w *traitWalk) expr(e ir.Expr) ir.Expr {
	w.use(e.Type())
	switch e := e.(type) {
	case *ir.Call:
		w.call(e.Func, e.Cast, firstType(e.Args))
		if e.Cast {
			from, to := e.Args[0].Type(), e.T
			w.casts = append(w.casts, mirror.Cast{From: from.Name, To: to.Name}, mirror.Cast{From: element(from).Name, To: element(to).Name})
		}
	case *ir.Quantified:
		w.call(e.Op, false, e.Left.Type())
	}
	w.mapper.Operands(e)
	return e
}

func (w *traitWalk) rel(r ir.Rel) ir.Rel {
	for _, c := range ir.Reads(r) {
		if c != nil {
			w.use(c.T)
		}
	}
	switch r := r.(type) {
	case *ir.Scan:
		w.refuse(r.RowID != nil, "it reads a system column")
		if r.Table.Rows != nil {
			w.listing = true
		} else if !r.Table.Temporary() && !slices.Contains(w.tables, r.Table) {
			w.tables = append(w.tables, r.Table)
		}
	case *ir.Extend:
		for i, e := range r.Exprs {
			w.definitions[r.Cols[i]] = e
			if !isColumn(e) {
				w.expr(e)
			}
		}
		w.rel(r.Input)
		return r
	case *ir.Sort:
		w.orderBy(r.Keys)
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
			w.call(c.Func, false, firstType(c.Args))
		}
	case *ir.With:
		w.rel(r.CTE.Body.Rel)
		if r.CTE.Step != nil {
			for _, c := range r.CTE.Step.Cols {
				w.use(c.T)
			}
			w.rel(r.CTE.Step.Rel)
		}
	case *ir.Write:
		w.refuse(true, "it writes or locks rows")
	}
	w.mapper.Parts(r)
	return r
}

func isColumn(e ir.Expr) bool {
	_, ok := e.(*ir.Column)
	return ok
}
