package mirror

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/types"
)

// Rival is a function or an operator with a watched name that is not PostgreSQL's,
// PostGIS's or citext's, or that PUBLIC may not run.
type Rival struct {
	Schema, Name string
	Operator     bool
	// Operands has the names of its arguments' types, with "" for a pseudo-type or a domain.
	// The last Defaults of them may be left out, and if it is Variadic the last may repeat.
	Operands []string
	Defaults int
	Variadic bool
	// Restricted marks one from which EXECUTE has been taken.
	Restricted bool
	// Apart marks one that needs a base type of another extension, such as hstore or cube.
	Apart bool
}

// Rival reports whether the upstream, under a search path, might refuse a call or choose
// another function for it, and returns that one's name. It might if the call is not watched.
func (d *Dialect) Rival(call *function.Func, path []string) (name string, found bool) {
	name = upstreamName(call)
	if name == "" {
		return "", false
	}
	found = !d.watched[name] || slices.ContainsFunc(d.Rivals, func(r Rival) bool {
		// A call may have named these schemas, which this engine has too.
		reachable := r.Schema == catalog.PublicSchema || r.Schema == d.postGIS || slices.Contains(path, r.Schema)
		return r.Name == name && (reachable || r.Restricted) && r.MayCapture(call)
	})
	return name, found
}

// HasFunction reports whether the upstream has a function of its own with one of Config.Functions' names.
func (d *Dialect) HasFunction(name string) bool {
	return slices.ContainsFunc(d.Rivals, func(r Rival) bool { return r.Name == name })
}

// upstreamName returns the name of the upstream's function behind a call, or "" if it has none to
// watch. PostGIS names the function of a cast after its result.
func upstreamName(call *function.Func) string {
	if call.Name == "" && call.Result != nil && call.Result.OID >= types.FirstUserOID {
		return call.Result.Name
	}
	return call.Name
}

// MayCapture reports whether the upstream might choose r, or refuse the call because of it, where
// this engine chose f. It takes it that the call has at least one argument with a type, unless r
// takes text, which PostgreSQL prefers for literals.
//
// The choice goes to the most exact matches. So r has a chance only if it has, in some place,
// the type that f has or one that f would have converted:
//
//	f: st_x(geometry)        r: st_x(box2d)          yes, for a box2d
//	f: geometry <-> geometry r: text <-> text        no, although geometry converts to text
//	f: st_srid(geometry)     r: st_srid(topogeometry) no, since no call here has that type
func (r *Rival) MayCapture(f *function.Func) bool {
	switch {
	case r.Name != upstreamName(f) || r.Apart:
		return false
	case r.Restricted:
		return true
	case f.Name == "" || r.Operator != f.Operator || !r.takesAsManyAs(f):
		return false
	case r.Variadic || f.Variadic || len(r.Operands) == 0 || len(f.Args) == 0:
		return true
	}
	contested := 0
	for i := range min(len(r.Operands), len(f.Args)) {
		theirs := types.ByName(r.Operands[i])
		takesLiteral := !r.Operator && theirs != nil && theirs.Category == types.StringCategory
		if r.Operands[i] == "" || takesLiteral || contests(theirs, f.Args[i]) {
			contested++
		}
	}
	if f.Operator && len(f.Args) == 2 && f.Args[0] == f.Args[1] {
		return contested == 2 // a literal is first tried with the other operand's type, which finds f
	}
	return contested > 0 || len(r.Operands) == r.Defaults
}

func (r *Rival) takesAsManyAs(f *function.Func) bool {
	tooFew := !r.Variadic && len(r.Operands) < len(f.Args)-len(f.Defaults)
	tooMany := !f.Variadic && len(r.Operands)-r.Defaults > len(f.Args)
	return !tooFew && !tooMany
}

// contests reports whether a value that ours accepts might suit theirs as well. theirs is nil if it is unknown here.
func contests(theirs, ours *types.Type) bool {
	switch {
	case ours.Category == types.PseudoCategory || theirs == ours:
		return true
	case theirs == nil:
		return false
	case theirs.Category == types.StringCategory && ours.Category != types.StringCategory:
		return false // text converts to a geometry only if it is one, and pg_trgm's operands are not
	case theirs.Category == ours.Category && ours.Category != types.UserCategory:
		return true
	}
	return function.Cast(theirs, ours, function.Implicit) != nil
}

// MayDivert reports whether c, if it is implicit, might make the upstream choose another overload
// than f, or none. An overload for c's result is as good as one that takes any type:
//
//	c: int4 to text    f: anynonarray || text    yes, as 1 || 'x' now fits text || text too
//	c: int4 to text    f: int4 = int4            no, as that is an exact match
func (c Cast) MayDivert(f *function.Func) bool {
	to := types.ByName(c.To)
	for i, ours := range f.Args {
		takesAny := ours == types.Any || ours == types.AnyElement || ours == types.AnyNonArray || ours == types.AnyCompatible
		if takesAny && slices.ContainsFunc(function.All(), func(other *function.Func) bool {
			return other.Name == f.Name && len(other.Args) == len(f.Args) && other.Args[i] == to
		}) {
			return true
		}
	}
	return false
}
