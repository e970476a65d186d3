package geo

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/twpayne/go-geom"
	"github.com/twpayne/go-geom/encoding/geojson"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// ParseGeoJSON returns the value of a GeoJSON geometry object. It has the given
// SRID unless it names its own. Short lines and open rings are taken as they are.
func ParseGeoJSON(text string, srid int32) (string, error) {
	if err := checkText(text, '{', '}', 2); err != nil {
		return "", err
	}
	var object jsonObject
	if err := json.Unmarshal([]byte(text), &object); err != nil {
		return "", errGeoJSON(err)
	}
	g, err := object.geometry()
	if err != nil {
		return "", err
	}
	var system *geojson.CRS
	if err := object.decode("crs", &system); err != nil {
		return "", err
	}
	if system != nil {
		if srid, err = sridNamed(fmt.Sprint(system.Properties["name"])); err != nil {
			return "", err
		}
	}
	if g.Stride() > XYZ.Len() {
		// A fourth number has no agreed meaning in GeoJSON.
		v, err := fromGeom(g, srid)
		if err != nil {
			return "", err
		}
		return WithDims(v, XYZ, 0, 0), nil
	}
	return fromGeom(g, srid)
}

// A jsonObject holds the members of a GeoJSON object.
type jsonObject map[string]json.RawMessage

// decode reads a member, if it is there. As in PostGIS, its name may be in another
// case, but not beside the right one: that other is a foreign member.
func (o jsonObject) decode(name string, into any) error {
	member, found := o[name]
	if !found {
		keys := slices.Sorted(maps.Keys(o))
		i := slices.IndexFunc(keys, func(key string) bool { return strings.EqualFold(key, name) })
		if i < 0 {
			return nil
		}
		member = o[keys[i]]
	}
	if err := json.Unmarshal(member, into); err != nil {
		return errGeoJSON(err)
	}
	return nil
}

func (o jsonObject) geometry() (geom.T, error) {
	var object geojson.Geometry
	if err := o.decode("type", &object.Type); err != nil {
		return nil, err
	}
	if strings.EqualFold(object.Type, Collection.String()) {
		return o.collection()
	}
	if err := o.decode("coordinates", &object.Coordinates); err != nil {
		return nil, err
	}
	for kind := Point; kind < Collection; kind++ {
		if strings.EqualFold(object.Type, kind.String()) {
			object.Type = kind.String()
			if object.Coordinates == nil {
				return nil, Errorf("Unable to find 'coordinates' in GeoJSON string")
			}
		}
	}
	// The JSON decoder would read a null coordinate as 0.
	if object.Coordinates != nil && bytes.Contains(*object.Coordinates, []byte("null")) {
		return nil, Errorf("invalid GeoJson representation").WithDetail("A coordinate is null.")
	}
	g, err := object.Decode()
	if err != nil {
		return nil, errGeoJSON(err)
	}
	return g, nil
}

func (o jsonObject) collection() (geom.T, error) {
	var members []jsonObject
	if err := o.decode("geometries", &members); err != nil {
		return nil, err
	}
	all := geom.NewGeometryCollection()
	for _, member := range members {
		g, err := member.geometry()
		if err != nil {
			return nil, err
		}
		if err := all.Push(g); err != nil {
			return nil, errGeoJSON(err)
		}
	}
	return all, nil
}

func errGeoJSON(cause error) error {
	err := Errorf("invalid GeoJson representation")
	if e, ok := errors.AsType[*json.UnmarshalTypeError](cause); ok {
		return err.WithDetail("A JSON %s is in the wrong place.", e.Value)
	}
	if _, ok := errors.AsType[geom.ErrStrideMismatch](cause); ok {
		return err.WithDetail("The positions do not all have the same number of coordinates.")
	}
	return err.WithDetail("%s", strings.TrimPrefix(cause.Error(), "geojson: "))
}

// sridNamed reads the name of a coordinate system, such as "EPSG:3857".
func sridNamed(name string) (int32, error) {
	srid, ok := crs.Named(name)
	if !ok {
		return 0, pgerr.New(pgerr.InvalidParameterValue, "unknown coordinate system %q", name).
			WithHint(`Name it as in "EPSG:4326".`)
	}
	return srid, nil
}
