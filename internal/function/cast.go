package function

import (
	"cmp"
	"slices"
	"strings"
	"sync"

	"github.com/pgknn/pgknn/internal/types"
)

// CastContext says where a cast may be applied. Each allows the casts of those before it.
type CastContext uint8

// The contexts.
const (
	Implicit   CastContext = iota // in any expression
	Assignment                    // when a value is stored
	Explicit                      // only when it is written
)

// Conversion is a cast from Func.Args[0] to Func.Result, and the first context that allows it.
type Conversion struct {
	Func    *Func
	Context CastContext
}

type typePair struct{ from, to *types.Type }

var (
	// conversions are the registered casts.
	conversions = map[typePair]Conversion{}
	// derivedConversions keeps the others by typePair, and modifierFuncs keeps
	// ApplyModifier's by type, so that equal expressions have the same Func.
	derivedConversions, modifierFuncs sync.Map
)

// registerCast adds f as the cast from its argument's type to its result's.
func registerCast(context CastContext, f *Func) {
	f.Name = cmp.Or(f.Name, f.Result.Name)
	conversions[typePair{f.Args[0], f.Result}] = Conversion{f, context}
}

// cast registers an immutable cast.
func cast(from, to *types.Type, context CastContext, eval evaluator) *Func {
	f := &Func{Args: signature{from}, Result: to, Eval: eval}
	registerCast(context, f)
	return f
}

// relabel registers a cast that keeps the Value and its order.
func relabel(from, to *types.Type, context CastContext) *Func {
	f := cast(from, to, context, firstArg)
	f.Relabel = true
	return f
}

// Conversions returns the registered casts, for pg_cast.
func Conversions() []Conversion {
	all := make([]Conversion, 0, len(conversions))
	for _, c := range conversions {
		all = append(all, c)
	}
	slices.SortFunc(all, func(a, b Conversion) int {
		return cmp.Or(cmp.Compare(a.Func.Args[0].OID, b.Func.Args[0].OID), cmp.Compare(a.Func.Result.OID, b.Func.Result.OID))
	})
	return all
}

// Cast returns the function of one argument that converts from one type to
// another, or nil if the context allows none. Besides the registered casts it
// gives a Relabel from a type to itself, casts between arrays, and casts through
// text: from unknown implicitly, to a string type on assignment, and from one explicitly.
func Cast(from, to *types.Type, context CastContext) *Func {
	if c := conversion(from, to); c.Context <= context {
		return c.Func
	}
	return nil
}

func castsImplicitly(from, to *types.Type) bool {
	return from == to || from == types.Unknown || Cast(from, to, Implicit) != nil
}

func conversion(from, to *types.Type) Conversion {
	pair := typePair{from, to}
	if c, ok := conversions[pair]; ok {
		return c
	}
	c, ok := derivedConversions.Load(pair)
	if !ok {
		c, _ = derivedConversions.LoadOrStore(pair, deriveConversion(from, to))
	}
	return c.(Conversion)
}

func deriveConversion(from, to *types.Type) Conversion {
	if c, found := citextCast(from, to); found {
		return c
	}
	f := &Func{Name: to.Name, Args: signature{from}, Result: to}
	context := Implicit
	switch {
	case from == to:
		f.Eval, f.Relabel = firstArg, true
		return Conversion{f.pure(), Implicit}
	case from.Elem != nil && to.IsArray():
		each := conversion(from.Elem, to.Elem)
		if each.Func == nil {
			return each
		}
		f.Volatility, f.Cost, f.Eval = each.Func.Volatility, 10*max(1, each.Func.Cost), castElements(each.Func)
		f.Schema, f.Depends, f.upstreams = each.Func.Schema, each.Func.Depends, each.Func.upstreams
		f.Extension = each.Func.Extension
		return Conversion{f, each.Context}
	case from == types.Unknown:
	case to.Category == types.StringCategory:
		context = Assignment
	case from.Category == types.StringCategory:
		context = Explicit
	default:
		return Conversion{}
	}
	if dependsOnSession(from) || dependsOnSession(to) {
		f.Volatility = Stable
	}
	f.Cost, f.Eval = 10, castThroughText(from, to)
	f.Depends = textFormDepends(from) | textFormDepends(to)
	if isOfExtension(from) || isOfExtension(to) {
		f.Depends = 0 // the upstream may lack the type
	}
	if cmp.Or(from.Elem, from) == types.Char || cmp.Or(to.Elem, to) == types.Char {
		f.on(since(15)) // which first wrote a byte above 127 in octal
	}
	if f.Depends&OnZone != 0 && from.Category == types.StringCategory {
		f.when(namesNoMoment)
	}
	return Conversion{f, context}
}

func castElements(each *Func) evaluator {
	return func(c *Call, a []value) (value, error) {
		inner, arg := &Call{Env: c.Env, Args: each.Args, Result: each.Result}, make([]value, 1)
		return types.MapElements(each.Args[0], each.Result, a[0], func(e value) (value, error) {
			arg[0] = e
			return each.Eval(inner, arg)
		})
	}
}

func castThroughText(from, to *types.Type) evaluator {
	if from.Category == types.StringCategory {
		return func(c *Call, a []value) (value, error) { return to.Parse(a[0].Str(), c.format()) }
	}
	return func(c *Call, a []value) (value, error) { return to.Parse(from.Text(a[0], c.format()), c.format()) }
}

// dependsOnSession reports whether t's text form depends on a types.Format.
func dependsOnSession(t *types.Type) bool {
	if t.Elem != nil {
		t = t.Elem
	}
	return t.Category == types.DateTimeCategory || t == types.Record || t == tFloat4 || t == tFloat8 || slices.Contains(objectNames, t)
}

func isOfExtension(t *types.Type) bool {
	t = cmp.Or(t.Elem, t)
	return t == types.Cube || t == types.Earth
}

// textFormDepends returns what reading or writing the text of a t depends on.
func textFormDepends(t *types.Type) Dependence {
	t = cmp.Or(t.Elem, t)
	switch {
	case slices.Contains(objectNames, t), slices.Contains(catalogTypes, t):
		return OnSession
	case t.Category == types.DateTimeCategory, t == types.Record:
		return OnTextForms | OnZone
	case t == tInterval, t == tBytea, t == tFloat4, t == tFloat8, t == types.Point:
		return OnTextForms
	}
	return OnArguments
}

// namesNoMoment is the condition that a text has no word such as "today", which is read from the clock.
func namesNoMoment(_ *Call, a []value) bool {
	text := lowerASCII(a[0].Str())
	return !slices.ContainsFunc([]string{"now", "today", "tomorrow", "yesterday"}, func(word string) bool {
		return strings.Contains(text, word)
	})
}

// ApplyModifier returns the function that makes a value of t fit a modifier, or
// nil if t takes none. Its arguments are the value, the packed modifier as an
// integer, and a boolean that is true in an explicit cast.
func ApplyModifier(t *types.Type) *Func {
	if t.Modifier == nil {
		return nil
	}
	f, _ := modifierFuncs.LoadOrStore(t, &Func{
		Name: t.Name, Args: signature{t, tInt4, tBool}, Result: t, Traits: Traits{Depends: OnArguments},
		Eval: func(_ *Call, a []value) (value, error) { return t.Modifier.Apply(a[0], int32(a[1].Int()), a[2].Bool()) },
	})
	return f.(*Func)
}
