package function

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/types"
)

// A gateway may run a function only where it gives what the upstream would. An entry
// says so in up to three steps, each narrower than the one before:
//
//	postgis("st_x", …).pure()                        every upstream, every value
//	scalar("date_bin", …).pure().on(since(14))       some upstreams: see AgreesWith
//	scalar("upper", …).depends(OnLetters).when(…)    some values: else ErrDiffers
//
// TestAgreesWithUpstreams holds each declaration against real servers.

// Upstream describes the database behind a gateway. It does not change once it is in use.
type Upstream struct {
	Version int // as server_version_num: 150004 for 15.4
	PostGIS int // written likewise, 30302 for 3.3.2, or 0 if it is not installed
	// Extensions has those that are installed, by name.
	Extensions map[string]Extension

	// These describe the default collation.
	Provider Provider
	Locale   string // datlocale or daticulocale, or datcollate under Libc
	CType    string // datctype
}

// Extension is a row of pg_extension.
type Extension struct{ Version, Schema string }

// Provider is the library behind a collation, as in pg_database.datlocprovider.
type Provider string

// The providers. Before PostgreSQL 15 a database always has Libc.
const (
	Libc    Provider = "c"
	ICU     Provider = "i"
	Builtin Provider = "b"
)

// The oldest versions that are tested. Nothing is taken to agree with an older one.
const (
	oldestVersion = 13_00_00
	oldestPostGIS = 3_01_00
)

// ErrDiffers is the result of a call for whose arguments Env.Upstream might give another answer.
var ErrDiffers = types.ErrDiffers

// AgreesWith reports whether u has f, chooses it for the same calls, and gives the same value
// whenever f gives one. Those calls that fail here, with ErrDiffers or otherwise, are u's to answer.
// The caller must see to the rest of f.Depends: all but OnLetters of the default collation.
func (f *Func) AgreesWith(u *Upstream) bool {
	switch {
	case f.Depends == 0, f.Depends&OnSession != 0, f.Own, u.Version < oldestVersion, f.LacksPROJ():
		return false
	case f.Extension != "" && !u.hasBesidePostGIS(f.Extension):
		return false
	case f.Schema == "public" && u.PostGIS < oldestPostGIS:
		return false
	case before(14)(u) && slices.ContainsFunc(f.Args, isAnyCompatible): // these took one exact type
		return false
	case f.Depends&OnLetters != 0 && u.alphabet() == otherLetters:
		return false
	}
	return f.upstreams == nil || f.upstreams(u)
}

// LacksPROJ reports whether f is a distance on the spheroid whose last digits, without PROJ, are not PostGIS's.
func (f *Func) LacksPROJ() bool {
	onSpheroid := (f.Spatial == Distance && f.Metric == Spheroid) || f.Operation == SpheroidLength
	return onSpheroid && !proj.HasGeodesics()
}

func isAnyCompatible(t *types.Type) bool {
	return t == types.AnyCompatible || t == types.AnyCompatibleArray
}

// hasBesidePostGIS reports whether u has an extension in the schema of PostGIS, where this engine has it.
func (u *Upstream) hasBesidePostGIS(name string) bool {
	extension, ok := u.Extensions[name]
	return ok && extension.Schema == u.Extensions["postgis"].Schema
}

// An upstreamTest picks out some upstreams.
type upstreamTest = func(u *Upstream) bool

// since and before take a major version of PostgreSQL.
func since(major int) upstreamTest {
	return func(u *Upstream) bool { return u.Version/1_00_00 >= major }
}

func before(major int) upstreamTest {
	return func(u *Upstream) bool { return u.Version/1_00_00 < major }
}

// sincePostGIS takes a version such as 3_04_00.
func sincePostGIS(version int) upstreamTest {
	return func(u *Upstream) bool { return u.PostGIS >= version }
}

// pure declares that f depends on its arguments alone.
func (f *Func) pure() *Func { return f.depends(OnArguments) }

// depends declares what f depends on, besides its arguments.
func (f *Func) depends(on Dependence) *Func {
	f.Depends = on
	return f
}

// own declares that PostgreSQL and PostGIS lack f.
func (f *Func) own() *Func {
	f.Own = true
	return f
}

// on narrows the upstreams that f agrees with.
func (f *Func) on(test upstreamTest) *Func {
	earlier := f.upstreams
	f.upstreams = func(u *Upstream) bool { return test(u) && (earlier == nil || earlier(u)) }
	return f
}

// A condition reports whether c.Env.Upstream, which is not nil, gives our answer for these arguments.
type condition = func(c *Call, a []value) bool

// upstream returns nil outside a gateway.
func (c *Call) upstream() *Upstream {
	if c == nil || c.Env == nil {
		return nil
	}
	return c.Env.Upstream
}

// when makes f return ErrDiffers in a gateway, unless its arguments meet a condition.
func (f *Func) when(agrees condition) *Func {
	eval, rows, start := f.Eval, f.Rows, f.NewAggregate
	switch {
	case eval != nil:
		f.Eval = func(c *Call, a []value) (value, error) {
			if c.upstream() != nil && !agrees(c, a) {
				return null, ErrDiffers
			}
			return eval(c, a)
		}
	case rows != nil:
		f.Rows = func(c *Call, a []value) (RowSource, error) {
			if c.upstream() != nil && !agrees(c, a) {
				return nil, ErrDiffers
			}
			return rows(c, a)
		}
	default:
		f.NewAggregate = func(c *Call) Aggregate {
			if c.upstream() == nil {
				return start(c)
			}
			return &conditionalAggregate{Aggregate: start(c), call: c, agrees: agrees}
		}
	}
	return f
}

type conditionalAggregate struct {
	Aggregate
	call   *Call
	agrees condition
}

func (g *conditionalAggregate) Add(a []value) error {
	if !g.agrees(g.call, a) {
		return ErrDiffers
	}
	return g.Aggregate.Add(a)
}

// upstreamBefore reports whether this is a gateway, and its PostgreSQL is older than a major version.
func (c *Call) upstreamBefore(major int) bool {
	return c.upstream() != nil && before(major)(c.upstream())
}

// moderateFloats is the condition that the arguments, which are floats, are far from overflow even when squared.
func moderateFloats(_ *Call, a []value) bool {
	return !slices.ContainsFunc(a, func(v value) bool { return !(math.Abs(v.Float()) < 1e70) })
}

// either returns the condition that the upstream passes a test, or else the arguments meet a condition.
func either(test upstreamTest, agrees condition) condition {
	return func(c *Call, a []value) bool { return test(c.Env.Upstream) || agrees(c, a) }
}
