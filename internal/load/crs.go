package load

import (
	"cmp"
	"encoding/json"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/geo"
)

// systemObject describes a reference system, as PROJJSON does or as the "crs" of GeoJSON's 2008 edition.
type systemObject struct {
	Type string
	ID   systemID
	IDs  []systemID

	Source     *systemObject  `json:"source_crs"` // of a BoundCRS
	Components []systemObject // of a CompoundCRS; the first is the horizontal one

	Datum    datum
	Ensemble datum `json:"datum_ensemble"`
	Axes     struct {
		Axis []struct{ Unit json.RawMessage }
	} `json:"coordinate_system"`

	Properties struct { // GeoJSON's
		Name, Href string
		Code       json.RawMessage
	}
}

type systemID struct {
	Authority string
	Code      json.RawMessage // a number or a string
}

type datum struct {
	Ellipsoid struct {
		Major float64 `json:"semi_major_axis"`
	}
}

// wktID matches the identifier of a whole system in well-known text, which comes last.
var wktID = regexp.MustCompile(`(?:ID|AUTHORITY)\["(\w+)",\s*"?(\w+)"?\]\s*\]\s*$`)

// sridOf reads the name of a reference system, or JSON that names or describes
// one. Where there is none it is WGS 84, and where it is unknown, 0.
func sridOf(text string) int32 {
	if text == "" {
		return crs.WGS84
	}
	if text[0] != '{' {
		return sridNamed(unquote(text))
	}
	var system systemObject
	_ = json.Unmarshal([]byte(text), &system) // which passes over a member of another type
	return system.srid()
}

func sridNamed(name string) int32 {
	if id := wktID.FindStringSubmatch(name); id != nil {
		name = id[1] + ":" + id[2]
	}
	srid, _ := crs.Named(name)
	return geo.ClampSRID(int64(srid))
}

func (s *systemObject) srid() int32 {
	names := []string{s.Properties.Name, s.Properties.Href, s.Type + ":" + unquote(string(s.Properties.Code))}
	for _, id := range append(s.IDs, s.ID) {
		names = append(names, id.Authority+":"+unquote(string(id.Code)))
	}
	var named int32
	for _, name := range names {
		if named == 0 {
			named = sridNamed(name)
		}
	}
	_, known := crs.Lookup(named)
	switch {
	case known:
		return named
	case s.Source != nil:
		return s.Source.srid()
	case len(s.Components) > 0:
		return s.Components[0].srid()
	case s.inDegreesOnEarth():
		return crs.WGS84
	}
	return named
}

// inDegreesOnEarth reports whether distances in s are those of WGS 84, to 2 parts in 10,000.
func (s *systemObject) inDegreesOnEarth() bool {
	major := max(s.Datum.Ellipsoid.Major, s.Ensemble.Ellipsoid.Major)
	onEarth := major == 0 || isEarth(major)
	degrees := len(s.Axes.Axis) == 0 || string(s.Axes.Axis[0].Unit) == `"degree"`
	return s.Type == "GeographicCRS" && onEarth && degrees
}

var (
	// wktHorizontal matches the start of a system in WKT 2 that may be part of a compound or a bound one.
	wktHorizontal = regexp.MustCompile(`\b(PROJ|GEOG|GEOD|ENG)CRS\["([^"]*)`)
	wktEllipsoid  = regexp.MustCompile(`ELLIPSOID\["[^"]*",([\d.]+)`)
	wktDegrees    = regexp.MustCompile(`PRIMEM\["[^"]*",0,.*ORDER\[1\],\s*ANGLEUNIT\["[Dd]egree"`)
)

// sridOfWKT reads a system in WKT 2. The SRID of one that has no code is 0, unless it
// is much like WGS 84. It fails where the text stands for no system at all.
func sridOfWKT(text string) (srid int32, ok bool) {
	found := wktHorizontal.FindStringSubmatchIndex(text)
	if found == nil || strings.HasPrefix(text[found[4]:], "Undefined") {
		return 0, false
	}
	horizontal := firstWKTNode(text[found[0]:])
	named := cmp.Or(sridNamed(text), sridNamed(horizontal))
	if _, known := crs.Lookup(named); known {
		return named, true
	}
	ellipsoid := wktEllipsoid.FindStringSubmatch(horizontal)
	if strings.HasPrefix(horizontal, "GEO") && ellipsoid != nil && wktDegrees.MatchString(horizontal) {
		if major, _ := strconv.ParseFloat(ellipsoid[1], 64); isEarth(major) {
			return crs.WGS84, true
		}
	}
	return named, true
}

// firstWKTNode returns text up to the bracket that closes its first one.
func firstWKTNode(text string) string {
	depth, quoted := 0, false
	for i, c := range text {
		switch {
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '[':
			depth++
		case c == ']' && depth == 1:
			return text[:i+1]
		case c == ']':
			depth--
		}
	}
	return text
}

// isEarth reports whether a radius is that of WGS 84, to 2 parts in 10,000.
func isEarth(major float64) bool { return math.Abs(major/crs.SpheroidOf(crs.WGS84).Major-1) < 2e-4 }
