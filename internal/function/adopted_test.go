package function

import (
	"errors"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/types"
)

var (
	testEnum = types.NewEnum(types.Identity{OID: 20001, ArrayOID: 20000, Name: "mood", ArrayName: "_mood"},
		[]string{"z", "a"})
	testCitext = types.NewCitext(types.Identity{OID: 20003, ArrayOID: 20002, Name: "citext", ArrayName: "_citext"})
)

func TestOperatorsOfAdoptedTypes(t *testing.T) {
	for _, c := range []struct {
		schema, symbol string
		given, chosen  signature // chosen is nil for an error
	}{
		{"", "<", signature{testEnum, types.Unknown}, signature{testEnum, testEnum}},
		{"pg_catalog", "=", signature{types.Unknown, testEnum}, signature{testEnum, testEnum}},
		{"", "=", signature{testEnum, tText}, nil},
		{"", "~~", signature{testEnum, types.Unknown}, nil},
		{"", "=", signature{testCitext, types.Unknown}, signature{testCitext, testCitext}},
		{"", "=", signature{testCitext, tText}, signature{tText, tText}},
		{"", "=", signature{testCitext, types.Varchar}, signature{tText, tText}},
		{"pg_catalog", "=", signature{testCitext, testCitext}, signature{tText, tText}},
		{"", "~~", signature{testCitext, types.Varchar}, signature{testCitext, tText}},
		{"", "~~", signature{tText, testCitext}, signature{tText, tText}},
		{"", "<", signature{testCitext, types.Unknown}, nil},
	} {
		var chosen signature
		if m, err := ResolveOperator(c.schema, c.symbol, c.given[0], c.given[1]); err == nil {
			chosen = m.Args
		}
		if !slices.Equal(chosen, c.chosen) {
			t.Errorf("%s on (%s) takes (%s)", c.symbol, typeList(c.given, nil), typeList(chosen, nil))
		}
	}
}

func TestCitextLeavesDisputedLettersUpstream(t *testing.T) {
	equals, _ := ResolveOperator("", "=", testCitext, testCitext)
	for _, c := range []struct {
		ctype, a, b    string
		equal, differs bool
	}{
		{"en_US.UTF-8", "Éclair", "éCLAIR", true, false},
		{"en_US.UTF-8", "eclair", "éclair", false, false},
		{"en_US.UTF-8", "İ", "i", false, true},
		{"en_US.UTF-8", "ß", "ß", true, false},
		{"C", "É", "é", false, true},
		{"C", "E", "e", true, false},
	} {
		call := &Call{Env: &Env{Upstream: &Upstream{Provider: Libc, CType: c.ctype}}, Args: equals.Args}
		v, err := equals.Func.Eval(call, []value{types.NewStr(c.a), types.NewStr(c.b)})
		if v.Bool() != c.equal || errors.Is(err, ErrDiffers) != c.differs {
			t.Errorf("%s = %s in %s: %v, %v", c.a, c.b, c.ctype, v.Bool(), err)
		}
	}
}
