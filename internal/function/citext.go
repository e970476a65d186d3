package function

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/types"
)

// citextOnlyUpstream are the other names that the extension overloads. Without this
// list, a call of one would resolve to the function of text, which heeds case.
var citextOnlyUpstream = []string{
	"<", "<=", ">", ">=", "~<~", "~<=~", "~>~", "~>=~", "min", "max",
	"regexp_match", "regexp_matches", "regexp_replace", "regexp_split_to_array", "regexp_split_to_table",
	"replace", "split_part", "strpos", "translate",
}

// costCitext is that of comparing two values in lower case.
const costCitext = 8

// citextOverloads returns the extension's equality and its pattern matching.
func citextOverloads(t *types.Type) (all []*Func) {
	// These do not declare Compare, which would let a hash or a B-tree of the bytes stand in for them.
	for symbol, wanted := range map[string]bool{"=": true, "<>": false} {
		f := &Func{Name: symbol, Operator: true, Args: signature{t, t}, Result: tBool, Cost: costCitext}
		f.Eval = func(c *Call, a []value) (value, error) {
			switch {
			case a[0] == a[1]:
				return okBool(wanted)
			case c.upstream() != nil && !plainLetters(c, a):
				return null, ErrDiffers
			}
			// Among plain letters, two that fold alike have the same lower case.
			return okBool(strings.EqualFold(a[0].Str(), a[1].Str()) == wanted)
		}
		all = append(all, f.depends(OnLetters))
	}
	// Each way to match is the one of text that ignores case.
	for _, symbol := range []string{"~", "!~", "~~", "!~~"} {
		ofText := exact(candidates(operators[symbol+"*"], "", 2, nil), signature{tText, tText})[0].f
		for _, pattern := range (signature{t, tText}) {
			for _, name := range []string{symbol, symbol + "*"} {
				f := *ofText
				f.OID, f.Schema, f.Name, f.Args = 0, "", name, signature{t, pattern}
				all = append(all, &f)
			}
		}
	}
	return all
}

// citextCast returns the cast that the extension makes between two types, unless it is as one through text.
func citextCast(from, to *types.Type) (c Conversion, found bool) {
	f := &Func{Name: to.Name, Args: signature{from}, Result: to, Eval: firstArg}
	switch {
	case from.Elem != nil || to.Elem != nil:
	case from.Kind == types.Citext && (to == tText || to == types.Varchar):
		return Conversion{f.pure(), Implicit}, true
	case to.Kind == types.Citext && slices.Contains(signature{types.Bpchar, tBool}, from):
		f.Eval = func(c *Call, a []value) (value, error) { return okStr(c.castToText(a, 0)) }
		return Conversion{f.pure(), Assignment}, true
	}
	return Conversion{}, false
}

// GroupingType returns the type whose AppendKey puts the values of t in groups. That is t, but for
// citext. differs is called for each value that the upstream might put in another group.
func GroupingType(t *types.Type, env *Env, differs func()) *types.Type {
	if t.Kind != types.Citext || t.Elem != nil {
		return t
	}
	grouping, call := *t, &Call{Env: env, Args: signature{t}}
	grouping.AppendKey = func(dst []byte, v value) []byte {
		if call.upstream() != nil && (!lettersAreKnown(env.Upstream) || !plainLetters(call, []value{v})) {
			differs()
		}
		return t.AppendKey(dst, types.NewStr(strings.ToLower(v.Str())))
	}
	return &grouping
}

func lettersAreKnown(u *Upstream) bool { return u.alphabet() != otherLetters }
