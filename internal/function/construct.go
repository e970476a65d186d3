package function

import (
	"slices"
	"strconv"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The constructs of SQL's grammar that are evaluated as calls. They have no name
// to resolve: the binder casts the arguments and gives the call its result type.
var (
	// MakeArray is ARRAY[…]. Its arguments all have the result's element type, or
	// all have the result's type, which adds a dimension.
	MakeArray = construct("array", makeArray).pure().onNull()
	// Subscript is array[i][j]…. It takes the array and an integer for each subscript.
	Subscript = construct("subscript", subscript).pure()
	// Slice is array[i:j]…. It takes the array and two integers for each dimension:
	// math.MinInt32 and math.MaxInt32 for missing bounds, and 1 and j for a lone j.
	Slice = construct("slice", sliceArray).pure()
	// Greatest and Least take arguments of the result's type, which must have an order.
	Greatest = construct("greatest", extreme(1)).depends(OnOrder).onNull()
	Least    = construct("least", extreme(-1)).depends(OnOrder).onNull()
	// RecordField is (record).field. It takes the record and the field's position from 0.
	RecordField = construct("field", func(_ *Call, a []value) (value, error) {
		return types.Fields(a[0])[a[1].Int()].Value, nil
	}).pure()

	anonymousRow = construct("row", makeRow(nil)).pure().onNull()
)

func construct(name string, eval evaluator) *Func {
	return &Func{Name: name, Args: signature{tAny}, Variadic: true, Result: tAny, Eval: eval}
}

// MakeRow returns ROW(…), whose result is a types.Record. Its fields have those
// names, or f1, f2… if names is nil.
func MakeRow(names []string) *Func {
	if names == nil {
		return anonymousRow
	}
	return construct("row", makeRow(names)).pure().onNull()
}

func makeRow(names []string) evaluator {
	return func(c *Call, a []value) (value, error) {
		fields := make([]types.Field, len(a))
		for i, v := range a {
			fields[i] = types.Field{Type: c.Args[i], Value: v}
			if names != nil {
				fields[i].Name = names[i]
			} else {
				fields[i].Name = "f" + strconv.Itoa(i+1)
			}
		}
		// Each level of nesting can double the quotes in the text form.
		row, nesting := types.NewRecord(fields), 0
		for _, f := range fields {
			nesting = max(nesting, recordDepth(f.Type, f.Value))
		}
		return row, checkSize(len(row.Str()) << nesting)
	}
}

// recordDepth returns how many levels of records, and of arrays of them, a value has.
func recordDepth(t *types.Type, v value) (depth int) {
	switch {
	case v.IsNull():
		return 0
	case t == types.Record:
		for _, f := range types.Fields(v) {
			depth = max(depth, recordDepth(f.Type, f.Value))
		}
	case t.Elem == types.Record:
		for e := range types.Each(t.Elem, v) {
			depth = max(depth, recordDepth(t.Elem, e))
		}
	default:
		return 0
	}
	return depth + 1
}

// checkSize refuses to make a value of that many bytes if it is too large.
func checkSize(size int) error {
	if size > types.MaxSize {
		return pgerr.New(pgerr.ProgramLimitExceeded, "requested length too large").
			WithDetail("A value can have at most %d bytes.", types.MaxSize)
	}
	return nil
}

// checkElements refuses to make an array of n elements and size bytes if it is too large.
func checkElements(n, size int) error {
	if n > types.MaxElements {
		return pgerr.New(pgerr.ProgramLimitExceeded, "array size exceeds the maximum allowed (%d)", types.MaxElements)
	}
	return checkSize(size)
}

// totalSize returns the bytes in values.
func totalSize(values []value) (size int) {
	for _, v := range values {
		size += len(v.Str())
	}
	return size
}

// limited returns v, unless it is too large.
func limited(v value) (value, error) { return v, checkSize(len(v.Str())) }

func extreme(sign int) evaluator {
	return func(c *Call, a []value) (value, error) {
		best := null
		for _, v := range a {
			if best.IsNull() || (!v.IsNull() && sign*c.Result.Compare(v, best) > 0) {
				best = v
			}
		}
		return best, nil
	}
}

func makeArray(c *Call, a []value) (value, error) {
	if len(a) > 0 && c.Args[0] == c.Result {
		return StackArrays(c.Result.Elem, a)
	}
	return listArray(c.Result.Elem, a)
}

// StackArrays makes arrays of elem with the same dimensions into one with a dimension more.
func StackArrays(elem *types.Type, arrays []types.Value) (types.Value, error) {
	var inner []types.Dim
	var values []value
	for i, array := range arrays {
		var dims []types.Dim
		if !array.IsNull() {
			dims, values = types.Dims(array, nil), types.Elements(elem, array, values)
		}
		if i > 0 && !slices.Equal(dims, inner) {
			return null, pgerr.New(pgerr.ArraySubscriptError, "multidimensional arrays must have array expressions with matching dimensions")
		}
		if err := checkElements(len(values), 0); err != nil {
			return null, err
		}
		inner = dims
	}
	return shapedArray(elem, append([]types.Dim{{Len: len(arrays), Lower: 1}}, inner...), values)
}

// shapedArray is types.NewArrayDims within the limits.
func shapedArray(elem *types.Type, dims []types.Dim, values []value) (value, error) {
	if err := types.CheckDims(dims); err != nil {
		return null, err
	}
	if err := admitElements(len(values), totalSize(values)); err != nil {
		return null, err
	}
	return types.NewArrayDims(elem, dims, values), nil
}

// listArray is types.NewArray within the limits.
func listArray(elem *types.Type, values []value) (value, error) {
	return shapedArray(elem, []types.Dim{{Len: len(values), Lower: 1}}, values)
}

func subscript(c *Call, a []value) (value, error) {
	dims := types.Dims(a[0], make([]types.Dim, 0, types.MaxDims))
	if len(dims) != len(a)-1 {
		return null, nil
	}
	offset := 0
	for i, d := range dims {
		at := int(a[1+i].Int()) - d.Lower
		if at < 0 || at >= d.Len {
			return null, nil
		}
		offset = offset*d.Len + at
	}
	return types.Element(c.Args[0].Elem, a[0], offset), nil
}

func sliceArray(c *Call, a []value) (value, error) {
	elem, dims, bounds := c.Args[0].Elem, types.Dims(a[0], nil), a[1:]
	if len(bounds) > 2*len(dims) {
		return types.NewArray(elem, nil), nil
	}
	values := types.Elements(elem, a[0], nil)
	stride := len(values) // the number of elements in one step along the dimension before d
	for i, d := range dims {
		start, end := 0, d.Len
		if 2*i < len(bounds) {
			start, end = max(start, int(bounds[2*i].Int())-d.Lower), min(end, int(bounds[2*i+1].Int())-d.Lower+1)
		}
		if start >= end {
			return types.NewArray(elem, nil), nil
		}
		var kept []value
		for block := range slices.Chunk(values, stride) {
			kept = append(kept, block[start*stride/d.Len:end*stride/d.Len]...)
		}
		values, stride, dims[i] = kept, stride/d.Len, types.Dim{Len: end - start, Lower: 1}
	}
	return types.NewArrayDims(elem, dims, values), nil
}
