package load

import (
	"encoding/json"
	"math"
	"regexp"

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
	onEarth := major == 0 || math.Abs(major/crs.SpheroidOf(crs.WGS84).Major-1) < 2e-4
	degrees := len(s.Axes.Axis) == 0 || string(s.Axes.Axis[0].Unit) == `"degree"`
	return s.Type == "GeographicCRS" && onEarth && degrees
}
