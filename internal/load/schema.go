package load

import "slices"

// schema is what a file said of its features, and the GeoJSON that was made from it does not.
type schema struct {
	srid      int32
	hasSystem bool // if it has none, the coordinates decide
	// greatCircles is set if edges are not straight in longitude and latitude.
	greatCircles bool
	noGeometry   bool
	flat         bool // every Z is a 0 that stands for none

	idName string // of the features' own ids
	fields []field
	// aliases are the fields that have another key in the GeoJSON, by that key. The keys sort as the columns do.
	aliases map[string]field
	// guarded has the keys whose values start with textGuard. It is usually nil.
	guarded map[string]bool
	// others is the kind of any property that is not among fields.
	others fieldKind
	// sparse leaves out the fields that have no value.
	sparse bool
}

type field struct {
	key  string
	kind fieldKind
}

type fieldKind uint8

const (
	undeclared     fieldKind = iota // as in GeoJSON, the values decide
	declaredString                  // text or dates
	declaredText                    // text, whatever it looks like
	declaredInt
	declaredFloat
	declaredBool
	untyped  // strings that get their type as the cells of CSV do
	unwanted // left out
	rowFault // left out; a value says why its row is bad
)

// emptyFields gives a type to a field that has no values.
var emptyFields = map[fieldKind]jsonKinds{declaredInt: jsonInt, declaredFloat: jsonFloat, declaredBool: jsonBool}

// fieldOf returns the field that has a key in the GeoJSON.
func (s *schema) fieldOf(key string) field {
	if f, ok := s.aliases[key]; ok {
		return f
	}
	if i := slices.IndexFunc(s.fields, func(f field) bool { return f.key == key }); i >= 0 {
		return s.fields[i]
	}
	return field{key, s.others}
}

// applySchema prepares the survey.
func (f *geoJSONFile) applySchema() {
	s := f.schema
	f.geom.from, f.geom.straight = "the geometry", !s.greatCircles
	if s.hasSystem {
		f.geom.from = ""
		f.geom.declare(s.srid)
	}
	if s.idName != "" {
		f.id.key = s.idName
	}
	for _, field := range s.fields {
		if f.byKey[field.key] == nil {
			f.addProperty(field.key)
		}
	}
}

// leaveOutUnwanted ends the survey.
func (f *geoJSONFile) leaveOutUnwanted() {
	f.properties = slices.DeleteFunc(f.properties, func(p *property) bool {
		return p.declared == unwanted || p.declared == rowFault || (f.schema.sparse && p.seen == 0)
	})
	if f.schema.noGeometry && len(f.properties) > 0 {
		f.geom = nil
	}
}
