package geo

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/twpayne/go-geom"
	"github.com/twpayne/go-geom/encoding/wkt"

	"github.com/pgknn/pgknn/internal/memory"
)

// Parse returns the value of any text that PostGIS takes as a geometry: WKT or
// hex WKB, either of which may follow "SRID=n;", or GeoJSON.
func Parse(text string) (string, error) {
	if strings.HasPrefix(text, "{") {
		return ParseGeoJSON(text, 0)
	}
	srid, rest := cutSRID(text)
	if !strings.HasPrefix(rest, "0") {
		return ParseWKT(text)
	}
	v, err := parseHex(rest)
	if err != nil || srid == 0 {
		return v, err
	}
	return WithSRID(v, srid), nil
}

func cutPrefixFold(text, prefix string) (string, bool) {
	if len(text) < len(prefix) || !strings.EqualFold(text[:len(prefix)], prefix) {
		return text, false
	}
	return text[len(prefix):], true
}

// cutSRID splits off a leading "SRID=n;", if there is one.
func cutSRID(text string) (srid int32, rest string) {
	if rest, ok := cutPrefixFold(strings.TrimSpace(text), "SRID="); ok {
		number, rest, found := strings.Cut(rest, ";")
		if n, err := strconv.ParseInt(strings.TrimSpace(number), 10, 32); found && err == nil {
			return ClampSRID(n), rest
		}
	}
	return 0, text
}

// ParseWKT returns the value of WKT, which may follow "SRID=n;".
func ParseWKT(text string) (string, error) {
	srid, rest := cutSRID(text)
	if x, y, ok := plainPoint(rest); ok {
		return NewPoint(x, y, srid), nil
	}
	if err := checkText(rest, '(', ')', 1); err != nil {
		return "", err
	}
	g, err := wkt.Unmarshal(rest)
	if err != nil {
		return "", wktError(rest, err)
	}
	return fromGeom(g, srid)
}

// plainPoint reads "POINT(x y)", the target of most searches, without the
// general parser.
func plainPoint(text string) (x, y float64, ok bool) {
	text, ok = cutPrefixFold(text, "POINT")
	if text = strings.TrimPrefix(text, " "); !ok || len(text) < 2 || text[0] != '(' || text[len(text)-1] != ')' {
		return 0, 0, false
	}
	text = text[1 : len(text)-1]
	if strings.ContainsFunc(text, func(r rune) bool { return (r < '0' || r > '9') && r != '.' && r != '-' && r != ' ' }) {
		return 0, 0, false
	}
	first, second, _ := strings.Cut(text, " ")
	x, errX := strconv.ParseFloat(first, 64)
	y, errY := strconv.ParseFloat(second, 64)
	return x, y, errX == nil && errY == nil
}

// checkText applies the limits, that on memory too, to WKT or JSON, given the brackets that
// nest a collection and the number of commas that a vertex takes.
func checkText(text string, opening, closing byte, commas int) error {
	if len(text) > maxBytes || strings.Count(text, ",") > commas*maxVertices {
		return errTooLarge()
	}
	depth := 0
	for i := range len(text) {
		switch text[i] {
		case opening:
			depth++
			if depth > maxDepth {
				return errTooDeep()
			}
		case closing:
			depth = max(depth-1, 0)
		}
	}
	const copies, bytesPerComma = 4, 128 // the parsers make a slice of each vertex
	return memory.Running().Fit(copies*int64(len(text)) + bytesPerComma*int64(strings.Count(text, ",")))
}

var (
	wktPosition = regexp.MustCompile(`^syntax error: (.*) at line (\d+), pos (\d+)`)
	wktCurved   = regexp.MustCompile(`(?i)\b(CIRCULARSTRING|COMPOUNDCURVE|CURVEPOLYGON|MULTICURVE|MULTISURFACE|POLYHEDRALSURFACE|TRIANGLE|TIN)[ZM]*\b`)
)

// wktError words an error of the WKT parser as PostGIS does.
func wktError(text string, cause error) error {
	if wktCurved.MatchString(text) {
		return errCurved()
	}
	err := Errorf("parse error - invalid geometry")
	found := wktPosition.FindStringSubmatch(cause.Error())
	if found == nil {
		return err
	}
	switch problem := found[1]; {
	case strings.Contains(problem, "mixed dimensionality"):
		err = errMixedDims()
	case strings.Contains(problem, "not closed"):
		err = Errorf("geometry contains non-closed rings")
	case strings.Contains(problem, "only one point"), strings.Contains(problem, "enough points"):
		err = Errorf("geometry requires more points")
	}
	line, _ := strconv.Atoi(found[2])
	column, _ := strconv.Atoi(found[3])
	end := 0
	for range line - 1 {
		end += strings.IndexByte(text[end:], '\n') + 1
	}
	end = min(end+column+1, len(text))
	const shown = 40
	before := text[:end]
	if end > shown {
		before = "..." + before[end-shown:]
	}
	return err.WithHint(`"%s" <-- parse error at position %d within geometry`, strings.ToValidUTF8(before, ""), end)
}

var dimsOfLayout = map[geom.Layout]Dims{geom.XYM: XYM, geom.XYZ: XYZ, geom.XYZM: XYZM}

func fromGeom(g geom.T, srid int32) (string, error) {
	s := Shape{SRID: srid, dims: dimsOfLayout[g.Layout()]}
	if err := s.addGeom(g); err != nil {
		return "", err
	}
	return s.checked()
}

func (s *Shape) addGeom(g geom.T) error {
	if c, ok := g.(*geom.GeometryCollection); ok {
		s.open(Collection, c.NumGeoms())
		for _, member := range c.Geoms() {
			if err := s.addGeom(member); err != nil {
				return err
			}
		}
		return nil
	}
	coords := g.FlatCoords()
	if len(coords) > 0 && g.Stride() != s.dims.Len() {
		return errMixedDims()
	}
	// next cuts the following paths from coords.
	start := 0
	next := func(ends ...int) (paths [][]float64) {
		for _, end := range ends {
			paths, start = append(paths, coords[start:end]), end
		}
		return paths
	}
	addEach := func(kind Kind) {
		s.open(kind, len(g.Ends()))
		for _, end := range g.Ends() {
			s.add(kind.member(), next(end)...)
		}
	}
	switch g.(type) {
	case *geom.Point:
		s.add(Point, coords)
	case *geom.LineString:
		s.add(LineString, coords)
	case *geom.Polygon:
		s.addRings(next(g.Ends()...))
	case *geom.MultiPoint:
		addEach(MultiPoint)
	case *geom.MultiLineString:
		addEach(MultiLineString)
	case *geom.MultiPolygon:
		s.open(MultiPolygon, len(g.Endss()))
		for _, ends := range g.Endss() {
			s.addRings(next(ends...))
		}
	}
	return nil
}

// addRings adds a polygon. As in PostGIS, an empty hole is dropped, and an empty shell
// makes the whole empty.
func (s *Shape) addRings(rings [][]float64) {
	if len(rings) > 0 && len(rings[0]) == 0 {
		rings = nil
	}
	s.add(Polygon, slices.DeleteFunc(rings, func(ring []float64) bool { return len(ring) == 0 })...)
}
