package exec

import (
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// hashedLength is the length from which an array that is searched again is hashed.
const hashedLength = 12

// quantifier evaluates "x op ANY (array)", and keeps the last array in a form that is quick to search.
type quantifier struct {
	*ir.Quantified
	run      *run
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
	q := &quantifier{Quantified: e, run: c.run}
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
	membership := (q.Op.Compare == function.Equal && !q.All) || (q.Op.Compare == function.NotEqual && q.All)
	if membership && q.searches > 1 && len(q.elements) >= hashedLength && elem.AppendKey != nil {
		return q.lookUp(v, elem)
	}
	if len(array.Str()) >= slowBytes {
		if err := q.run.env.Context.Err(); err != nil {
			return types.Null, err
		}
	}
	d := truthFold{decisive: !q.All}
	for _, element := range q.elements {
		var result types.Value
		var err error
		q.args = [2]types.Value{v, element}
		if q.Op.CallOnNull || (!v.IsNull() && !element.IsNull()) {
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
		q.set.reset(q.run)
		q.hasNull = false
		for _, element := range q.elements {
			q.key, q.hasNull = appendKey(q.key[:0], elem, element), q.hasNull || element.IsNull()
			if _, _, err := q.set.number(q.run, q.key); err != nil {
				q.array = types.Null
				return types.Null, err
			}
		}
	}
	q.key = appendKey(q.key[:0], q.call.Args[0], v)
	_, found := q.set.find(q.key)
	if v.IsNull() || (!found && q.hasNull) {
		return types.Null, nil
	}
	return types.NewBool(found != q.All), nil
}
