package exec

import (
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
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
	run   *run
	input operator
	value scalar
}

func (c *compiler) subquery(e *ir.Subquery) scalar {
	x, node, usage := c.run, c.plan.Subplans[e], ir.Uses(e)
	if !c.plan.Settled[e] {
		c.varying++
	}
	s := &subquery{x, x.build(node), x.compile(e.Value, node.Base().Cols)}
	bind := newBinding(c.layout, usage.Columns)
	if plan := c.plan.Kept[e]; plan != nil {
		kept := s.keeping(plan, node.Base().Cols)
		return func(b *Batch, row int) (types.Value, error) {
			bind.set(x, b, row)
			return kept.some()
		}
	}
	return func(b *Batch, row int) (types.Value, error) {
		bind.set(x, b, row)
		if err := x.poll(); err != nil {
			return types.Null, err
		}
		if e.Kind == ir.ArrayOf {
			return s.array(e)
		}
		if err := s.input.open(); err != nil {
			return types.Null, err
		}
		switch e.Kind {
		case ir.Exists:
			found, err := s.input.next(1)
			return types.NewBool(found != nil), err
		case ir.Any:
			return s.some()
		}
		return s.only()
	}
}

func (s *subquery) only() (types.Value, error) {
	b, err := s.input.next(1)
	if b == nil {
		return types.Null, err
	}
	v, err := s.value(b, 0)
	if err != nil {
		return types.Null, err
	}
	if b, err = s.input.next(1); b != nil {
		return types.Null, errSecondRow()
	}
	return v, err
}

func (s *subquery) some() (types.Value, error) {
	d := truthFold{decisive: true}
	for want := 1; ; want = min(2*want, batchSize) {
		b, err := s.input.next(want)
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
	var held memoryCharge
	defer held.refund(s.run)
	err := s.run.drain(s.input, func(b *Batch) error {
		for row := range b.Len {
			v, err := s.value(b, row)
			if err == nil {
				err = held.charge(s.run, valueBytes+2*len(v.Str()))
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

// keptSubquery is an ANY subquery whose rows are read once in a run.
type keptSubquery struct {
	*subquery
	outer, inner joinKey
	loaded       uint64 // the run that the rest is of
	rows         buffer
	keys         keySet
	// unhashed are the rows with a NULL in their key, or all if there is no key.
	unhashed []int32
}

func (s *subquery) keeping(plan *planner.KeptRows, layout []*ir.Column) *keptSubquery {
	return &keptSubquery{
		subquery: s, outer: s.run.newJoinKey(plan.Outer, nil), inner: s.run.newJoinKey(plan.Inner, layout),
		rows: newBuffer(len(layout)),
	}
}

func (s *keptSubquery) hashed() bool { return len(s.inner.exprs) > 0 }

func (s *keptSubquery) load() error {
	s.keys.reset(s.run)
	s.unhashed = s.unhashed[:0]
	err := s.rows.fill(s.run, s.input)
	for row := 0; row < s.rows.Len && err == nil; row++ {
		var whole bool
		if whole, err = s.inner.eval(&s.rows.Batch, row); whole && s.hashed() {
			_, _, err = s.keys.number(s.run, s.inner.bytes)
		} else {
			s.unhashed = append(s.unhashed, int32(row))
		}
	}
	return err
}

func (s *keptSubquery) some() (types.Value, error) {
	if s.loaded != s.run.serial {
		if err := s.load(); err != nil {
			return types.Null, err
		}
		s.loaded = s.run.serial
	}
	whole, err := s.outer.eval(nil, 0)
	if _, found := s.keys.find(s.outer.bytes); err != nil || (whole && found) {
		return types.NewBool(true), err
	}
	candidates := len(s.unhashed)
	if !whole {
		candidates = s.rows.Len
	}
	// A key that was not found equals none, so what is left to tell is NULL from false.
	d := truthFold{decisive: true}
	for i := 0; i < candidates && (!d.unknown || !s.hashed()); i++ {
		row := i
		if whole {
			row = int(s.unhashed[i])
		}
		v, err := s.value(&s.rows.Batch, row)
		if err == nil && i%slowRows == slowRows-1 {
			err = s.run.poll()
		}
		if err != nil || d.settledBy(v) {
			return v, err
		}
	}
	return d.otherwise(), nil
}
