package load

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// feature is a GeoJSON feature, or a geometry that stands for one.
type feature struct {
	id         string // JSON, or empty
	properties []member
	shape      types.Value
	foreign    string // the key of a member that GeoJSON does not define, if there is any
}

var geometryKinds = []string{
	"Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon", "GeometryCollection",
}

func (s *splitter) feature(text string) (f feature, err error) {
	members, err := s.members(text)
	if err != nil {
		return f, err
	}
	var kind, properties, geometry, system string
	for _, m := range members {
		switch m.key {
		case "type":
			kind = unquote(m.value)
		case "id":
			f.id = m.value
		case "properties":
			properties = m.value
		case "geometry":
			geometry = m.value
		case "crs":
			system = m.value
		case "bbox", "coordinates", "geometries":
		default:
			f.foreign = m.key
		}
	}
	if slices.Contains(geometryKinds, kind) {
		geometry = text
	}
	if geometry == "" && kind != "Feature" {
		return f, fault("this is JSON, but not a GeoJSON feature or geometry").
			advise(`a feature has "type": "Feature" and a "geometry"`)
	}
	// PHP writes an empty object as [].
	if !strings.HasPrefix(properties, "{") && properties != "null" && strings.Trim(properties, "[] \t\r\n") != "" {
		return f, fault(`"properties" is not an object`)
	}
	if f.properties, err = s.members(properties); err != nil {
		return f, err
	}
	f.shape = types.Null
	if geometry == "" || geometry == "null" {
		return f, nil
	}
	shape, err := s.geometry(geometry, system)
	f.shape = types.NewStr(shape)
	return f, err
}

// geometry returns the value of a geometry object. Its own "crs" beats the one given.
func (s *splitter) geometry(text, system string) (string, error) {
	members, err := s.members(text)
	if err != nil {
		return "", err
	}
	if own := valueOf(members, "crs"); own != "" {
		system = own
	}
	var srid int32
	if system != "" && system != "null" {
		srid = sridOf(system)
	}
	if valueOf(members, "type") == `"Point"` {
		if x, y, ok := plainPosition(valueOf(members, "coordinates")); ok {
			return geo.NewPoint(x, y, srid), nil
		}
	}
	standard, err := s.standardGeometry(members, 0)
	if err != nil {
		return "", err
	}
	shape, err := geo.ParseGeoJSON(standard, srid)
	if err != nil {
		return "", errGeometry(err)
	}
	return shape, nil
}

// valueOf returns the value of a key. A key in other case counts only if the right one is missing.
func valueOf(members []member, key string) (value string) {
	for _, m := range members {
		if m.key == key {
			return m.value
		}
		if strings.EqualFold(m.key, key) {
			value = m.value
		}
	}
	return value
}

// plainPosition reads valid JSON that is a list of two numbers.
func plainPosition(text string) (x, y float64, ok bool) {
	first, second, _ := strings.Cut(strings.TrimSuffix(strings.TrimPrefix(text, "["), "]"), ",")
	x, xErr := strconv.ParseFloat(strings.TrimSpace(first), 64)
	y, yErr := strconv.ParseFloat(strings.TrimSpace(second), 64)
	return x, y, xErr == nil && yErr == nil
}

var quotedNumber = regexp.MustCompile(`"\s*(-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?)\s*"`)

// standardGeometry writes a geometry again, with no foreign members and no numbers in quotes.
func (s *splitter) standardGeometry(members []member, depth int) (string, error) {
	const deepest = 32
	kind, coordinates := valueOf(members, "type"), valueOf(members, "coordinates")
	switch {
	case kind == "":
		return "", fault(`the geometry is not an object with a "type"`)
	case depth > deepest:
		return "", fault("the geometry has collections within collections more than %d deep", deepest)
	case strings.EqualFold(kind, `"GeometryCollection"`):
		return s.standardCollection(valueOf(members, "geometries"), depth)
	case coordinates == "":
		return "", fault(`the geometry has no "coordinates"`)
	}
	if strings.Contains(coordinates, `"`) {
		coordinates = quotedNumber.ReplaceAllString(coordinates, "$1")
	}
	if _, rest, found := strings.Cut(coordinates, `"`); found {
		text, _, _ := strings.Cut(rest, `"`)
		return "", fault("the coordinate %s is a string, and not a number", excerpt(text))
	}
	return `{"type":` + kind + `,"coordinates":` + coordinates + `}`, nil
}

func (s *splitter) standardCollection(list string, depth int) (string, error) {
	if !strings.HasPrefix(list, "[") {
		return "", fault(`the collection has no list of "geometries"`)
	}
	geometries, err := s.parts(list)
	if err != nil {
		return "", err
	}
	for i, text := range geometries {
		members, err := s.members(text)
		if err != nil {
			return "", err
		}
		if geometries[i], err = s.standardGeometry(members, depth+1); err != nil {
			return "", err
		}
	}
	return `{"type":"GeometryCollection","geometries":[` + strings.Join(geometries, ",") + `]}`, nil
}
