package load

import (
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// kmlAppearance are the fields in which GDAL says how a placemark is drawn.
var kmlAppearance = []string{"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}

// kmlFault is the field in which a placemark says what is wrong with it.
const kmlFault = "fault"

func (t *Table) convertKML() (source, error) {
	s := &schema{sparse: true, flat: true, aliases: map[string]field{}}
	s.fields = []field{{"Name", declaredText}, {"description", declaredText}, {kmlFault, rowFault}}
	for _, key := range kmlAppearance {
		s.fields = append(s.fields, field{key, unwanted})
	}
	x, err := t.in.xml(nil)
	if err != nil {
		return nil, err
	}
	k := &kmlRewriter{in: x, schema: s, declared: map[string]*kmlSchema{}, aliases: map[kmlColumn]string{}}
	rewritten, err := t.in.convert("line", k.rewrite)
	if err != nil {
		return nil, err
	}
	t.in = rewritten
	if k.links > 0 && k.placemarks == 0 {
		return nil, fault("the file has no placemarks, only a link to another file, which pgknn does not follow").
			advise("download that file, or export the map with its data")
	}
	if k.links > 0 {
		t.note("did not follow %s to other files", count(k.links, "network link"))
	}
	return t.convertByGDAL(kml, s)
}

// kmlRewriter writes KML again, in a form of which GDAL loses nothing. GDAL merges the
// fields whose names are not ASCII or are those of its own, drops those that no Schema
// declares, clips numbers to 32 bits, and keeps one hole of a boundary that has several.
// So each value becomes text under an alias, which schema.aliases turns back:
//
//	<address>2 Elm</address>                 <Data name="f000000"><value>2 Elm</value></Data>
//	<SimpleData name="Größe">3</SimpleData>  <Data name="f000001"><value>3</value></Data>
type kmlRewriter struct {
	in     *xmlReader
	out    *xml.Encoder
	schema *schema

	declared          map[string]*kmlSchema // by id and by name
	aliases           map[kmlColumn]string
	links, placemarks int

	open  []string // the elements that have been started in out
	rings int      // in the current inner boundary

	// Of the current placemark.
	dataSchema *kmlSchema // or nil
	data       []kmlData
	repeats    map[string]int // by the name of a field
}

type kmlSchema struct {
	ID   string `xml:"id,attr"`
	Name string `xml:"name,attr"`
	// Parent is "Placemark" in KML 2.0, whose placemarks then have the schema's name, and its fields as elements.
	Parent string `xml:"parent,attr"`
	Fields []struct {
		Name string `xml:"name,attr"`
		Type string `xml:"type,attr"`
	} `xml:"SimpleField"`
}

// typeOf returns "" for a field that s does not declare. s may be nil.
func (s *kmlSchema) typeOf(name string) string {
	if s == nil {
		return ""
	}
	for _, f := range s.Fields {
		if f.Name == name {
			return strings.TrimPrefix(f.Type, "xsd:")
		}
	}
	return ""
}

func (s *kmlSchema) standsForPlacemark() bool { return s != nil && s.Parent == "Placemark" }

type kmlData struct {
	Name  string `xml:"name,attr"`
	Value string `xml:"value"`
}

// kmlColumn is a field, and how many of its name come before it in a placemark.
type kmlColumn struct {
	field
	repeat int
}

func (k *kmlRewriter) rewrite(w io.Writer) error {
	k.out = xml.NewEncoder(w)
	k.repeats = map[string]int{}
	for {
		k.in.bounded.nextRow()
		token, err := k.in.Token()
		if errors.Is(err, io.EOF) {
			return k.out.Close()
		}
		switch token := token.(type) {
		case xml.StartElement:
			err = k.element(&token)
		case xml.EndElement:
			err = k.end()
		case xml.CharData:
			err = k.out.EncodeToken(token)
		}
		if err != nil {
			return k.in.explain(err)
		}
	}
}

func (k *kmlRewriter) isIn(parent string) bool {
	return len(k.open) > 0 && k.open[len(k.open)-1] == parent
}

// element takes a whole element, or starts it.
func (k *kmlRewriter) element(start *xml.StartElement) error {
	name := start.Name.Local
	isOldField := k.dataSchema.standsForPlacemark() && k.dataSchema.typeOf(name) != ""
	switch {
	case name == "NetworkLink":
		k.links++
		return k.in.Skip()
	case name == "Schema":
		s := &kmlSchema{}
		err := k.in.DecodeElement(s, start)
		k.declared[s.Name], k.declared[s.ID] = s, s
		for _, f := range s.Fields {
			k.alias(f.Name, s.typeOf(f.Name), 0) // so that the columns have this order
		}
		return err
	case name == "Placemark", k.declared[name].standsForPlacemark():
		k.placemarks++
		k.dataSchema, k.data = k.declared[name], nil
		clear(k.repeats)
		return k.start("Placemark", start.Attr)
	case name == "ExtendedData":
		return k.extendedData(start)
	case k.isIn("Placemark") && (name == "address" || name == "phoneNumber" || isOldField):
		var text string
		err := k.in.DecodeElement(&text, start)
		if isOldField {
			return errors.Join(err, k.add(name, k.dataSchema.typeOf(name), text))
		}
		return errors.Join(err, k.add(name, "string", text))
	case name == "coordinates":
		return k.coordinates(start)
	case name == "innerBoundaryIs":
		k.rings = 0
	case name == "LinearRing" && k.isIn("innerBoundaryIs"):
		k.rings++
		if k.rings > 1 {
			return errors.Join(k.end(), k.start("innerBoundaryIs", nil), k.start(name, nil))
		}
	case start.Name.Space == kmlExtensions || start.Name.Space == "gx":
		k.schema.flat = k.schema.flat && name != "coord" // of a track
		name = "gx:" + name
	}
	return k.start(name, start.Attr)
}

const (
	kmlNamespace  = "http://www.opengis.net/kml/2.2"
	kmlExtensions = "http://www.google.com/kml/ext/2.2"
)

// start uses the usual prefixes of namespaces, which are the only ones that GDAL knows.
func (k *kmlRewriter) start(name string, attributes []xml.Attr) error {
	attributes = slices.DeleteFunc(attributes, func(a xml.Attr) bool { return a.Name.Space != "" || a.Name.Local == "xmlns" })
	if len(k.open) == 0 {
		attributes = []xml.Attr{
			{Name: xml.Name{Local: "xmlns"}, Value: kmlNamespace}, {Name: xml.Name{Local: "xmlns:gx"}, Value: kmlExtensions},
		}
	}
	k.open = append(k.open, name)
	return k.out.EncodeToken(xml.StartElement{Name: xml.Name{Local: name}, Attr: attributes})
}

func (k *kmlRewriter) end() error {
	if k.isIn("Placemark") && len(k.data) > 0 {
		if err := k.write("ExtendedData", struct{ Data []kmlData }{k.data}); err != nil {
			return err
		}
	}
	name := k.open[len(k.open)-1]
	k.open = k.open[:len(k.open)-1]
	return k.out.EncodeToken(xml.EndElement{Name: xml.Name{Local: name}})
}

func (k *kmlRewriter) write(name string, content any) error {
	return k.out.EncodeElement(content, xml.StartElement{Name: xml.Name{Local: name}})
}

func (k *kmlRewriter) extendedData(start *xml.StartElement) error {
	var extended struct {
		Data       []kmlData
		SchemaData []struct {
			URL        string `xml:"schemaUrl,attr"`
			SimpleData []struct {
				Name  string `xml:"name,attr"`
				Value string `xml:",chardata"`
			}
		}
	}
	if err := k.in.DecodeElement(&extended, start); err != nil || !k.isIn("Placemark") {
		return err
	}
	for _, d := range extended.Data {
		if err := k.add(d.Name, "", d.Value); err != nil {
			return err
		}
	}
	for _, group := range extended.SchemaData {
		declared := k.declared[strings.TrimPrefix(group.URL, "#")]
		for _, d := range group.SimpleData {
			if err := k.add(d.Name, declared.typeOf(d.Name), d.Value); err != nil {
				return err
			}
		}
	}
	return nil
}

// add gives the current placemark a value, spelled so that it gets its declared type.
func (k *kmlRewriter) add(name, declaredType, value string) error {
	alias := k.alias(name, declaredType, k.repeats[name])
	k.repeats[name]++
	bare := trim(value)
	switch {
	case bare == "":
		return nil
	case len(k.data) > maxColumns:
		return errTooWide()
	case strings.HasPrefix(declaredType, "bool") && (bare == "0" || bare == "1"):
		value = strconv.FormatBool(bare == "1")
	case (declaredType == "float" || declaredType == "double") && skipDigits(cutSign(bare)) == "":
		value = bare + ".0"
	}
	k.data = append(k.data, kmlData{alias, value})
	return nil
}

func (k *kmlRewriter) alias(name, declaredType string, repeat int) string {
	column := kmlColumn{field{name, untyped}, repeat}
	if declaredType == "string" || declaredType == "wstring" {
		column.kind = declaredString
	}
	if k.aliases[column] == "" {
		alias := fmt.Sprintf("f%06d", len(k.aliases))
		k.aliases[column], k.schema.aliases[alias] = alias, column.field
	}
	return k.aliases[column]
}

var spacedComma = regexp.MustCompile(`\s+,\s*|,\s+`)

// coordinates checks positions, since GDAL takes what it can of a wrong one: 1,5,2,5 would be (1 5).
func (k *kmlRewriter) coordinates(start *xml.StartElement) error {
	var text string
	if err := k.in.DecodeElement(&text, start); err != nil {
		return err
	}
	text = strings.TrimSuffix(spacedComma.ReplaceAllString(text, ","), ",")
	for position := range strings.FieldsSeq(text) {
		hasAltitude, ok := readKMLPosition(position)
		if !ok {
			cause := "the position " + excerpt(position) + " is not longitude,latitude or longitude,latitude,altitude"
			k.data = append(k.data, kmlData{kmlFault, cause})
			return nil
		}
		k.schema.flat = k.schema.flat && !hasAltitude
	}
	return k.write("coordinates", text)
}

// readKMLPosition also takes several positions of three numbers that are joined by commas.
func readKMLPosition(text string) (hasAltitude, ok bool) {
	numbers := 0
	for part := range strings.SplitSeq(text, ",") {
		number, err := strconv.ParseFloat(part, 64)
		if err != nil || strings.Trim(part, "0123456789+-.eE") != "" {
			return false, false
		}
		numbers++
		hasAltitude = hasAltitude || (numbers%3 == 0 && number != 0)
	}
	return hasAltitude, numbers == 2 || numbers%3 == 0
}
