package load

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/crs"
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
	schema     *schema // of the file that it was made from, or nil
	properties []*property
	byKey      map[string]*property
	id         property // the features' own ids

	declared bool // an outermost object has given the reference system

	lines  *lineCounter
	start  int64 // the offset of the current feature
	number int   // of the current feature, from 1
}

// property is a column.
type property struct {
	key         string
	declared    fieldKind
	seen        jsonKinds
	strings     textColumn // what its strings have in common
	firstString cellAt
	column      int
	typ         *types.Type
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

func (p *property) observe(value string, line int) {
	switch value[0] {
	case 'n':
	case '"':
		p.seen |= jsonString
		p.strings.observe(unquote(value), line)
		p.firstString.keepFirst(unquote(value), line)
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

// settle chooses the type. A string may be a date, for which JSON has no type, but is never a number.
func (p *property) settle(t *Table) error {
	if p.seen == 0 {
		p.seen = emptyFields[p.declared]
	}
	only := func(allowed jsonKinds) bool { return p.seen != 0 && p.seen&^allowed == 0 }
	switch {
	case t.keepsText(p.strings.name), p.declared == declaredText:
		p.typ = types.Text
	case only(jsonString):
		if err := p.strings.settle(either, ','); err != nil {
			return err
		}
		p.typ = p.strings.typ
		t.explainText(&p.strings)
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
	case p.seen&jsonString != 0 && p.strings.values == 0 && !p.strings.asText:
		// Its only strings are such as "" and "n/a".
		p.seen &^= jsonString
		return p.settle(t)
	default:
		p.typ = types.Text
		if p.seen&jsonString != 0 {
			t.note("the column %s is text, and sorts as text, because %v, a string among other values",
				p.strings.name, t.cite(p.firstString))
		}
	}
	return nil
}

func (p *property) convert(value string) (types.Value, error) {
	switch {
	case value == "null":
		return types.Null, nil
	case p.typ == types.Text:
		return textValue(unquote(value))
	case p.typ == p.strings.typ:
		return p.strings.convert(unquote(value))
	case p.typ != types.JSONB && value[0] == '"':
		return types.Null, nil
	}
	return p.typ.Parse(value, nil)
}

func (f *geoJSONFile) survey() ([]catalog.Column, error) {
	f.byKey = map[string]*property{}
	f.geom = newShapeColumn(f.in.options, "")
	f.id.key, f.id.strings.asText = "id", true
	if f.schema != nil {
		f.applySchema()
	} else {
		f.geom.declare(crs.WGS84)
	}
	sawForeign := false
	err := f.scan("reading", func(feature feature) error {
		f.geom.observe(feature.shape, f.where)
		line := f.line()
		if feature.foreign != "" && !sawForeign {
			sawForeign = true
			f.note(`left out members that are not within "properties", such as %s on %s`, excerpt(feature.foreign), f.where())
		}
		if feature.id != "" {
			f.id.observe(feature.id, line)
		}
		for _, m := range feature.properties {
			p := f.byKey[m.key]
			if p == nil {
				p = f.addProperty(strings.Clone(m.key))
			}
			p.observe(m.value, line)
		}
		if len(f.properties) > maxColumns {
			return errTooWide()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if f.schema != nil {
		f.leaveOutUnwanted()
	}
	if f.id.seen != 0 {
		if slices.ContainsFunc(f.properties, func(p *property) bool { return identifier(p.key) == f.id.key }) {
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
	for _, name := range []string{o.Lon, o.X, o.LatLon, o.LonLat, o.Geometry} {
		if slices.Contains(f.offered, identifier(name)) {
			f.note("geom is the features' own geometry; the property %s does not replace it", identifier(name))
		}
	}
	columns := make([]catalog.Column, len(keys))
	for i, p := range f.properties {
		p.strings.name = f.offered[i]
		if err := p.settle(f.Table); err != nil {
			return nil, err
		}
		p.column, columns[i] = i, catalog.Column{Name: f.offered[i], Type: p.typ, Mod: types.NoMod}
	}
	return columns, nil
}

func (f *geoJSONFile) addProperty(key string) *property {
	own := field{key, undeclared}
	if f.schema != nil {
		own = f.schema.fieldOf(key)
	}
	p := &property{key: own.key, declared: own.kind, strings: f.newTextColumn(identifier(own.key), anyDate)}
	if p.declared == untyped {
		p.strings.kinds = anyKind
	}
	f.byKey[key], f.properties = p, append(f.properties, p)
	return p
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
	var err error
	if f.geom != nil {
		if row[len(row)-1], err = f.geom.shape(feature.shape); err != nil {
			return err
		}
	}
	for _, m := range feature.properties {
		p := f.byKey[m.key]
		if p == nil {
			return errors.New("the file changed while it was read")
		}
		if p.declared == rowFault && m.value != "null" {
			return fault("%s", unquote(m.value))
		}
		if p.typ == nil { // it was left out
			continue
		}
		if row[p.column], err = p.convert(m.value); err != nil {
			return err
		}
	}
	if feature.id != "" && f.id.typ != nil {
		row[f.id.column], err = f.id.convert(feature.id)
	}
	return err
}

// declare takes the "crs" of an outermost object, which is empty if it has none.
func (f *geoJSONFile) declare(system string, isCollection bool) error {
	if f.schema != nil || (system == "" && !isCollection) {
		return nil
	}
	srid := sridOf(system)
	if f.declared && srid != f.geom.ownSystem && f.in.options.SRID == 0 {
		return fault("this part of the file has SRID %d, and an earlier one has %d", srid, f.geom.ownSystem).
			advise("if they are in one system, name it with --srid")
	}
	if !f.declared {
		f.geom.declare(srid)
	}
	f.declared = true
	return nil
}
