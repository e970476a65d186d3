package sql

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

var pure = function.Traits{Depends: function.OnArguments}

// These functions have no name in SQL. Only the binder calls them.
var (
	// rowNullTest is IS NULL of a record if its second argument is true, and else IS NOT NULL.
	rowNullTest = &function.Func{
		Name: "row_is_null", Args: []*types.Type{types.Record, types.Bool}, Result: types.Bool, CallOnNull: true,
		Traits: pure,
		Eval: func(_ *function.Call, a []types.Value) (types.Value, error) {
			if a[0].IsNull() {
				return a[1], nil
			}
			differs := func(f types.Field) bool { return f.Value.IsNull() != a[1].Bool() }
			return types.NewBool(!slices.ContainsFunc(types.Fields(a[0]), differs)), nil
		},
	}

	// pointCoordinate is point[0] and point[1].
	pointCoordinate = &function.Func{
		Name: "coordinate", Args: []*types.Type{types.Geometry, types.Int4}, Result: types.Float8,
		Traits: pure,
		Eval: func(_ *function.Call, a []types.Value) (types.Value, error) {
			x, y, ok := geo.PointXY(a[0].Str())
			if i := a[1].Int(); ok && (i == 0 || i == 1) {
				return types.NewFloat([]float64{x, y}[i]), nil
			}
			return types.Null, nil
		},
	}

	// nameByte is name[i]. A name is padded with zeros to the length of its type.
	nameByte = &function.Func{
		Name: "byte", Args: []*types.Type{types.Name, types.Int4}, Result: types.Char,
		Traits: pure,
		Eval: func(_ *function.Call, a []types.Value) (types.Value, error) {
			name, i := a[0].Str(), int(a[1].Int())
			if i < 0 || i >= int(types.Name.Len) {
				return types.Null, nil
			}
			return types.NewStr(name[min(i, len(name)):min(i+1, len(name))]), nil
		},
	}

	// pointOrGeometry reads the target of a search on a point column: '(1,2)' or 'POINT(1 2)'.
	pointOrGeometry = &function.Func{
		Name: "geometry", Args: []*types.Type{types.Text}, Result: types.Geometry,
		Traits: pure,
		Eval: func(_ *function.Call, a []types.Value) (types.Value, error) {
			text := strings.TrimSpace(a[0].Str())
			if strings.Contains(text, ",") && strings.IndexByte("(+-.0123456789", text[0]) >= 0 {
				return types.Point.Parse(text, nil)
			}
			return types.Geometry.Parse(text, nil)
		},
	}

	// oneValue is an ordinary expression in FROM.
	oneValue = &function.Func{
		Name: "value", Args: []*types.Type{types.AnyElement}, Result: types.AnyElement, CallOnNull: true,
		Traits: pure,
		Eval:   func(_ *function.Call, a []types.Value) (types.Value, error) { return a[0], nil },
	}

	// anyValue is an aggregate for a column that has one value in each group.
	anyValue = &function.Func{
		Name: "any_value", Args: []*types.Type{types.AnyElement}, Result: types.AnyElement,
		Traits:       pure,
		NewAggregate: func(*function.Call) function.Aggregate { return &lastValue{} },
	}
)

type lastValue struct{ v types.Value }

func (l *lastValue) Add(args []types.Value) error { l.v = args[0]; return nil }
func (l *lastValue) Result() (types.Value, error) { return l.v, nil }
