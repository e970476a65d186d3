package function

import (
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func window(name string, args signature, result *types.Type, eval func(p Partition) (value, error)) *Func {
	return define(&Func{
		Name: name, Args: args, Result: result, CallOnNull: true,
		Window: func(_ *Call, p Partition) (value, error) { return eval(p) },
	})
}

func init() {
	window("row_number", nil, tInt8, func(p Partition) (value, error) {
		return okInt(p.Row() + 1)
	}).pure().LooksBack = true
	window("rank", nil, tInt8, func(p Partition) (value, error) {
		start, _, _ := p.Peers()
		return okInt(start + 1)
	}).pure().LooksBack = true
	window("dense_rank", nil, tInt8, func(p Partition) (value, error) {
		_, _, group := p.Peers()
		return okInt(group + 1)
	}).pure().LooksBack = true
	window("percent_rank", nil, tFloat8, func(p Partition) (value, error) {
		start, _, _ := p.Peers()
		return okFloat(float64(start) / float64(max(p.Len()-1, 1)))
	}).pure()
	window("cume_dist", nil, tFloat8, func(p Partition) (value, error) {
		_, end, _ := p.Peers()
		return okFloat(float64(end) / float64(p.Len()))
	}).pure()
	window("ntile", signature{tInt4}, tInt4, ntile).pure()
	for name, direction := range map[string]int{"lag": -1, "lead": 1} {
		t := types.AnyCompatible
		window(name, signature{t, tInt4, t}, t, func(p Partition) (value, error) {
			offset := p.Arg(p.Row(), 1)
			if offset.IsNull() {
				return null, nil
			}
			if row := p.Row() + direction*int(offset.Int()); row >= 0 && row < p.Len() {
				return p.Arg(row, 0), nil
			}
			return p.Arg(p.Row(), 2), nil
		}).pure().defaults(types.NewInt(1), null)
	}
	window("first_value", signature{tAnyElement}, tAnyElement, func(p Partition) (value, error) {
		return inFrame(p, 1), nil
	}).pure()
	window("last_value", signature{tAnyElement}, tAnyElement, func(p Partition) (value, error) {
		start, end := p.Frame()
		return inFrame(p, end-start), nil
	}).pure()
	window("nth_value", signature{tAnyElement, tInt4}, tAnyElement, func(p Partition) (value, error) {
		n := p.Arg(p.Row(), 1)
		if !n.IsNull() && n.Int() <= 0 {
			return null, pgerr.New(pgerr.InvalidArgumentForNthValueFunction, "argument of nth_value must be greater than zero")
		}
		return inFrame(p, int(n.Int())), nil
	}).pure()
}

// inFrame returns the first argument at the frame's row n, where the first is 1.
func inFrame(p Partition, n int) value {
	if start, end := p.Frame(); n > 0 && n <= end-start {
		return p.Arg(start+n-1, 0)
	}
	return null
}

// ntile gives the first buckets one row more than the others.
func ntile(p Partition) (value, error) {
	arg := p.Arg(0, 0)
	if arg.IsNull() {
		return null, nil
	}
	buckets := int(arg.Int())
	if buckets <= 0 {
		return null, pgerr.New(pgerr.InvalidArgumentForNtileFunction, "argument of ntile must be greater than zero")
	}
	size, larger := p.Len()/buckets, p.Len()%buckets
	if p.Row() < larger*(size+1) {
		return okInt(p.Row()/(size+1) + 1)
	}
	return okInt((p.Row()-larger)/size + 1)
}
