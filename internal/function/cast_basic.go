package function

import (
	"math"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	integerTypes = signature{tInt2, tInt4, tInt8}
	floatTypes   = signature{tFloat4, tFloat8}
	objectNames  = signature{types.RegProc, types.RegProcedure, types.RegOper, types.RegClass, types.RegType, types.RegNamespace, types.RegRole}
)

func init() {
	castsOfNumbers()
	castsOfOIDs()
	castsOfStrings()
}

func castsOfNumbers() {
	for _, t := range integerTypes {
		for _, to := range integerTypes {
			if t.Width < to.Width {
				relabel(t, to, Implicit)
			} else if t != to {
				cast(t, to, Assignment, func(_ *Call, a []value) (value, error) { return fitInt(to, a[0].Int()) })
			}
		}
		cast(t, tFloat4, Implicit, func(_ *Call, a []value) (value, error) { return okFloat(float64(float32(a[0].Int()))) })
		cast(t, tFloat8, Implicit, func(_ *Call, a []value) (value, error) { return okFloat(float64(a[0].Int())) })
		cast(t, tNumeric, Implicit, func(_ *Call, a []value) (value, error) { return intNumeric(a[0].Int()), nil })
		cast(tNumeric, t, Assignment, func(_ *Call, a []value) (value, error) { return numericToInt(t, a[0]) })
		for _, from := range floatTypes {
			cast(from, t, Assignment, func(_ *Call, a []value) (value, error) {
				if x := math.RoundToEven(a[0].Float()); x >= -1<<63 && x < 1<<63 {
					return fitInt(t, int64(x))
				}
				return null, errOutOfRange(t)
			}).rises()
		}
	}
	for t, digits := range map[*types.Type]int{tFloat4: 6, tFloat8: 15} {
		cast(tNumeric, t, Implicit, func(_ *Call, a []value) (value, error) { return t.Parse(a[0].Str(), nil) }).costs(5).rises()
		cast(t, tNumeric, Assignment, func(_ *Call, a []value) (value, error) {
			return tNumeric.Parse(strconv.FormatFloat(a[0].Float(), 'g', digits, 64), nil)
		}).costs(10).rises()
	}
	relabel(tFloat4, tFloat8, Implicit)
	cast(tFloat8, tFloat4, Assignment, func(_ *Call, a []value) (value, error) {
		x := a[0].Float()
		return checkFloat(float64(float32(x)), math.IsInf(x, 0), x == 0)
	})
	relabel(tBool, tInt4, Explicit)
	cast(tInt4, tBool, Explicit, func(_ *Call, a []value) (value, error) { return okBool(a[0].Int() != 0) })
}

func numericToInt(t *types.Type, v value) (value, error) {
	if v == types.NumericNaN {
		return null, pgerr.New(pgerr.FeatureNotSupported, "cannot convert NaN to %s", t.SQLName)
	}
	if !types.IsFiniteNumeric(v) {
		return null, pgerr.New(pgerr.FeatureNotSupported, "cannot convert infinity to %s", t.SQLName)
	}
	v, _ = types.RoundNumeric(v, 0, false)
	n, err := strconv.ParseInt(v.Str(), 10, 64)
	if err != nil {
		return null, errOutOfRange(t)
	}
	return fitInt(t, n)
}

func castsOfOIDs() {
	for _, t := range append(signature{tOID}, objectNames...) {
		if t != tOID {
			relabel(t, tOID, Implicit)
			relabel(tOID, t, Implicit)
		}
		wrap := func(_ *Call, a []value) (value, error) { return types.NewInt(int64(uint32(a[0].Int()))), nil }
		cast(tInt2, t, Implicit, wrap)
		cast(tInt4, t, Implicit, wrap)
		cast(tInt8, t, Implicit, func(_ *Call, a []value) (value, error) {
			if uint64(a[0].Int()) > math.MaxUint32 {
				return null, pgerr.New(pgerr.NumericValueOutOfRange, "OID out of range")
			}
			return a[0], nil
		})
		cast(t, tInt4, Assignment, func(_ *Call, a []value) (value, error) { return okInt(int(int32(a[0].Int()))) })
		relabel(t, tInt8, Assignment)
	}
	relabel(types.RegProc, types.RegProcedure, Implicit)
	relabel(types.RegProcedure, types.RegProc, Implicit)
	for _, t := range (signature{tText, types.Varchar}) {
		cast(t, types.RegClass, Implicit, castThroughText(t, types.RegClass)).stable()
	}
}

func castsOfStrings() {
	varchar, bpchar, char := types.Varchar, types.Bpchar, types.Char
	relabel(tText, varchar, Implicit)
	relabel(varchar, tText, Implicit)
	relabel(tName, tText, Implicit)
	relabel(tName, varchar, Assignment)
	relabel(types.NodeTree, tText, Implicit)
	cast(tName, bpchar, Assignment, firstArg)
	cast(char, tText, Implicit, castThroughText(char, tText))
	for _, t := range (signature{tText, varchar}) {
		cast(t, bpchar, Implicit, firstArg)
		cast(t, tName, Implicit, castThroughText(t, tName))
	}
	for _, t := range (signature{tText, varchar, tName}) {
		cast(bpchar, t, Implicit, func(_ *Call, a []value) (value, error) { return t.Parse(strings.TrimRight(a[0].Str(), " "), nil) })
	}
	for _, t := range (signature{tText, varchar, bpchar}) {
		cast(t, char, Assignment, castThroughText(t, char))
		cast(tBool, t, Assignment, func(_ *Call, a []value) (value, error) { return okStr(strconv.FormatBool(a[0].Bool())) })
	}
	cast(char, tInt4, Explicit, func(_ *Call, a []value) (value, error) { return okInt(int(int8((a[0].Str() + "\x00")[0]))) })
	cast(tInt4, char, Explicit, func(_ *Call, a []value) (value, error) {
		if n := a[0].Int(); n != int64(int8(n)) {
			return null, errOutOfRange(char)
		}
		return char.Decode([]byte{byte(a[0].Int())}, nil)
	})
}
