package function

import (
	"cmp"

	"github.com/pgknn/pgknn/internal/types"
)

// The set-returning functions of ranges and arrays.

func init() {
	for _, t := range (signature{tInt4, tInt8}) {
		setOf("generate_series", signature{t, t, t}, t, func(_ *Call, a []value) (RowSource, error) {
			if a[2].Int() == 0 {
				return nil, errZeroStep()
			}
			return countRows(a[0].Int(), a[1].Int(), a[2].Int()), nil
		}).pure().defaults(types.NewInt(1)).RowCount = func(a []value) float64 {
			return 1 + (float64(a[1].Int())-float64(a[0].Int()))/float64(cmp.Or(a[2].Int(), 1))
		}
	}
	setOf("generate_series", signature{tNumeric, tNumeric, tNumeric}, tNumeric, func(c *Call, a []value) (RowSource, error) {
		for _, v := range a {
			if !types.IsFiniteNumeric(v) {
				return nil, errParameter("start, stop and step must be finite numbers")
			}
		}
		return c.series(tNumeric, a, numericSign(a[2]), addNumerics)
	}).pure().defaults(numericOne)

	setOf("unnest", signature{tAnyArray}, tAnyElement, func(c *Call, a []value) (RowSource, error) {
		return rowsOf(types.Elements(c.Args[0].Elem, a[0], nil)), nil
	}).pure().RowCount = func(a []value) float64 { return float64(types.Cardinality(a[0])) }
	setOf("generate_subscripts", signature{tAnyArray, tInt4, tBool}, tInt4, func(_ *Call, a []value) (RowSource, error) {
		d, _ := dimension(a[0], a[1])
		first, last := int64(d.Lower), int64(d.Lower+d.Len-1)
		if a[2].Bool() {
			return countRows(last, first, -1), nil
		}
		return countRows(first, last, 1), nil
	}).pure().defaults(types.NewBool(false))
	register(&Func{
		Schema: "information_schema", Name: "_pg_expandarray", Args: signature{tAnyArray},
		Columns: []Column{{"x", tAnyElement}, {"n", tInt4}},
		Rows: func(c *Call, a []value) (RowSource, error) {
			dims, values := unpack(c.Args[0].Elem, a[0])
			if len(dims) > 1 { // one subscript finds nothing in it
				values = make([]value, dims[0].Len)
			}
			next, n := rowsOf(values), int64(0)
			return func(row []value) (bool, error) {
				n++
				row[1] = types.NewInt(n)
				return next(row)
			}, nil
		},
	})
}

// dimension returns an array's dimension n, where the first is 1.
func dimension(array, n value) (types.Dim, bool) {
	dims := types.Dims(array, make([]types.Dim, 0, types.MaxDims))
	if n.Int() < 1 || n.Int() > int64(len(dims)) {
		return types.Dim{}, false
	}
	return dims[n.Int()-1], true
}

func errZeroStep() error { return errParameter("step size cannot equal zero") }

func countRows(n, last, step int64) RowSource {
	inRange := true
	return func(row []value) (bool, error) {
		if !inRange || (step > 0 && n > last) || (step < 0 && n < last) {
			return false, nil
		}
		row[0] = types.NewInt(n)
		n, inRange = types.AddInts(n, step)
		return true, nil
	}
}

// series goes from a[0] to a[1] by adding a[2], whose sign is direction.
func (c *Call) series(t *types.Type, a []value, direction int, add func(x, step value) (value, error)) (RowSource, error) {
	if direction == 0 {
		return nil, errZeroStep()
	}
	next, last, step := a[0], a[1], a[2]
	pace := pacer{call: c}
	return func(row []value) (_ bool, err error) {
		if pace.stopsAfter(arithmeticWork(next) + arithmeticWork(step)) {
			return false, pace.err
		}
		if direction*t.Compare(next, last) > 0 {
			return false, nil
		}
		row[0] = next
		next, err = add(next, step)
		return true, err
	}, nil
}
