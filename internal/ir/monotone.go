package ir

import (
	"math"

	"github.com/pgknn/pgknn/internal/types"
)

// RisesWith returns the innermost expression by which e can be put in order: e
// never falls as that one rises, and is NULL just when it is. For
// round(x / 1000) that is x, and often it is e itself.
func RisesWith(e Expr) Expr {
	call, ok := e.(*Call)
	if !ok {
		return e
	}
	if call.Func.Rises && (len(call.Args) == 1 || isValue(call.Args[1])) {
		return RisesWith(call.Args[0])
	}
	for i := range call.Func.Scales {
		if factor, ok := call.Args[1-i].(*Const); ok && isScale(factor.Value) {
			return RisesWith(call.Args[i])
		}
	}
	return e
}

func isValue(e Expr) bool {
	c, ok := e.(*Const)
	return ok && !c.Value.IsNull()
}

// isScale reports whether a float is positive and finite.
func isScale(v types.Value) bool { return !v.IsNull() && v.Float() > 0 && v.Float() <= math.MaxFloat64 }
