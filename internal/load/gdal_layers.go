package load

import (
	"regexp"
	"slices"
	"strings"
)

// gdalLayer is what ogrinfo says of a layer. It has no JSON form before GDAL 3.7.
//
//	Layer name: depots
//	Geometry: Point
//	Feature Count: 12
//	Layer SRS WKT:
//	PROJCRS["RGF93 v1 / Lambert-93",
//	    ...
//	    ID["EPSG",2154]]
//	FID Column = fid
//	town: String (80.0)
type gdalLayer struct {
	name                 string
	hasRows              bool
	noGeometry, measured bool
	system               string // well-known text
	idName               string
	fields               []field
}

var (
	fieldLine = regexp.MustCompile(`^(.*?): ((?:Integer|Real|String|Date|Time|Binary)\w*(?:\(\w+\))?)` +
		`(?: \(| NOT NULL| UNIQUE| DEFAULT|,|$)`)
	fieldKinds = map[string]fieldKind{
		"String": declaredString, "Integer": declaredInt, "Integer64": declaredInt, "Integer(Int16)": declaredInt,
		"Real": declaredFloat, "Real(Float32)": declaredFloat, "Integer(Boolean)": declaredBool,
	}
)

// describe lists the layers of a source, which is a file's name after its options.
func (g *gdal) describe(source []string) ([]gdalLayer, error) {
	var report strings.Builder
	args := slices.Concat([]string{"-ro", "-al", "-so", "-nomd", "-noextent"}, source)
	if err := g.run(&limitedWriter{w: &report, limit: int64(maxRowSize())}, g.ogrinfo, args...); err != nil {
		return nil, err
	}
	var layers []gdalLayer
	for _, text := range strings.Split(report.String(), "\n\nLayer name: ")[1:] {
		layers = append(layers, parseLayer(text))
	}
	return layers, nil
}

func parseLayer(text string) gdalLayer {
	lines := strings.Split(text, "\n")
	l := gdalLayer{name: lines[0]}
	for i := 1; i < len(lines); i++ {
		line := lines[i]
		if found := fieldLine.FindStringSubmatch(line); found != nil {
			l.fields = append(l.fields, field{found[1], fieldKinds[found[2]]})
		} else if kind, ok := strings.CutPrefix(line, "Geometry: "); ok {
			l.noGeometry, l.measured = kind == "None", strings.Contains(kind, "Measured")
		} else if number, ok := strings.CutPrefix(line, "Feature Count: "); ok {
			l.hasRows = number != "0"
		} else if name, ok := strings.CutPrefix(line, "FID Column = "); ok {
			l.idName = name
		} else if line == "Layer SRS WKT:" && i+1 < len(lines) {
			end := i + 2
			for end < len(lines) && strings.HasPrefix(lines[end], " ") {
				end++
			}
			l.system, i = strings.Join(lines[i+1:end], ""), end-1
		}
	}
	return l
}

// conversion returns the arguments with which ogr2ogr writes the layer to standard output.
func (l gdalLayer) conversion(source []string, amongOthers bool, s *schema) ([]string, error) {
	args := []string{
		"-f", "GeoJSON", "-nln", "data", "-nlt", "CONVERT_TO_LINEAR", "-nomd",
		"-lco", "SIGNIFICANT_FIGURES=17", "-lco", "AUTODETECT_JSON_STRINGS=NO",
	}
	if s.flat {
		args = append(args, "-dim", "XY")
	}
	if l.idName != "" {
		args = append(args, "-preserve_fid")
	}
	args = slices.Concat(args, []string{"/vsistdout/"}, source)
	isLikeOption := strings.HasPrefix(l.name, "-") || strings.HasPrefix(l.name, "@")
	switch {
	case s.guarded != nil || (amongOthers && isLikeOption):
		query, err := l.query(s.guarded != nil)
		return append(args, "-dialect", "OGRSQL", "-sql", query), err
	case amongOthers:
		return append(args, l.name), nil
	}
	return args, nil
}

// complete adds what the layer says to a schema.
func (l gdalLayer) complete(s *schema) {
	s.idName, s.noGeometry = l.idName, l.noGeometry
	s.srid, s.hasSystem = sridOfWKT(l.system)
	var aliased []field
	for _, f := range l.fields {
		if _, ok := s.aliases[f.key]; ok {
			aliased = append(aliased, f)
		} else {
			s.fields = append(s.fields, f)
		}
	}
	slices.SortFunc(aliased, func(a, b field) int { return strings.Compare(a.key, b.key) })
	s.fields = append(s.fields, aliased...)
}
