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
				relabel(t, to, Implicit).pure()
			} else if t != to {
				cast(t, to, Assignment, func(_ *Call, a []value) (value, error) {
					return fitInt(to, a[0].Int())
				}).pure()
			}
		}
		cast(t, tFloat4, Implicit, func(_ *Call, a []value) (value, error) {
			return okFloat(float64(float32(a[0].Int())))
		}).pure()
		cast(t, tFloat8, Implicit, func(_ *Call, a []value) (value, error) {
			return okFloat(float64(a[0].Int()))
		}).pure()
		cast(t, tNumeric, Implicit, func(_ *Call, a []value) (value, error) {
			return intNumeric(a[0].Int()), nil
		}).pure()
		cast(tNumeric, t, Assignment, func(_ *Call, a []value) (value, error) { return numericToInt(t, a[0]) }).pure()
		for _, from := range floatTypes {
			cast(from, t, Assignment, func(_ *Call, a []value) (value, error) {
				if x := math.RoundToEven(a[0].Float()); x >= -1<<63 && x < 1<<63 {
					return fitInt(t, int64(x))
				}
				return null, errOutOfRange(t)
			}).pure().rises()
		}
	}
	for t, digits := range map[*types.Type]int{tFloat4: 6, tFloat8: 15} {
		cast(tNumeric, t, Implicit, func(_ *Call, a []value) (value, error) {
			return t.Parse(a[0].Str(), nil)
		}).pure().costs(5).rises()
		cast(t, tNumeric, Assignment, func(c *Call, a []value) (value, error) {
			return tNumeric.Parse(strconv.FormatFloat(a[0].Float(), 'g', digits, 64), c.format())
		}).pure().costs(10).rises()
	}
	relabel(tFloat4, tFloat8, Implicit).pure()
	cast(tFloat8, tFloat4, Assignment, func(_ *Call, a []value) (value, error) {
		x := a[0].Float()
		return checkFloat(float64(float32(x)), math.IsInf(x, 0), x == 0)
	}).pure()
	relabel(tBool, tInt4, Explicit).pure()
	cast(tInt4, tBool, Explicit, func(_ *Call, a []value) (value, error) { return okBool(a[0].Int() != 0) }).pure()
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
		depends := textFormDepends(t) // the OID of an object means nothing in another catalog
		if t != tOID {
			relabel(t, tOID, Implicit).depends(depends)
			relabel(tOID, t, Implicit).depends(depends)
		}
		wrap := func(_ *Call, a []value) (value, error) { return types.NewInt(int64(uint32(a[0].Int()))), nil }
		cast(tInt2, t, Implicit, wrap).depends(depends)
		cast(tInt4, t, Implicit, wrap).depends(depends)
		cast(tInt8, t, Implicit, func(_ *Call, a []value) (value, error) {
			if uint64(a[0].Int()) > math.MaxUint32 {
				return null, pgerr.New(pgerr.NumericValueOutOfRange, "OID out of range")
			}
			return a[0], nil
		}).depends(depends)
		cast(t, tInt4, Assignment, func(_ *Call, a []value) (value, error) {
			return okInt(int(int32(a[0].Int())))
		}).depends(depends)
		relabel(t, tInt8, Assignment).depends(depends)
	}
	relabel(types.RegProc, types.RegProcedure, Implicit).depends(OnSession)
	relabel(types.RegProcedure, types.RegProc, Implicit).depends(OnSession)
	for _, t := range (signature{tText, types.Varchar}) {
		cast(t, types.RegClass, Implicit, castThroughText(t, types.RegClass)).depends(OnSession).stable()
	}
}

func castsOfStrings() {
	varchar, bpchar, char := types.Varchar, types.Bpchar, types.Char
	relabel(tText, varchar, Implicit).pure()
	relabel(varchar, tText, Implicit).pure()
	relabel(tName, tText, Implicit).pure()
	relabel(tName, varchar, Assignment).pure()
	relabel(types.NodeTree, tText, Implicit).depends(OnSession)
	cast(tName, bpchar, Assignment, firstArg).pure()
	cast(char, tText, Implicit, castThroughText(char, tText)).pure().on(since(15))
	for _, t := range (signature{tText, varchar}) {
		cast(t, bpchar, Implicit, firstArg).pure()
		cast(t, tName, Implicit, castThroughText(t, tName)).pure()
	}
	for _, t := range (signature{tText, varchar, tName}) {
		cast(bpchar, t, Implicit, func(_ *Call, a []value) (value, error) {
			return t.Parse(strings.TrimRight(a[0].Str(), " "), nil)
		}).pure()
	}
	for _, t := range (signature{tText, varchar, bpchar}) {
		cast(t, char, Assignment, castThroughText(t, char)).pure().on(since(15))
		cast(tBool, t, Assignment, func(_ *Call, a []value) (value, error) {
			return okStr(strconv.FormatBool(a[0].Bool()))
		}).pure()
	}
	cast(char, tInt4, Explicit, func(_ *Call, a []value) (value, error) {
		return okInt(int(int8((a[0].Str() + "\x00")[0])))
	}).pure().on(since(15))
	cast(tInt4, char, Explicit, func(_ *Call, a []value) (value, error) {
		if n := a[0].Int(); n != int64(int8(n)) {
			return null, errOutOfRange(char)
		}
		return char.Decode([]byte{byte(a[0].Int())}, nil)
	}).pure().on(since(15))
}
