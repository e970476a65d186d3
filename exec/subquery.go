package exec

import (
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// binding passes some columns of a row to an inner operator, through the slots.
type binding []struct{ from, slot int }

func newBinding(layout []*ir.Column, read ir.ColumnSet) binding {
	var bind binding
	for i, c := range layout {
		if read.Has(c) {
			bind = append(bind, struct{ from, slot int }{i, c.ID})
		}
	}
	return bind
}

func (bind binding) set(x *run, b *Batch, row int) {
	for _, c := range bind {
		x.slots[c.slot] = b.Cols[c.from][row]
	}
}

func errSecondRow() error {
	return pgerr.New(pgerr.CardinalityViolation, "more than one row returned by a subquery used as an expression")
}

// subquery evaluates one, on an operator that it starts anew each time.
type subquery struct {
	x     *run
	op    operator
	value scalar
}

func (c *compiler) subquery(e *ir.Subquery) scalar {
	x, node, usage := c.run, c.plan.Subplans[e], ir.Uses(e)
	if !c.plan.Settled[e] {
		c.varying++
	}
	s := &subquery{x, x.build(node), x.compile(e.Value, node.Base().Cols)}
	bind := newBinding(c.layout, usage.Columns)
	return func(b *Batch, row int) (types.Value, error) {
		bind.set(x, b, row)
		if err := x.poll(); err != nil {
			return types.Null, err
		}
		if e.Kind == ir.ArrayOf {
			return s.array(e)
		}
		if err := s.op.open(); err != nil {
			return types.Null, err
		}
		switch e.Kind {
		case ir.Exists:
			found, err := s.op.next(1)
			return types.NewBool(found != nil), err
		case ir.Any:
			return s.some()
		}
		return s.only()
	}
}

func (s *subquery) only() (types.Value, error) {
	b, err := s.op.next(1)
	if b == nil {
		return types.Null, err
	}
	v, err := s.value(b, 0)
	if err != nil {
		return types.Null, err
	}
	if b, err = s.op.next(1); b != nil {
		return types.Null, errSecondRow()
	}
	return v, err
}

func (s *subquery) some() (types.Value, error) {
	d := verdict{decisive: true}
	for want := 1; ; want = min(2*want, batchSize) {
		b, err := s.op.next(want)
		if b == nil {
			return d.otherwise(), err
		}
		for row := range b.Len {
			if v, err := s.value(b, row); err != nil || d.settledBy(v) {
				return v, err
			}
		}
	}
}

func (s *subquery) array(e *ir.Subquery) (types.Value, error) {
	var values []types.Value
	var held holding
	defer held.refund(s.x)
	err := s.x.drain(s.op, func(b *Batch) error {
		for row := range b.Len {
			v, err := s.value(b, row)
			if err == nil {
				err = held.charge(s.x, valueBytes+2*len(v.Str()))
			}
			if err != nil {
				return err
			}
			values = append(values, v)
		}
		return nil
	})
	switch {
	case err != nil:
		return types.Null, err
	case e.Value.Type() == e.T:
		return function.StackArrays(e.T.Elem, values)
	}
	return types.NewArray(e.T.Elem, values), nil
}

// hashedLength is the length from which an array that is searched again is hashed.
const hashedLength = 12

// quantifier evaluates "x op ANY (array)", and keeps the last array in a form that is quick to search.
type quantifier struct {
	*ir.Quantified
	x        *run
	call     *function.Call
	args     [2]types.Value
	array    types.Value
	elements []types.Value
	searches int
	set      keySet
	hasNull  bool
	key      []byte
}

func (c *compiler) quantified(e *ir.Quantified) scalar {
	left, array := c.expr(e.Left), c.expr(e.Array)
	q := &quantifier{Quantified: e, x: c.run}
	q.call = &function.Call{Env: c.env, Args: []*types.Type{e.Left.Type(), e.Array.Type().Elem}, Result: types.Bool}
	return func(b *Batch, row int) (types.Value, error) {
		v, err := left(b, row)
		if err != nil {
			return types.Null, err
		}
		list, err := array(b, row)
		if err != nil || list.IsNull() {
			return types.Null, err
		}
		return q.eval(v, list)
	}
}

func (q *quantifier) eval(v, array types.Value) (types.Value, error) {
	elem := q.call.Args[1]
	if array != q.array {
		q.elements, q.searches = types.Elements(elem, array, q.elements[:0]), 0
	}
	q.array = array // so that the next comparison finds the same bytes, and need not read them
	q.searches++
	membership := q.Op.Compare == function.Equal && !q.All || q.Op.Compare == function.NotEqual && q.All
	if membership && q.searches > 1 && len(q.elements) >= hashedLength && elem.AppendKey != nil {
		return q.lookUp(v, elem)
	}
	if len(array.Str()) >= slowBytes {
		if err := q.x.env.Context.Err(); err != nil {
			return types.Null, err
		}
	}
	d := verdict{decisive: !q.All}
	for _, element := range q.elements {
		var result types.Value
		var err error
		if q.args = [2]types.Value{v, element}; q.Op.CallOnNull || !v.IsNull() && !element.IsNull() {
			result, err = q.Op.Eval(q.call, q.args[:])
		}
		if err != nil || d.settledBy(result) {
			return result, err
		}
	}
	return d.otherwise(), nil
}

func (q *quantifier) lookUp(v types.Value, elem *types.Type) (types.Value, error) {
	if q.searches == 2 {
		q.set.reset(q.x)
		q.hasNull = false
		for _, element := range q.elements {
			q.key, q.hasNull = appendKey(q.key[:0], elem, element), q.hasNull || element.IsNull()
			if _, _, err := q.set.number(q.x, q.key); err != nil {
				q.array = types.Null
				return types.Null, err
			}
		}
	}
	q.key = appendKey(q.key[:0], q.call.Args[0], v)
	_, found := q.set.find(q.key)
	if v.IsNull() || !found && q.hasNull {
		return types.Null, nil
	}
	return types.NewBool(found != q.All), nil
}
