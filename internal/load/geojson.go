package load

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// jsonStart matches the start of an object or of a list of objects, but not a
// CSV header such as [Name],[Lat]. It looks past comments and a Markdown fence,
// so that they are reported as wrong JSON and not taken for a header.
var jsonStart = regexp.MustCompile(`^(\s*(//|/\*|#|\x60).*\n)*[\s\x1e]*(\{|\[\s*[{\]])`)

func looksLikeJSON(head []byte) bool { return jsonStart.Match(head) }

// geoJSONFile is a FeatureCollection, a list of features, or a sequence of
// features or geometries, as in RFC 7946 and RFC 8142.
type geoJSONFile struct {
	*Table
	properties []*property
	byKey      map[string]*property
	id         property // the features' own ids

	decoder *json.Decoder
	lines   *lineCounter
	start   int64 // the offset of the current feature
	number  int   // of the current feature, from 1
}

// property is a column.
type property struct {
	key    string
	seen   jsonKinds
	column int
	typ    *types.Type
}

type jsonKinds uint8

const (
	jsonString jsonKinds = 1 << iota
	jsonBool
	jsonInt
	jsonFloat
	jsonLongInt // more digits than a float8 holds
	jsonHuge    // beyond a bigint or a float8
	jsonNested
)

func (p *property) observe(value string) {
	switch value[0] {
	case 'n':
	case '"':
		p.seen |= jsonString
	case 't', 'f':
		p.seen |= jsonBool
	case '{', '[':
		p.seen |= jsonNested
	default:
		p.seen |= numberKind(value)
	}
}

func numberKind(value string) jsonKinds {
	if strings.ContainsAny(value, ".eE") {
		if _, err := strconv.ParseFloat(value, 64); err == nil {
			return jsonFloat
		}
	} else if n, err := strconv.ParseInt(value, 10, 64); err == nil {
		if n > 1<<53 || n < -1<<53 {
			return jsonLongInt
		}
		return jsonInt
	}
	return jsonHuge
}

func (p *property) settle() {
	only := func(allowed jsonKinds) bool { return p.seen != 0 && p.seen&^allowed == 0 }
	switch {
	case only(jsonBool):
		p.typ = types.Bool
	case only(jsonInt | jsonLongInt):
		p.typ = types.Int8
	case only(jsonInt | jsonFloat):
		p.typ = types.Float8
	case only(jsonInt | jsonLongInt | jsonFloat | jsonHuge):
		p.typ = types.Numeric
	case p.seen&jsonNested != 0:
		p.typ = types.JSONB
	default:
		p.typ = types.Text
	}
}

func (p *property) convert(value string) (types.Value, error) {
	switch {
	case value == "null":
		return types.Null, nil
	case p.typ == types.Text:
		return textValue(unquote(value))
	}
	return p.typ.Parse(value, nil)
}

func (f *geoJSONFile) survey() ([]catalog.Column, error) {
	f.byKey = map[string]*property{}
	f.geom = newShapeColumn(f.in.options, "")
	f.geom.declare(geo.WGS84)
	sawForeign := false
	err := f.scan("reading", func(feature feature) error {
		shape, err := feature.shape()
		if err != nil {
			return f.badRow(err, f.where())
		}
		f.geom.observe(shape, f.where)
		if feature.foreign != "" && !sawForeign {
			sawForeign = true
			f.note(`left out members that are not within "properties", such as %s on %s`, excerpt(feature.foreign), f.where())
		}
		if feature.id != "" {
			f.id.observe(feature.id)
		}
		for key, value := range members(feature.properties) {
			p := f.byKey[key]
			if p == nil {
				p = &property{key: strings.Clone(key)}
				f.byKey[p.key], f.properties = p, append(f.properties, p)
			}
			p.observe(value)
		}
		if len(f.properties) > maxColumns {
			return errTooWide()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	f.id.key = "id"
	if f.id.seen != 0 {
		if slices.ContainsFunc(f.properties, func(p *property) bool { return identifier(p.key) == "id" }) {
			f.id.key = "feature_id"
		}
		f.properties = slices.Insert(f.properties, 0, &f.id)
	}
	var keys []string
	for _, p := range f.properties {
		keys = append(keys, p.key)
	}
	f.offered = columnNames(keys)
	o := f.in.options
	for _, name := range []string{o.Lon, o.X, o.Geometry} {
		if slices.Contains(f.offered, identifier(name)) {
			f.note("geom is the features' own geometry; the property %s does not replace it", identifier(name))
		}
	}
	columns := make([]catalog.Column, len(keys))
	for i, p := range f.properties {
		p.settle()
		if f.keepsText(f.offered[i]) {
			p.typ = types.Text
		}
		p.column, columns[i] = i, catalog.Column{Name: f.offered[i], Type: p.typ, Mod: types.NoMod}
	}
	return columns, nil
}

func (f *geoJSONFile) read(row []types.Value, emit func() error) error {
	return f.scan("loading", func(feature feature) error {
		if err := f.convert(feature, row); err != nil {
			return f.badRow(err, f.where())
		}
		return emit()
	})
}

func (f *geoJSONFile) convert(feature feature, row []types.Value) error {
	clear(row)
	shape, err := feature.shape()
	if err != nil {
		return err
	}
	if row[len(row)-1], err = f.geom.shape(shape); err != nil {
		return err
	}
	for key, value := range members(feature.properties) {
		p := f.byKey[key]
		if p == nil {
			return errors.New("the file changed while it was read")
		}
		if row[p.column], err = p.convert(value); err != nil {
			return err
		}
	}
	if feature.id != "" && f.id.typ != nil {
		row[f.id.column], err = f.id.convert(feature.id)
	}
	return err
}

// feature holds the JSON text of a feature's members; a missing one is empty.
type feature struct {
	kind, id, properties, geometry string
	foreign                        string // the key of a member that GeoJSON does not define, if there is any
}

var geometryKinds = []string{"Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon", "GeometryCollection"}

func splitFeature(text string) (f feature) {
	for key, value := range members(text) {
		switch key {
		case "type":
			f.kind = unquote(value)
		case "id":
			f.id = value
		case "properties":
			f.properties = value
		case "geometry":
			f.geometry = value
		case "bbox", "crs", "coordinates", "geometries":
		default:
			f.foreign = key
		}
	}
	if slices.Contains(geometryKinds, f.kind) {
		f.geometry = text
	}
	return f
}

func (f feature) shape() (types.Value, error) {
	switch {
	case f.geometry == "" && f.kind != "Feature":
		return types.Null, fault("this is JSON, but not a GeoJSON feature or geometry").advise(`a feature has "type": "Feature" and a "geometry"`)
	case !strings.HasPrefix(f.properties, "{") && f.properties != "null" && strings.Trim(f.properties, "[] \t\r\n") != "":
		return types.Null, fault(`"properties" is not an object`)
	case f.geometry == "" || f.geometry == "null":
		return types.Null, nil
	}
	shape, err := geo.ParseGeoJSON(f.geometry, 0)
	if err != nil {
		return types.Null, errGeometry(err)
	}
	return types.NewStr(shape), nil
}

func (f *geoJSONFile) where() string {
	return fmt.Sprintf("%s (feature %d)", lineName(f.lines.lineAt(f.start)), f.number)
}

// scan calls visit for each feature. It holds only one in memory.
func (f *geoJSONFile) scan(verb string, visit func(feature) error) error {
	bar := f.in.progress(verb)
	defer bar.clear()
	text, err := f.in.text(bar)
	if err != nil {
		return err
	}
	f.lines = &lineCounter{r: text}
	f.decoder, f.number = json.NewDecoder(f.lines), 0
	f.decoder.UseNumber()
	for {
		token, err := f.decoder.Token()
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
		case token == json.Delim('['):
			err = f.scanList(visit)
		case token == json.Delim('{'):
			err = f.scanObject(visit)
		default:
			err = atLine(fault("%v stands outside any feature", token), f.lines.lineAt(f.decoder.InputOffset()))
		}
		if err != nil {
			return f.explain(err)
		}
	}
}

// explain places an error of the decoder.
func (f *geoJSONFile) explain(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return atLine(fault("the JSON is cut short"), f.lines.lineAt(f.lines.offset-1))
	}
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return err
	}
	// The decoder's own offset omits what it read as tokens, so the value is checked anew.
	offset := f.decoder.InputOffset()
	rest, _ := io.ReadAll(f.decoder.Buffered())
	if again, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(rest, new(json.RawMessage))); ok && again.Error() == syntax.Error() {
		offset += again.Offset - 1
	}
	return atLine(fault("the JSON is wrong: %v", syntax), f.lines.lineAt(offset))
}

// scanList reads features up to the end of a list.
func (f *geoJSONFile) scanList(visit func(feature) error) error {
	var raw json.RawMessage
	for f.decoder.More() {
		if err := f.decoder.Decode(&raw); err != nil {
			return err
		}
		f.start = f.decoder.InputOffset() - int64(len(raw))
		if err := f.visit(string(raw), visit); err != nil {
			return err
		}
	}
	_, err := f.decoder.Token()
	return err
}

// scanObject reads the rest of an outermost object: a collection or one feature.
func (f *geoJSONFile) scanObject(visit func(feature) error) error {
	f.start = f.decoder.InputOffset() - 1
	text, collection := []byte("{"), false
	for f.decoder.More() {
		key, err := f.decoder.Token()
		if err != nil {
			return err
		}
		if key == "features" {
			if token, err := f.decoder.Token(); err != nil {
				return err
			} else if token != json.Delim('[') {
				return atLine(fault(`"features" is not a list`), f.lines.lineAt(f.decoder.InputOffset()))
			}
			if err := f.scanList(visit); err != nil {
				return err
			}
			collection = true
			continue
		}
		var raw json.RawMessage
		if err := f.decoder.Decode(&raw); err != nil {
			return err
		}
		if key == "crs" && string(raw) != "null" {
			f.geom.declare(sridOf(string(raw)))
		}
		quoted, _ := json.Marshal(key)
		text = append(append(append(append(text, quoted...), ':'), raw...), ',')
	}
	if _, err := f.decoder.Token(); err != nil || collection {
		return err
	}
	return f.visit(string(bytes.TrimSuffix(text, []byte(",")))+"}", visit)
}

func (f *geoJSONFile) visit(text string, visit func(feature) error) error {
	f.number++
	f.lines.forget(f.start)
	if err := f.in.check(text); err != nil {
		e := asError(err)
		e.Where = f.where()
		return e
	}
	return visit(splitFeature(text))
}
