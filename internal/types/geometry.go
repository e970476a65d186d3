package types

import (
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// Geometry and Geography hold a value of package geo in Value.Str. That of a
// geography has passed through geo.ToGeography.
var (
	Geometry  = register(spatialType(16400, "geometry", newGeometry, checkGeometrySRID), 16401)
	Geography = register(spatialType(16402, "geography", NewGeography, checkGeographySRID), 16403)
)

func newGeometry(v string, _ *Format) (Value, error) { return NewStr(v), nil }

// NewGeography makes a geography of a value of package geo. It gives a notice
// if it has to wrap a coordinate.
func NewGeography(v string, f *Format) (Value, error) {
	v, wrapped, err := geo.ToGeography(v)
	if err != nil {
		return Null, err
	}
	if wrapped && f != nil && f.Notice != nil {
		f.Notice(geo.WrappedNotice)
	}
	return NewStr(v), nil
}

func spatialType(oid uint32, name string, finish func(string, *Format) (Value, error), checkSRID func(int32) (int32, error)) *Type {
	return &Type{
		OID: oid, Name: name, Category: UserCategory, Len: -1,
		Parse: func(text string, f *Format) (Value, error) {
			isGeoJSON := strings.HasPrefix(text, "{")
			if isGeoJSON && name == "geography" && f != nil && f.UpstreamVersion != 0 { // PostGIS refuses it
				return Null, ErrDiffers
			}
			v, err := geo.Parse(text)
			if err != nil {
				return Null, err
			}
			return finish(v, f)
		},
		Decode: func(src []byte, f *Format) (Value, error) {
			v, err := geo.ParseWKB(src)
			if err != nil {
				return Null, err
			}
			return finish(v, f)
		},
		AppendText:   func(dst []byte, v Value, _ *Format) []byte { return geo.AppendHex(dst, v.Str()) },
		AppendBinary: func(dst []byte, v Value) []byte { return append(dst, v.Str()...) },
		// As in PostGIS, only identical values are equal, and their order means nothing.
		Compare:   func(a, b Value) int { return strings.Compare(a.Str(), b.Str()) },
		AppendKey: func(dst []byte, v Value) []byte { return appendSized(dst, v.Str()) },
		Modifier: &Modifier{
			Pack:   func(args []string) (int32, error) { return packGeoMod(args, checkSRID) },
			Format: formatGeoMod,
			Apply:  applyGeoMod,
		},
	}
}

func checkGeometrySRID(srid int32) (int32, error) { return srid, nil }

func checkGeographySRID(srid int32) (int32, error) {
	if srid == 0 {
		return geo.WGS84, nil
	}
	return srid, geo.CheckGeographySRID(srid)
}

// geoMod returns the modifier of a geometry or geography, packed as PostGIS packs it.
func geoMod(kind geo.Kind, dims geo.Dims, srid int32) int32 {
	return srid<<8 | int32(kind)<<2 | int32(dims)
}

// GeoModSRID returns the SRID that a modifier demands, or 0.
func GeoModSRID(mod int32) int32 { return max(mod, 0) >> 8 }

// GeoModKind returns the kind that a modifier demands, or geo.AnyKind.
func GeoModKind(mod int32) geo.Kind {
	if kind := geo.Kind(max(mod, 0) >> 2 & 0x3F); kind <= geo.Collection {
		return kind
	}
	return geo.AnyKind
}

// GeoModDims returns the coordinates that a modifier demands; geo.XY for NoMod.
func GeoModDims(mod int32) geo.Dims { return geo.Dims(max(mod, 0) & 3) }

func packGeoMod(args []string, checkSRID func(int32) (int32, error)) (int32, error) {
	if len(args) == 0 || len(args) > 2 {
		return 0, pgerr.New(pgerr.InvalidParameterValue, "a geometry type modifier is a type and an optional SRID")
	}
	var number int64
	if len(args) == 2 {
		var err error
		if number, err = strconv.ParseInt(trimSpace(args[1]), 10, 32); err != nil {
			return 0, errSyntax("integer", args[1])
		}
	}
	srid, err := checkSRID(geo.ClampSRID(number))
	if err != nil {
		return 0, err
	}
	for kind := range geo.Collection + 1 {
		for dims := range geo.XYZM + 1 {
			if strings.EqualFold(trimSpace(args[0]), kind.String()+dims.String()) {
				return geoMod(kind, dims, srid), nil
			}
		}
	}
	return 0, pgerr.New(pgerr.InvalidParameterValue, "Invalid geometry type modifier: %s", args[0])
}

func formatGeoMod(mod int32) string {
	if mod <= 0 {
		return ""
	}
	text := "(" + GeoModKind(mod).String() + GeoModDims(mod).String()
	if srid := GeoModSRID(mod); srid != 0 {
		text += "," + strconv.Itoa(int(srid))
	}
	return text + ")"
}

func applyGeoMod(v Value, mod int32, _ bool) (Value, error) {
	if mod < 0 {
		return v, nil
	}
	s, kind, dims, srid := v.Str(), GeoModKind(mod), GeoModDims(mod), GeoModSRID(mod)
	// Some writers have no empty point, and send this in its place.
	if kind == geo.Point && geo.KindOf(s) == geo.MultiPoint && geo.IsEmpty(s) {
		s = geo.Empty(geo.Point, geo.DimsOf(s), geo.SRID(s))
	}
	if srid != 0 && geo.SRID(s) == 0 {
		s = geo.WithSRID(s, srid)
	}
	mismatch := func(format string, args ...any) (Value, error) {
		return Null, pgerr.New(pgerr.InvalidParameterValue, format, args...)
	}
	switch has := geo.DimsOf(s); {
	case srid != 0 && geo.SRID(s) != srid:
		return mismatch("Geometry SRID (%d) does not match column SRID (%d)", geo.SRID(s), srid)
	case kind != geo.AnyKind && geo.KindOf(s) != kind:
		return mismatch("Geometry type (%v) does not match column type (%v)", geo.KindOf(s), kind)
	case has != dims:
		axis := geo.XYM
		if has.HasZ() != dims.HasZ() {
			axis = geo.XYZ
		}
		if dims&axis != 0 {
			return mismatch("Column has %v dimension but geometry does not", axis)
		}
		return mismatch("Geometry has %v dimension but column does not", axis)
	}
	return NewStr(s), nil
}
