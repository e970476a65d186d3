// Package crs knows coordinate reference systems by their SRIDs: which are
// geographic, what their units are, and on which spheroid they lie. It converts
// no coordinates.
package crs

import (
	"cmp"
	_ "embed"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
)

// The systems that pgknn knows by name.
const (
	WGS84       int32 = 4326
	WebMercator int32 = 3857
)

// A System is what is known of an SRID. The zero System is an unknown one.
type System struct {
	// Geographic is set if x and y are longitude and latitude.
	Geographic bool
	// Unit is the size of one unit of x and y: in degrees if the system is
	// geographic, and otherwise in metres.
	Unit float64
	// Spheroid is that of a geographic system.
	Spheroid Spheroid
}

// A Spheroid is the figure of the Earth, or of another body, by its radii in metres.
type Spheroid struct{ Major, Minor float64 }

// Radius returns the radius of the sphere that stands for s, as in PostGIS.
func (s Spheroid) Radius() float64 { return (2*s.Major + s.Minor) / 3 }

// Flattening returns by what share the polar radius is the shorter.
func (s Spheroid) Flattening() float64 { return (s.Major - s.Minor) / s.Major }

var wgs84 = System{Geographic: true, Unit: 1, Spheroid: Spheroid{6378137, 6356752.314245179}}

// Lookup returns the system of an SRID, and whether it is known. 0 is not.
func Lookup(srid int32) (System, bool) {
	switch srid {
	case WGS84:
		return wgs84, true
	case 0:
		return System{}, false
	}
	all := spans()
	i, _ := slices.BinarySearchFunc(all, srid, func(s span, srid int32) int { return cmp.Compare(s.last, srid) })
	if i == len(all) || all[i].first > srid {
		return System{}, false
	}
	return *all[i].system, true
}

// IsGeographic reports whether x and y are longitude and latitude, in any unit.
func IsGeographic(srid int32) bool {
	system, _ := Lookup(srid)
	return system.Geographic
}

// InDegrees reports whether x and y are longitude and latitude in degrees. A few
// geographic systems use grads.
func InDegrees(srid int32) bool {
	system, _ := Lookup(srid)
	return system.Geographic && system.Unit == 1
}

// SpheroidOf returns the spheroid of a geographic SRID, and that of WGS 84 for any other.
func SpheroidOf(srid int32) Spheroid {
	system, _ := Lookup(srid)
	if !system.Geographic {
		return wgs84.Spheroid
	}
	return system.Spheroid
}

var (
	codeName = regexp.MustCompile(`(?i)(?:^|[:/])(?:EPSG|ESRI|SRID)(?:[:/.\d]*[:/])(\d{1,6})$`)
	ogcName  = regexp.MustCompile(`(?i)(?:^|[:/])CRS:?(84h?|83|27)$`)
	ogcSRIDs = map[string]int32{"84": WGS84, "84h": WGS84, "83": 4269, "27": 4267}
)

// Named returns the SRID of a name such as "EPSG:3857", "urn:ogc:def:crs:EPSG::6668",
// "http://www.opengis.net/def/crs/EPSG/0/4326" or "OGC:CRS84". The SRID need not be known.
func Named(name string) (srid int32, ok bool) {
	if found := ogcName.FindStringSubmatch(name); found != nil {
		return ogcSRIDs[strings.ToLower(found[1])], true
	}
	found := codeName.FindStringSubmatch(name)
	if found == nil {
		return 0, false
	}
	return int32(number(found[1])), true
}

// A span is a range of SRIDs whose systems are alike.
type span struct {
	first, last int32
	system      *System
}

//go:embed systems.txt
var systemsText string

// spans returns the known systems, in order of SRID.
var spans = sync.OnceValue(func() (all []span) {
	for line := range strings.Lines(systemsText) {
		fields := strings.Fields(line)
		if fields[0] == "#" {
			continue
		}
		system, codes := &System{Unit: number(fields[1])}, fields[2:]
		if fields[0] == "geographic" {
			system.Geographic = true
			system.Spheroid = Spheroid{number(codes[0]), number(codes[1])}
			codes = codes[2:]
		}
		for _, code := range codes {
			first, last := parseSpan(code)
			all = append(all, span{first, last, system})
		}
	}
	slices.SortFunc(all, func(a, b span) int { return cmp.Compare(a.first, b.first) })
	return all
})

// parseSpan reads "2000-2180" or "2188".
func parseSpan(text string) (first, last int32) {
	low, high, _ := strings.Cut(text, "-")
	return int32(number(low)), int32(number(cmp.Or(high, low)))
}

// number reads text that is known to be a number.
func number(text string) float64 {
	x, err := strconv.ParseFloat(text, 64)
	if err != nil {
		panic(fmt.Sprintf("crs: %v", err))
	}
	return x
}
