package function

import (
	"slices"
	"sync"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// The functions and operators of an upstream's enums and citext. They are not in the
// registry: a call meets them only if it has an argument of their type.

// ownOverloads keeps those of each type, so that equal expressions have the same Func.
var ownOverloads sync.Map

// OverloadsOf returns the functions and operators that come with an adopted type. The caller must not change them.
func OverloadsOf(t *types.Type) []*Func {
	if t.Elem != nil || (t.Kind != types.Enum && t.Kind != types.Citext) {
		return nil
	}
	kept, found := ownOverloads.Load(t)
	if !found && t.Kind == types.Enum {
		kept, _ = ownOverloads.LoadOrStore(t, enumOverloads(t))
	} else if !found {
		kept, _ = ownOverloads.LoadOrStore(t, citextOverloads(t))
	}
	return kept.([]*Func)
}

// withAdopted returns the registered overloads of a name, and those that come with the arguments' types.
func withAdopted(registered []*Func, schema, name string, args signature) ([]*Func, error) {
	all := slices.Clip(registered)
	for i, t := range args {
		// The binder knows citext's schema, and names none if that is searched.
		if t.Kind == types.Registered || slices.Contains(args[:i], t) || (t.Kind == types.Citext && schema != "") {
			continue
		}
		if t.Kind == types.Citext && slices.Contains(citextOnlyUpstream, name) {
			return nil, pgerr.Unsupported("%s of citext", name)
		}
		for _, f := range OverloadsOf(t) {
			if f.Name == name {
				all = append(all, f)
			}
		}
	}
	return all, nil
}

// enumOverloads returns what pg_catalog has for anyenum.
func enumOverloads(t *types.Type) (all []*Func) {
	for symbol, outcomes := range comparisonSymbols {
		all = append(all, &Func{
			Name: symbol, Schema: "pg_catalog", Operator: true, Args: signature{t, t}, Result: tBool,
			Traits: Traits{Compare: outcomes, Depends: OnArguments}, Eval: comparer(tInt4, outcomes),
		})
	}
	for name, sign := range map[string]int{"min": -1, "max": 1} {
		all = append(all, &Func{
			Name: name, Schema: "pg_catalog", Args: signature{t}, Result: t,
			Traits:       Traits{Extreme: sign, Depends: OnArguments},
			NewAggregate: func(*Call) Aggregate { return &extremum{t: t, sign: sign} },
		})
	}
	return all
}
