package function

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Reading and writing WKT, WKB, GeoJSON and encoded polylines.
func init() {
	postgis("st_geomfromewkt", signature{tText}, tGeometry, geometryFromText).pure().costs(costShape)
	postgis("st_geogfromtext", signature{tText}, tGeography, thenGeography(geometryFromWKT)).pure().costs(costShape).
		alias("st_geographyfromtext")
	postgis("st_geomfromewkb", signature{tBytea}, tGeometry, geometryFromWKB).pure().costs(costShape).
		alias("geomfromewkb")
	postgis("st_geogfromwkb", signature{tBytea}, tGeography, thenGeography(geometryFromWKB)).pure().costs(costShape)
	postgis("st_geomfromgeojson", signature{tText}, tGeometry, geometryFromGeoJSON).pure().costs(costShape)
	// Each reader but the general ones gives NULL for another kind.
	for prefix, kind := range map[string]geo.Kind{
		"geom": geo.AnyKind, "geometry": geo.AnyKind, "point": geo.Point, "line": geo.LineString, "polygon": geo.Polygon,
	} {
		for _, srid := range []signature{nil, {tInt4}} {
			postgis("st_"+prefix+"fromtext", append(signature{tText}, srid...), tGeometry, reader(kind, geometryFromWKT)).pure().costs(costShape)
			if prefix != "geometry" {
				postgis("st_"+prefix+"fromwkb", append(signature{tBytea}, srid...), tGeometry, reader(kind, geometryFromWKB)).pure().costs(costShape)
			}
		}
	}

	asText, asEWKT := asWKT((*geo.Shape).AppendWKT), asWKT((*geo.Shape).AppendEWKT)
	for _, t := range []*types.Type{tGeometry, tGeography} {
		for _, args := range []signature{{t}, {t, tInt4}} {
			postgis("st_astext", args, tText, asText).pure().when(writtenAlike).costs(costShape)
			postgis("st_asewkt", args, tText, asEWKT).pure().costs(costShape)
		}
		for _, args := range []signature{{t}, {t, tText}} {
			postgis("st_asbinary", args, tBytea, asWKB(true)).pure().when(wholeShapes).costs(costShape)
		}
	}
	postgis("st_astext", signature{tText}, tText, viaText(1, asText)).costs(costShape)
	postgis("st_asewkt", signature{tText}, tText, viaText(1, asEWKT)).costs(costShape)
	for _, args := range []signature{{tGeometry}, {tGeometry, tText}} {
		postgis("st_asewkb", args, tBytea, asWKB(false)).pure()
		postgis("st_ashexewkb", args, tText, asHex).pure()
	}

	places := types.NewInt(geoJSONPlaces)
	postgis("st_asgeojson", signature{tGeometry, tInt4, tInt4}, tText, asGeoJSON).pure().when(writableAsGeoJSON).
		costs(costShape).
		named("geom", "maxdecimaldigits", "options").defaults(places, types.NewInt(geoJSONOddCRS))
	postgis("st_asgeojson", signature{tGeography, tInt4, tInt4}, tText, asGeoJSON).pure().when(writableAsGeoJSON).
		costs(costShape).
		named("geog", "maxdecimaldigits", "options").defaults(places, types.NewInt(0))
	postgis("st_asgeojson", signature{tText}, tText, viaText(1, func(c *Call, a []value) (value, error) {
		return asGeoJSON(c, []value{a[0], places, types.NewInt(0)})
	})).costs(costShape)
	postgis("st_asgeojson", signature{types.Record, tText, tInt4, tBool}, tText, asFeature).stable().costs(costShape).
		depends(OnTextForms|OnZone).when(writableAsFeature).
		named("r", "geom_column", "maxdecimaldigits", "pretty_bool").defaults(types.NewStr(""), places, types.NewBool(false))
	for _, t := range jsonTypes {
		postgis("st_geomfromgeojson", signature{t}, tGeometry, func(c *Call, a []value) (value, error) {
			return geometryFromGeoJSON(c, []value{types.NewStr(string(t.AppendText(nil, a[0], nil)))})
		}).pure().costs(costShape)
		spatialCast(Explicit, tGeometry, t, func(c *Call, a []value) (value, error) {
			text, err := asGeoJSON(c, []value{a[0], types.NewInt(geo.DefaultDigits), types.NewInt(geoJSONShortCRS)})
			if err != nil {
				return null, err
			}
			return t.Parse(text.Str(), nil)
		}).pure().when(fitForGeoJSON).on(sincePostGIS(3_03_00))
	}

	postgis("st_linefromencodedpolyline", signature{tText, tInt4}, tGeometry, func(_ *Call, a []value) (value, error) {
		return okGeometry(geo.ParsePolyline(a[0].Str(), polylinePlaces(a[1])))
	}).costs(costShape).named("txtin", "nprecision").defaults(types.NewInt(usualPolylinePlaces))
	ofShape("st_asencodedpolyline", signature{tGeometry, tInt4}, tText, func(s *geo.Shape, a []value) (value, error) {
		text, err := s.Polyline(polylinePlaces(a[1]))
		return types.NewStr(text), err
	}).pure().when(fitForPolyline).named("geom", "nprecision").defaults(types.NewInt(usualPolylinePlaces))
}

const usualPolylinePlaces = 5

func polylinePlaces(given value) int {
	if given.Int() < 0 {
		return usualPolylinePlaces
	}
	return int(given.Int())
}

func geometryFromText(c *Call, a []value) (value, error) { return c.parseShape(a[0].Str(), geo.Parse) }
func geometryFromWKT(c *Call, a []value) (value, error) {
	return c.parseShape(a[0].Str(), geo.ParseWKT)
}

func geometryFromWKB(_ *Call, a []value) (value, error) {
	return okGeometry(geo.ParseWKB([]byte(a[0].Str())))
}

func geometryFromGeoJSON(c *Call, a []value) (value, error) {
	v, err := c.parseShape(a[0].Str(), func(text string) (string, error) { return geo.ParseGeoJSON(text, geo.WGS84) })
	if err == nil && c.upstream() != nil && !isWhole(geo.Decode(v.Str())) {
		return null, ErrDiffers
	}
	return v, err
}

// writtenAlike is the condition for WKT. PostGIS 3.3 first put brackets around the members of a MULTIPOINT.
func writtenAlike(c *Call, a []value) bool {
	kind := geo.KindOf(a[0].Str())
	return c.Env.Upstream.PostGIS >= 3_03_00 || (kind != geo.MultiPoint && kind != geo.Collection)
}

// writableAsGeoJSON is the condition for ST_AsGeoJSON. With more digits PostGIS cuts a box's
// numbers short, and it calls the system of every geography WGS 84.
func writableAsGeoJSON(c *Call, a []value) bool {
	const mostDigits = 20
	misnamed := c.Args[0] == tGeography && geo.SRID(a[0].Str()) != geo.WGS84
	return fitForGeoJSON(c, a) && uint64(a[1].Int()) <= mostDigits && !misnamed
}

// writableAsFeature is the condition that a row has one shape, which is a geometry that needs
// no name of a coordinate system, and no two columns of one name. Releases differ on the rest.
func writableAsFeature(c *Call, a []value) bool {
	shapes, names := 0, map[string]bool{}
	for _, field := range types.Fields(a[0]) {
		if names[field.Name] || field.Type == tGeography {
			return false
		}
		names[field.Name] = true
		if field.Type != tGeometry {
			continue
		}
		shapes++
		if field.Value.IsNull() || (geo.SRID(field.Value.Str()) != geo.WGS84 && geo.SRID(field.Value.Str()) != 0) {
			return false
		}
		ofShape := Call{Env: c.Env, Args: signature{tGeometry, tInt4}}
		if !writableAsGeoJSON(&ofShape, []value{field.Value, a[2]}) {
			return false
		}
	}
	return shapes == 1 && !a[3].Bool()
}

// fitForGeoJSON are whole, and no collection within a collection.
var fitForGeoJSON = eachShape(func(s *geo.Shape) bool { return isWhole(s) && !s.HasInnerCollection() })

// fitForPolyline is the condition that coordinates in degrees fit PostGIS's integers.
func fitForPolyline(c *Call, a []value) bool {
	if !wholeShapes(c, a) || a[1].Int() > 6 {
		return false
	}
	r := c.shape(a, 0).Rect()
	return max(-r.MinX, -r.MinY, r.MaxX, r.MaxY) <= 360
}

// reader returns read with an optional SRID, and a check of the kind.
func reader(kind geo.Kind, read evaluator) evaluator {
	return func(c *Call, a []value) (value, error) {
		v, err := read(c, a)
		switch {
		case err == nil && kind != geo.AnyKind && geo.DimsOf(v.Str()) == geo.XYM && c.upstream() != nil:
			return null, ErrDiffers // before 3.6, POINTM is not taken for a POINT
		case err != nil || (kind != geo.AnyKind && geo.KindOf(v.Str()) != kind):
			return null, err
		case len(a) > 1:
			return okStr(geo.WithSRID(v.Str(), sridArg(a, 1)))
		}
		return v, nil
	}
}

func asWKT(write func(s *geo.Shape, dst []byte, places int) []byte) evaluator {
	return func(c *Call, a []value) (value, error) {
		places := geo.DefaultDigits
		if len(a) > 1 {
			places = int(a[1].Int())
		}
		return c.unlessInterrupted(okStr(string(write(c.shape(a, 0), nil, places))))
	}
}

func asWKB(iso bool) evaluator {
	return func(c *Call, a []value) (value, error) {
		f := geo.WKBFormat{ISO: iso, BigEndian: len(a) > 1 && strings.EqualFold(a[1].Str(), "XDR")}
		switch v := a[0].Str(); {
		case f.BigEndian:
		case !iso:
			return a[0], nil
		case geo.DimsOf(v) == geo.XY:
			return okStr(geo.WithSRID(v, 0))
		}
		return okStr(string(c.shape(a, 0).AppendWKB(nil, f)))
	}
}

func asHex(c *Call, a []value) (value, error) {
	wkb, err := asWKB(false)(c, a)
	return types.NewStr(string(geo.AppendHex(nil, wkb.Str()))), err
}

// The default precision of ST_AsGeoJSON, and the bits of its options.
const (
	geoJSONPlaces   = 9
	geoJSONBox      = 1
	geoJSONShortCRS = 2
	geoJSONLongCRS  = 4
	geoJSONOddCRS   = 8 // the short name, unless it is WGS 84
)

func asGeoJSON(c *Call, a []value) (value, error) {
	s, options := c.shape(a, 0), a[2].Int()
	f := geo.GeoJSONFormat{Places: int(a[1].Int()), Box: options&geoJSONBox != 0}
	switch {
	case options&geoJSONLongCRS != 0:
		f.CRSPrefix = "urn:ogc:def:crs:EPSG::"
	case options&geoJSONShortCRS != 0, options&geoJSONOddCRS != 0 && s.SRID != geo.WGS84:
		f.CRSPrefix = "EPSG:"
	}
	return c.unlessInterrupted(okStr(string(s.AppendGeoJSON(nil, f))))
}

// asFeature writes a row as a GeoJSON feature. Its geometry is the named column, or else the first that is spatial.
func asFeature(c *Call, a []value) (value, error) {
	fields, name := types.Fields(a[0]), a[1].Str()
	at := slices.IndexFunc(fields, func(f types.Field) bool {
		return (f.Type == tGeometry || f.Type == tGeography) && (name == "" || name == f.Name)
	})
	if at < 0 {
		return null, pgerr.New(pgerr.InvalidParameterValue, "geometry column is missing")
	}
	w := jsonWriter{call: c}
	w.write(`{"type": "Feature", "geometry": `)
	if shape := fields[at].Value; shape.IsNull() {
		w.write(`{"type": null}`)
	} else {
		text, err := asGeoJSON(c, []value{shape, a[2], types.NewInt(geoJSONOddCRS)})
		if err != nil {
			return null, err
		}
		w.write(text.Str())
	}
	w.write(`, "properties": {`)
	for i, field := range slices.Delete(fields, at, at+1) {
		if i > 0 && a[3].Bool() {
			w.write(",\n ")
		} else if i > 0 {
			w.write(", ")
		}
		w.out = append(types.AppendJSONString(w.out, field.Name), ": "...)
		w.value(field.Type, field.Value)
	}
	w.write("}}")
	return w.result()
}
