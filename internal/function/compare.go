package function

import (
	"cmp"
	"slices"

	"github.com/pgknn/pgknn/internal/types"
)

var comparisonSymbols = map[string]Comparison{
	"=": Equal, "<>": NotEqual, "<": Less, "<=": LessOrEqual, ">": Greater, ">=": GreaterOrEqual,
}

// catalogTypes hold what only this server's catalogs and tables give a meaning.
var catalogTypes = signature{types.TID, types.XID, types.OIDVector, types.ACLItem}

// registerComparisons adds the six comparisons that follow left.Compare, in left's schema.
func registerComparisons(left, right *types.Type) {
	for symbol, outcomes := range comparisonSymbols {
		var depends Dependence
		switch {
		case slices.Contains(catalogTypes, left):
			depends = OnSession
		case outcomes == Equal, outcomes == NotEqual:
			depends = OnArguments
		case !left.IsShape() && left != types.Record: // PostGIS orders shapes along a curve, and a row may hold one
			depends = OnOrder
		}
		f := define(&Func{
			Name: symbol, Schema: left.Schema(), Operator: true, Args: signature{left, right}, Result: tBool,
			Traits: Traits{Compare: outcomes, Depends: depends}, Eval: comparer(left, outcomes),
		})
		if left == tGeometry && outcomes == NotEqual {
			f.on(sincePostGIS(3_06_00))
		}
	}
}

func comparer(t *types.Type, outcomes Comparison) evaluator {
	switch t {
	case tAnyArray:
		return func(c *Call, a []value) (value, error) { return okBool(outcomes.Holds(c.Args[0].Compare(a[0], a[1]))) }
	case tInt2, tInt4, tInt8, tOID:
		return func(_ *Call, a []value) (value, error) {
			return okBool(outcomes.Holds(cmp.Compare(a[0].Int(), a[1].Int())))
		}
	case tFloat4, tFloat8:
		return func(_ *Call, a []value) (value, error) {
			return okBool(outcomes.Holds(types.CompareFloats(a[0].Float(), a[1].Float())))
		}
	}
	return func(_ *Call, a []value) (value, error) { return okBool(outcomes.Holds(t.Compare(a[0], a[1]))) }
}

func init() {
	for _, family := range []signature{integerTypes, floatTypes, {tText, tName}} {
		for _, left := range family {
			for _, right := range family {
				registerComparisons(left, right)
			}
		}
	}
	for _, t := range (signature{
		tBool, tOID, tNumeric, tBytea, tAnyArray, types.Bpchar, types.Char, types.UUID,
		types.Record, types.TID, types.XID, types.OIDVector, types.ACLItem,
	}) {
		registerComparisons(t, t)
	}
	operator("=", signature{types.XID, tInt4}, tBool, comparer(tInt8, Equal)).depends(OnSession)
	operator("<>", signature{types.XID, tInt4}, tBool, comparer(tInt8, NotEqual)).depends(OnSession)
	scalar("num_nulls", signature{tAny}, tInt4, func(_ *Call, a []value) (value, error) {
		return okInt(countNulls(a))
	}).pure().variadic().onNull()
	scalar("num_nonnulls", signature{tAny}, tInt4, func(_ *Call, a []value) (value, error) {
		return okInt(len(a) - countNulls(a))
	}).pure().variadic().onNull()
}

func countNulls(values []value) (n int) {
	for _, v := range values {
		if v.IsNull() {
			n++
		}
	}
	return n
}
