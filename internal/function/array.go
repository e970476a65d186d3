package function

import (
	"slices"
	"sort"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func init() {
	array, element := types.AnyCompatibleArray, types.AnyCompatible
	one, two := signature{tAnyArray}, signature{tAnyArray, tAnyArray}

	scalar("cardinality", one, tInt4, func(_ *Call, a []value) (value, error) {
		return okInt(types.Cardinality(a[0]))
	}).pure()
	scalar("array_ndims", one, tInt4, func(_ *Call, a []value) (value, error) {
		if n := len(types.Dims(a[0], nil)); n > 0 {
			return okInt(n)
		}
		return null, nil
	}).pure()
	scalar("array_dims", one, tText, func(_ *Call, a []value) (value, error) {
		return textOrNull(string(types.AppendBounds(nil, types.Dims(a[0], nil)))), nil
	}).pure()
	for name, get := range map[string]func(types.Dim) int{
		"array_length": func(d types.Dim) int { return d.Len },
		"array_lower":  func(d types.Dim) int { return d.Lower },
		"array_upper":  func(d types.Dim) int { return d.Lower + d.Len - 1 },
	} {
		scalar(name, signature{tAnyArray, tInt4}, tInt4, func(_ *Call, a []value) (value, error) {
			if d, ok := dimension(a[0], a[1]); ok {
				return okInt(get(d))
			}
			return null, nil
		}).pure()
	}

	operator("||", signature{array, array}, array, concatArrays).pure().onNull().alias("array_cat")
	operator("||", signature{array, element}, array, extend(true)).pure().onNull().alias("array_append")
	operator("||", signature{element, array}, array, swapped(extend(false))).pure().onNull().alias("array_prepend")
	operator("@>", two, tBool, shares(true)).pure().costs(10)
	operator("<@", two, tBool, swapped(shares(true))).pure().costs(10)
	operator("&&", two, tBool, shares(false)).pure().costs(10)

	scalar("array_position", signature{array, element}, tInt4, arrayPosition).pure().onNull()
	scalar("array_position", signature{array, element, tInt4}, tInt4, arrayPosition).pure().onNull()
	scalar("array_positions", signature{array, element}, tInt4.Array, func(c *Call, a []value) (value, error) {
		if a[0].IsNull() {
			return null, nil
		}
		found, err := c.positionsIn(c.Args[1], a[0], a[1])
		return types.NewArray(tInt4, found), err
	}).pure().onNull()
	scalar("array_remove", signature{array, element}, array, substitute).pure().onNull()
	scalar("array_replace", signature{array, element, element}, array, substitute).pure().onNull()
	scalar("array_fill", signature{tAnyElement, tInt4.Array}, tAnyArray, arrayFill).pure().onNull()
	scalar("array_fill", signature{tAnyElement, tInt4.Array, tInt4.Array}, tAnyArray, arrayFill).pure().onNull()
	scalar("trim_array", signature{tAnyArray, tInt4}, tAnyArray, trimArray).pure().on(since(14))
	scalar("width_bucket", signature{element, array}, tInt4, thresholdBucket).depends(OnOrder)

	scalar("array_to_string", signature{tAnyArray, tText, tText}, tText, arrayToString).depends(OnTextForms | OnZone).
		defaults(null).onNull().stable()
	three := signature{tText, tText, tText}
	scalar("string_to_array", three, tTexts, func(_ *Call, a []value) (value, error) {
		if a[0].IsNull() {
			return null, nil
		}
		parts, err := splitString(a)
		return types.NewArray(tText, parts), err
	}).pure().defaults(null).onNull()
	setOf("string_to_table", three, tText, func(_ *Call, a []value) (RowSource, error) {
		parts, err := splitString(a)
		return rowsOf(parts), err
	}).pure().on(since(14)).defaults(null).onNull()

	aggregate("array_agg", signature{types.AnyNonArray}, tAnyArray, func(c *Call) Aggregate {
		return &collector{finish: func(values []value) (value, error) { return listArray(c.Args[0], values) }}
	}).pure().onNull().collects()
	aggregate("array_agg", one, tAnyArray, func(c *Call) Aggregate {
		return &collector{finish: func(arrays []value) (value, error) { return stackRows(c.Args[0].Elem, arrays) }}
	}).pure().onNull().collects()
}

// collector is an aggregate that keeps all its arguments, row after row.
type collector struct {
	values []value
	size   int
	finish func(values []value) (value, error)
}

func (c *collector) Add(a []value) error {
	c.values, c.size = append(c.values, a...), c.size+totalSize(a)
	return checkElements(len(c.values), c.size)
}

func (c *collector) Result() (value, error) {
	if len(c.values) == 0 {
		return null, nil
	}
	if err := admitElements(len(c.values), 2*c.size); err != nil {
		return null, err
	}
	return c.finish(c.values)
}

func stackRows(elem *types.Type, arrays []value) (value, error) {
	switch {
	case countNulls(arrays) > 0:
		return null, pgerr.New(pgerr.NullValueNotAllowed, "cannot accumulate null arrays")
	case types.Cardinality(arrays[0]) == 0:
		return null, pgerr.New(pgerr.ArraySubscriptError, "cannot accumulate empty arrays")
	}
	return StackArrays(elem, arrays)
}

// unpack returns the dimensions and elements of an array. NULL has none.
func unpack(elem *types.Type, array value) ([]types.Dim, []value) {
	if array.IsNull() {
		return nil, nil
	}
	return types.Dims(array, nil), types.Elements(elem, array, nil)
}

func concatArrays(c *Call, a []value) (value, error) {
	dims, values := unpack(c.Result.Elem, a[0])
	otherDims, others := unpack(c.Result.Elem, a[1])
	switch {
	case len(values) == 0 && !a[1].IsNull():
		return a[1], nil
	case len(others) == 0:
		return a[0], nil
	case slices.Equal(dims[1:], otherDims[1:]):
		dims[0].Len += otherDims[0].Len
	case slices.Equal(dims[1:], otherDims):
		dims[0].Len++
	case slices.Equal(dims, otherDims[1:]):
		dims = otherDims
		dims[0].Len++
	default:
		return null, pgerr.New(pgerr.ArraySubscriptError, "cannot concatenate incompatible arrays")
	}
	return shapedArray(c.Result.Elem, dims, append(values, others...))
}

// extend adds an element at the end of an array, or at its start.
func extend(atEnd bool) evaluator {
	return func(c *Call, a []value) (value, error) {
		dims, values := unpack(c.Result.Elem, a[0])
		switch {
		case len(dims) == 0:
			return listArray(c.Result.Elem, a[1:])
		case len(dims) > 1:
			return null, pgerr.New(pgerr.DataException, "argument must be empty or one-dimensional array")
		case atEnd:
			values = append(values, a[1])
		default:
			values = slices.Insert(values, 0, a[1])
		}
		dims[0].Len++
		return shapedArray(c.Result.Elem, dims, values)
	}
}

// shares tests whether all the second array's elements, or else any, are in the first.
func shares(all bool) evaluator {
	return func(c *Call, a []value) (value, error) {
		elem := c.Args[0].Elem
		if elem.Compare == nil {
			return null, errNoComparison(elem)
		}
		held := slices.DeleteFunc(types.Elements(elem, a[0], nil), value.IsNull)
		pace := pacer{call: c}
		compare := pace.comparing(elem.CompareNullable)
		slices.SortFunc(held, compare)
		for e := range types.Each(elem, a[1]) {
			if _, found := slices.BinarySearchFunc(held, e, compare); found != all {
				return types.NewBool(found), pace.err
			}
		}
		return types.NewBool(all), pace.err
	}
}

// positionsIn returns the subscripts at which a one-dimensional array holds v, which may be NULL.
func (c *Call) positionsIn(elem *types.Type, array, v value) (found []value, err error) {
	dims, values := unpack(elem, array)
	switch {
	case len(dims) > 1:
		return nil, pgerr.Unsupported("searching for elements in multidimensional arrays")
	case elem.Compare == nil:
		return nil, errNoComparison(elem)
	}
	pace := pacer{call: c}
	for i, e := range values {
		if pace.stopsAfter(len(v.Str())) {
			return nil, pace.err
		}
		if elem.CompareNullable(e, v) == 0 {
			found = append(found, types.NewInt(int64(dims[0].Lower+i)))
		}
	}
	return found, nil
}

func arrayPosition(c *Call, a []value) (value, error) {
	if len(a) == 3 && a[2].IsNull() && !a[0].IsNull() {
		return null, pgerr.New(pgerr.NullValueNotAllowed, "initial position must not be null")
	}
	found, err := c.positionsIn(c.Args[1], a[0], a[1])
	for _, position := range found {
		if len(a) == 2 || position.Int() >= a[2].Int() {
			return position, nil
		}
	}
	return null, err
}

// substitute puts the third argument in place of the elements that equal the
// second. With no third it removes them.
func substitute(c *Call, a []value) (value, error) {
	elem := c.Result.Elem
	dims, values := unpack(elem, a[0])
	pace := pacer{call: c}
	matches := func(e value) bool { return !pace.stopsAfter(len(a[1].Str())) && elem.CompareNullable(e, a[1]) == 0 }
	switch {
	case len(values) == 0:
		return a[0], nil
	case elem.Compare == nil:
		return null, errNoComparison(elem)
	case len(a) == 3:
		for i, e := range values {
			if matches(e) {
				values[i] = a[2]
			}
		}
	case len(dims) > 1:
		return null, pgerr.Unsupported("removing elements from multidimensional arrays")
	default:
		values = slices.DeleteFunc(values, matches)
		dims[0].Len = len(values)
	}
	if pace.err != nil {
		return null, pace.err
	}
	return shapedArray(elem, dims, values)
}

func arrayFill(c *Call, a []value) (value, error) {
	_, lengths := unpack(tInt4, a[1])
	lowers := slices.Repeat([]value{types.NewInt(1)}, len(lengths))
	if len(a) == 3 {
		_, lowers = unpack(tInt4, a[2])
	}
	switch {
	case countNulls(a[1:])+countNulls(lengths)+countNulls(lowers) > 0:
		return null, pgerr.New(pgerr.NullValueNotAllowed, "dimensions and lower bounds cannot be null")
	case len(lowers) != len(lengths) || len(types.Dims(a[1], nil)) > 1:
		return null, pgerr.New(pgerr.ArraySubscriptError, "wrong number of array subscripts")
	}
	dims, n := make([]types.Dim, len(lengths)), min(1, len(lengths))
	for i, length := range lengths {
		dims[i] = types.Dim{Len: int(length.Int()), Lower: int(lowers[i].Int())}
		n *= dims[i].Len
		if dims[i].Len < 0 {
			n = types.MaxElements + 1
		}
		if err := admitElements(n, 0); err != nil {
			return null, err
		}
	}
	return shapedArray(c.Args[0], dims, slices.Repeat(a[:1], n))
}

func trimArray(c *Call, a []value) (value, error) {
	d, _ := dimension(a[0], types.NewInt(1))
	n := a[1].Int()
	if n < 0 || n > int64(d.Len) {
		return null, pgerr.New(pgerr.ArraySubscriptError, "number of elements to trim must be between 0 and %d", d.Len)
	}
	return sliceArray(c, []value{a[0], types.NewInt(int64(d.Lower)), types.NewInt(int64(d.Lower+d.Len-1) - n)})
}

func thresholdBucket(c *Call, a []value) (value, error) {
	t := c.Args[0]
	dims, thresholds := unpack(t, a[1])
	switch {
	case len(dims) > 1:
		return null, pgerr.New(pgerr.ArraySubscriptError, "thresholds must be one-dimensional array")
	case countNulls(thresholds) > 0:
		return null, pgerr.New(pgerr.NullValueNotAllowed, "thresholds array must not contain NULLs")
	case t.Compare == nil:
		return null, errNoComparison(t)
	}
	return okInt(sort.Search(len(thresholds), func(i int) bool { return t.Compare(a[0], thresholds[i]) < 0 }))
}

func arrayToString(c *Call, a []value) (value, error) {
	if a[0].IsNull() || a[1].IsNull() {
		return null, nil
	}
	var all stringAgg
	elem := c.Args[0].Elem
	for e := range types.Each(elem, a[0]) {
		text := a[2]
		if !e.IsNull() {
			text = types.NewStr(elem.Text(e, c.format()))
		}
		if err := all.Add([]value{text, a[1]}); err != nil {
			return null, err
		}
	}
	return okStr(string(all.text))
}

// splitString takes a text, a separator that is NULL to split characters, and the text that stands for NULL.
func splitString(a []value) (parts []value, err error) {
	s, separator := a[0].Str(), a[1].Str()
	if s == "" {
		return nil, nil
	} else if separator == "" && !a[1].IsNull() {
		separator = "\x00" // no text has one
	}
	if err := admitElements(strings.Count(s, separator), 0); err != nil {
		return nil, err
	}
	for part := range strings.SplitSeq(s, separator) {
		v := types.NewStr(part)
		if v == a[2] {
			v = null
		}
		parts = append(parts, v)
	}
	return parts, nil
}
