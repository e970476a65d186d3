package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// scalar evaluates an expression on one row of a batch. One that was compiled
// for no columns takes a nil batch.
type scalar func(b *Batch, row int) (types.Value, error)

// compile returns the scalar of e for batches of that layout. Any other column
// is read from the slots. A nil expression gives NULL.
func (x *run) compile(e ir.Expr, layout []*ir.Column) scalar {
	c := compiler{run: x, layout: layout}
	return c.expr(e)
}

func (x *run) compileAll(exprs []ir.Expr, layout []*ir.Column) []scalar {
	c := compiler{run: x, layout: layout}
	return c.exprs(exprs)
}

// evalAll sets dst to the values of the scalars.
func evalAll(scalars []scalar, b *Batch, row int, dst []types.Value) (err error) {
	for i, s := range scalars {
		if dst[i], err = s(b, row); err != nil {
			return err
		}
	}
	return nil
}

// allTrue reports whether a row passes every condition, and stops at the first that it fails.
func allTrue(conds []scalar, b *Batch, row int) (bool, error) {
	for _, cond := range conds {
		if v, err := cond(b, row); err != nil || !v.Bool() {
			return false, err
		}
	}
	return true, nil
}

type compiler struct {
	*run
	layout []*ir.Column
	// varying counts the parts compiled so far that may change within a run.
	varying     int
	coordinates *coordinates // of the batches, or nil
}

func (c *compiler) exprs(list []ir.Expr) []scalar {
	scalars := make([]scalar, len(list))
	for i, e := range list {
		scalars[i] = c.expr(e)
	}
	return scalars
}

func (c *compiler) expr(e ir.Expr) scalar {
	x := c.run
	switch e := e.(type) {
	case nil:
		return func(*Batch, int) (types.Value, error) { return types.Null, nil }
	case *ir.Const:
		return func(*Batch, int) (types.Value, error) { return e.Value, nil }
	case *ir.Param:
		return func(*Batch, int) (types.Value, error) { return x.params[e.Index], nil }
	case *ir.Column:
		c.varying++
		if at := slices.Index(c.layout, e); at >= 0 {
			return func(b *Batch, row int) (types.Value, error) { return b.Cols[at][row], nil }
		}
		slot := &x.slots[e.ID]
		return func(*Batch, int) (types.Value, error) { return *slot, nil }
	}
	before := c.varying
	s := c.compound(e)
	if c.varying > before {
		return s
	}
	var serial uint64
	var value types.Value
	return func(b *Batch, row int) (_ types.Value, err error) {
		if serial != x.serial {
			if value, err = s(b, row); err == nil {
				serial = x.serial
			}
		}
		return value, err
	}
}

func (c *compiler) compound(e ir.Expr) scalar {
	switch e := e.(type) {
	case *ir.Call:
		if c.coordinates != nil && axisColumn(e) == c.coordinates.column {
			return c.coordinates.axis(e.Func.Axis-1, c.call(e))
		}
		return c.call(e)
	case *ir.And:
		return connective(c.exprs(e.Args), false)
	case *ir.Or:
		return connective(c.exprs(e.Args), true)
	case *ir.Not:
		arg := c.expr(e.Arg)
		return func(b *Batch, row int) (types.Value, error) {
			v, err := arg(b, row)
			if v.IsNull() {
				return v, err
			}
			return types.NewBool(!v.Bool()), err
		}
	case *ir.IsNull:
		arg := c.expr(e.Arg)
		return func(b *Batch, row int) (types.Value, error) {
			v, err := arg(b, row)
			return types.NewBool(v.IsNull()), err
		}
	case *ir.Case:
		return choice(c.exprs(e.When), c.exprs(e.Then), c.expr(e.Else))
	case *ir.Coalesce:
		return coalesce(c.exprs(e.Args))
	case *ir.Let:
		value, body, slot := c.expr(e.Value), c.expr(e.Body), &c.slots[e.Column.ID]
		return func(b *Batch, row int) (_ types.Value, err error) {
			if *slot, err = value(b, row); err != nil {
				return types.Null, err
			}
			return body(b, row)
		}
	case *ir.Quantified:
		return c.quantified(e)
	case *ir.Subquery:
		return c.subquery(e)
	}
	panic(pgerr.New(pgerr.InternalError, "cannot evaluate %T", e))
}

// newCall returns the state of one place where a function is called.
func newCall[E ir.Expr](x *run, args []E, result *types.Type) *function.Call {
	call := &function.Call{Env: x.env, Result: result, Args: make([]*types.Type, len(args))}
	for i, arg := range args {
		call.Args[i] = arg.Type()
	}
	return call
}

// slowBytes is the size of values from which one call on them may take long, and is followed by a poll.
const slowBytes = 4 << 10

func (c *compiler) call(e *ir.Call) scalar {
	f := e.Func
	if f.Volatility == function.Volatile {
		c.varying++
	}
	if f.Relabel {
		return c.expr(e.Args[0])
	}
	args, call := c.exprs(e.Args), newCall(c.run, e.Args, e.T)
	values := make([]types.Value, len(args))
	return func(b *Batch, row int) (types.Value, error) {
		null, size := false, 0
		for i, arg := range args {
			v, err := arg(b, row)
			if err != nil {
				return types.Null, err
			}
			values[i], null, size = v, null || v.IsNull(), size+len(v.Str())
		}
		if null && !f.CallOnNull {
			return types.Null, nil
		}
		if size >= types.LargeSize {
			if err := call.Admit(values); err != nil {
				return types.Null, err
			}
		}
		v, err := f.Eval(call, values)
		if size+len(v.Str()) >= slowBytes && err == nil {
			return v, call.Env.Context.Err()
		}
		return v, err
	}
}

// truthFold accumulates a three-valued OR, or AND.
type truthFold struct {
	decisive bool // the value that settles it: true for OR
	unknown  bool
}

// settledBy takes an operand, and reports whether the result is that operand.
func (d *truthFold) settledBy(v types.Value) bool {
	d.unknown = d.unknown || v.IsNull()
	return !v.IsNull() && v.Bool() == d.decisive
}

// otherwise returns the result if no operand settled it.
func (d *truthFold) otherwise() types.Value {
	if d.unknown {
		return types.Null
	}
	return types.NewBool(!d.decisive)
}

func connective(args []scalar, decisive bool) scalar {
	return func(b *Batch, row int) (types.Value, error) {
		d := truthFold{decisive: decisive}
		for _, arg := range args {
			if v, err := arg(b, row); err != nil || d.settledBy(v) {
				return v, err
			}
		}
		return d.otherwise(), nil
	}
}

func choice(when, then []scalar, otherwise scalar) scalar {
	return func(b *Batch, row int) (types.Value, error) {
		for i, cond := range when {
			switch v, err := cond(b, row); {
			case err != nil:
				return types.Null, err
			case v.Bool():
				return then[i](b, row)
			}
		}
		return otherwise(b, row)
	}
}

func coalesce(args []scalar) scalar {
	return func(b *Batch, row int) (types.Value, error) {
		for _, arg := range args {
			if v, err := arg(b, row); err != nil || !v.IsNull() {
				return v, err
			}
		}
		return types.Null, nil
	}
}
