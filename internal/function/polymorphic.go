package function

import (
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func polymorphic(t *types.Type) bool {
	switch t {
	case types.Any, types.AnyElement, types.AnyArray, types.AnyNonArray,
		types.AnyCompatible, types.AnyCompatibleArray, types.AnyCompatibleNonArray:
		return true
	}
	return false
}

// binding is what the two families of polymorphic types stand for in one call.
type binding struct {
	element    *types.Type // nil if every such argument is unknown
	compatible *types.Type
	err        error // why resolve failed
}

// bind reports false if the arguments disagree about the polymorphic types.
func bind(params, args signature) (b binding, ok bool) {
	var compatible signature
	for i, param := range params {
		t := args[i]
		if t == types.Unknown {
			continue
		}
		switch param {
		case types.AnyArray, types.AnyCompatibleArray:
			t = t.Elem
		case types.AnyNonArray, types.AnyCompatibleNonArray:
			if t.Elem != nil {
				t = nil
			}
		}
		if t == nil {
			return b, false
		}
		switch param {
		case types.AnyElement, types.AnyArray, types.AnyNonArray:
			if b.element != nil && b.element != t {
				return b, false
			}
			b.element = t
		case types.AnyCompatible, types.AnyCompatibleArray, types.AnyCompatibleNonArray:
			compatible = append(compatible, t)
		}
	}
	var err error
	b.compatible, err = CommonType("argument", compatible)
	return b, err == nil
}

// resolve returns the type that t stands for.
func (b *binding) resolve(t *types.Type) *types.Type {
	actual := b.element
	switch t {
	case types.Any:
		return types.Text
	case types.AnyCompatible, types.AnyCompatibleArray, types.AnyCompatibleNonArray:
		actual = b.compatible
	case types.AnyElement, types.AnyArray, types.AnyNonArray:
	default:
		return t
	}
	switch {
	case actual == nil:
		b.err = pgerr.New(pgerr.DatatypeMismatch, "could not determine polymorphic type because input has type unknown")
	case t == types.AnyArray || t == types.AnyCompatibleArray:
		array, err := ArrayType(actual)
		if err != nil {
			b.err = err
		}
		return array
	}
	return actual
}

// ArrayType returns the type of an array of elem.
func ArrayType(elem *types.Type) (*types.Type, error) {
	if elem.Array == nil {
		return nil, pgerr.New(pgerr.UndefinedObject, "could not find array type for data type %s", elem.SQLName)
	}
	return elem.Array, nil
}

// CommonType returns the type to which the branches of a construct ("CASE",
// "UNION", "VALUES"…) are all cast, implicitly. It is text if all are unknown.
func CommonType(construct string, list []*types.Type) (*types.Type, error) {
	common := types.Unknown
	for _, t := range list {
		switch {
		case t == types.Unknown || t == common:
		case common == types.Unknown:
			common = t
		case t.Category != common.Category:
			return nil, pgerr.New(pgerr.DatatypeMismatch, "%s types %s and %s cannot be matched", construct, common.SQLName, t.SQLName)
		case !common.Preferred && castsImplicitly(common, t) && !castsImplicitly(t, common):
			common = t
		}
	}
	if common == types.Unknown {
		return types.Text, nil
	}
	for _, t := range list {
		if !castsImplicitly(t, common) {
			return nil, pgerr.New(pgerr.CannotCoerce, "%s could not convert type %s to %s", construct, t.SQLName, common.SQLName)
		}
	}
	return common, nil
}
