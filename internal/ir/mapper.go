package ir

import "fmt"

// Mapper copies a node with its direct parts replaced. Recursion is up to its
// two functions, neither of which is given a nil.
type Mapper struct {
	Expr func(Expr) Expr
	Rel  func(Rel) Rel
}

func (m Mapper) expr(e Expr) Expr {
	if e == nil {
		return nil
	}
	return m.Expr(e)
}

func (m Mapper) exprs(list []Expr) []Expr {
	if list == nil {
		return nil
	}
	mapped := make([]Expr, len(list))
	for i, e := range list {
		mapped[i] = m.expr(e)
	}
	return mapped
}

// Operands maps the operands of e, and the query of a Subquery.
func (m Mapper) Operands(e Expr) Expr {
	switch e := e.(type) {
	case *Call:
		c := *e
		c.Args = m.exprs(e.Args)
		return &c
	case *And:
		return &And{m.exprs(e.Args)}
	case *Or:
		return &Or{m.exprs(e.Args)}
	case *Not:
		return &Not{m.Expr(e.Arg)}
	case *IsNull:
		return &IsNull{m.Expr(e.Arg)}
	case *Case:
		return &Case{m.exprs(e.When), m.exprs(e.Then), m.Expr(e.Else)}
	case *Coalesce:
		return &Coalesce{m.exprs(e.Args)}
	case *Let:
		return &Let{e.Column, m.Expr(e.Value), m.Expr(e.Body)}
	case *Quantified:
		return &Quantified{e.Op, m.Expr(e.Left), m.Expr(e.Array), e.All}
	case *Subquery:
		return &Subquery{e.Kind, m.Rel(e.Rel), m.expr(e.Value), e.T}
	}
	return e // a leaf, of which the binder has kinds of its own
}

// Parts maps the inputs and the expressions of r. It leaves the definition of
// a CTE alone, since scans know a CTE by its address.
func (m Mapper) Parts(r Rel) Rel {
	switch r := r.(type) {
	case *Values:
		rows := make([][]Expr, len(r.Rows))
		for i, row := range r.Rows {
			rows[i] = m.exprs(row)
		}
		return &Values{r.Cols, rows}
	case *Filter:
		return &Filter{m.Rel(r.Input), m.Expr(r.Cond)}
	case *Extend:
		return &Extend{m.Rel(r.Input), r.Cols, m.exprs(r.Exprs)}
	case *Join:
		return &Join{r.Kind, m.Rel(r.Left), m.Rel(r.Right), m.expr(r.On)}
	case *Sort:
		return &Sort{m.Rel(r.Input), r.Keys}
	case *Limit:
		return &Limit{m.Rel(r.Input), m.expr(r.Count), m.expr(r.Offset), r.Ties}
	case *Distinct:
		return &Distinct{m.Rel(r.Input), r.On}
	case *Aggregate:
		return &Aggregate{m.Rel(r.Input), r.GroupBy, r.Calls}
	case *Window:
		c := *r
		c.Input = m.Rel(r.Input)
		c.Frame.Start.Offset, c.Frame.End.Offset = m.expr(r.Frame.Start.Offset), m.expr(r.Frame.End.Offset)
		return &c
	case *Expand:
		calls := make([]SetCall, len(r.Calls))
		for i, call := range r.Calls {
			calls[i] = SetCall{call.Func, m.exprs(call.Args), call.Cols}
		}
		return &Expand{m.Rel(r.Input), calls, r.Ordinality}
	case *SetOp:
		c := *r
		c.Left.Rel, c.Right.Rel = m.Rel(r.Left.Rel), m.Rel(r.Right.Rel)
		return &c
	case *With:
		return &With{r.CTE, m.Rel(r.Input)}
	case *Nearest:
		c := *r
		c.Source.Rel, c.Target, c.K = m.Rel(r.Source.Rel), m.Expr(r.Target), m.expr(r.K)
		c.MinDistance, c.MaxDistance, c.Algorithm = m.expr(r.MinDistance), m.expr(r.MaxDistance), m.expr(r.Algorithm)
		c.Aggregate = m.expr(r.Aggregate)
		return &c
	case *SearchCall:
		c := *r
		if r.Source.Rel != nil {
			c.Source.Rel = m.Rel(r.Source.Rel)
		}
		if r.Rivals.Rel != nil {
			c.Rivals.Rel = m.Rel(r.Rivals.Rel)
		}
		c.Args = m.exprs(r.Args)
		return &c
	case *Write:
		c := *r
		c.Input = m.Rel(r.Input)
		if r.Conflict != nil {
			conflict := *r.Conflict
			conflict.Set, conflict.Where = m.exprs(conflict.Set), m.expr(conflict.Where)
			c.Conflict = &conflict
		}
		return &c
	case *Scan, *CTEScan:
		return r
	}
	panic(fmt.Sprintf("ir: no mapping of %T", r))
}
