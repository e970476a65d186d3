package load

import (
	"regexp"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// location says which columns of a file give geom. Those that it lacks are -1.
type location struct {
	x, y                     int
	degrees                  bool
	xHemisphere, yHemisphere hemisphere

	shape int // WKT, WKB or GeoJSON

	pair          int // both coordinates
	latitudeFirst bool
}

var nowhere = location{x: -1, y: -1, xHemisphere: noHemisphere, yHemisphere: noHemisphere, shape: -1, pair: -1}

func atAxes(x, y int, degrees bool) location {
	l := nowhere
	l.x, l.y, l.degrees = x, y, degrees
	return l
}

func atShape(column int) location {
	l := nowhere
	l.shape = column
	return l
}

func atPair(column int, latitudeFirst bool) location {
	l := nowhere
	l.pair, l.latitudeFirst = column, latitudeFirst
	return l
}

func (l location) isAxis(column int) bool { return column == l.x || column == l.y }

// axes are the words that name a pair of coordinate columns.
type axes struct {
	x, y []string
	// qualifiers are the other words that such a name may hold; nil allows any.
	qualifiers []string
	flags      string
}

var (
	lonLat = axes{
		x:     []string{"lon", "lng", "long", "longitude", "longitud", "longitudine", "längengrad", "decimallongitude", "intptlon", "intptlong"},
		y:     []string{"lat", "latitude", "latitud", "latitudine", "breitengrad", "decimallatitude", "intptlat"},
		flags: "--lon and --lat",
	}
	// Any qualifier would be too many here: a pandas merge leaves name_x and name_y.
	planarXY = axes{
		x:          []string{"x", "easting", "xcoord"},
		y:          []string{"y", "northing", "ycoord"},
		qualifiers: []string{"point", "coord", "coordinate", "pos", "position", "m"},
		flags:      "--x and --y",
	}
	shapeNames = []string{geomName, "geometry", "geography", "geog", "the_geom", "wkb_geometry", "wkt", "wkb"}
	// signWords end the name of a column of hemispheres.
	signWords = []string{"dir", "direction", "hem", "hemi", "hemisphere", "ref", "ns", "ew"}
)

// pairs returns the columns whose names differ only in the axis, such as
// stop_lon and stop_lat. Names that are nothing but an axis beat the others.
func (a axes) pairs(names []string) (found [][2]int) {
	for x, xName := range names {
		xRest, ok := a.without(xName, a.x)
		if !ok {
			continue
		}
		for y, yName := range names {
			if yRest, ok := a.without(yName, a.y); ok && xRest == yRest {
				if xRest == "" {
					return [][2]int{{x, y}}
				}
				found = append(found, [2]int{x, y})
			}
		}
	}
	return found
}

// without removes the word for an axis from a name, if it has one.
func (a axes) without(name string, axis []string) (rest string, ok bool) {
	words := strings.Split(name, "_")
	i := slices.IndexFunc(words, func(word string) bool { return slices.Contains(axis, word) })
	if i < 0 {
		return "", false
	}
	if slices.Contains(signWords, words[len(words)-1]) {
		return "", false
	}
	rest = strings.Join(slices.Delete(words, i, i+1), "_")
	return rest, rest == "" || a.qualifiers == nil || slices.Contains(a.qualifiers, rest)
}

// outline is what is known of a file's columns before all its rows are read.
type outline struct {
	labels []string
	names  []string
	// sample has the first rows. Only the cells of text matter.
	sample [][]string
	// shapes are the columns whose content is geometry. declared is set if the format says so.
	shapes   []int
	declared bool
	// scan calls visit with a column's cell in every row.
	scan func(column int, visit func(cell string)) error
}

// values returns the cells of a column in the sample, but for the missing ones.
func (o *outline) values(column int) (values []string) {
	for _, cells := range o.sample {
		if column < len(cells) && !isMissing(trim(cells[column])) {
			values = append(values, trim(cells[column]))
		}
	}
	return values
}

// holdsShapes judges a column by its first value, or by its name if it starts empty.
func (o *outline) holdsShapes(column int) bool {
	if values := o.values(column); len(values) > 0 {
		return looksLikeShape(values[0])
	}
	return len(o.sample) == sampleRows && slices.Contains(shapeNames, o.names[column])
}

// holdsExtents reports whether a column of shapes has any that is not a point.
func (o *outline) holdsExtents(column int) bool {
	return slices.ContainsFunc(o.values(column), func(cell string) bool {
		shape, err := geo.Parse(cell)
		return err == nil && geo.KindOf(shape) != geo.Point
	})
}

// locate finds the source of geom, and prepares the table's geom for it.
func (t *Table) locate(o *outline) (location, error) {
	t.offered = o.names
	options := t.in.options
	l := o.named(options)
	detected := l == nowhere
	var err error
	if detected {
		l, err = o.detect()
	}
	if err == nil && l == nowhere {
		l, err = t.detectPair(o)
	}
	switch {
	case err != nil || l == nowhere:
	case l.shape >= 0:
		t.geom = newShapeColumn(options, o.names[l.shape])
		o.judgeEdges(l.shape, t.geom)
	case l.pair >= 0:
		t.geom = newPointColumn(options, o.names[l.pair], o.names[l.pair], true)
	default:
		t.geom = newPointColumn(options, o.names[l.x], o.names[l.y], l.degrees)
		t.geom.mayBeDegrees = detected && !l.degrees && !strings.Contains(o.names[l.x], "easting")
		if l.degrees {
			o.findHemispheres(&l, options)
		}
	}
	return l, err
}

// judgeEdges says what the edges in a column of text are. Those of WKT and GeoJSON
// are straight. Hex EWKB is how PostGIS and pgknn write both a geometry and a geography.
func (o *outline) judgeEdges(column int, g *geomColumn) {
	values := o.values(column)
	if name := o.names[column]; name == "geog" || name == "geography" {
		g.straight = false
	} else if len(values) > 0 && isDigit(values[0][0]) {
		g.straight, g.unknownEdges = false, true
	}
}

// named returns the location that the flags name, if the file has its columns.
func (o *outline) named(options *Options) location {
	index := func(name string) int { return slices.Index(o.names, identifier(name)) }
	switch {
	case index(options.Geometry) >= 0:
		return atShape(index(options.Geometry))
	case index(options.Lon) >= 0 && index(options.Lat) >= 0:
		return atAxes(index(options.Lon), index(options.Lat), true)
	case index(options.X) >= 0 && index(options.Y) >= 0:
		return atAxes(index(options.X), index(options.Y), false)
	case index(options.LatLon) >= 0:
		return atPair(index(options.LatLon), true)
	case index(options.LonLat) >= 0:
		return atPair(index(options.LonLat), false)
	}
	return nowhere
}

// detect prefers, in this order: a shape column that the file declares or that has a
// usual name; lines or areas; longitude and latitude; any shape column; x and y.
func (o *outline) detect() (location, error) {
	shapes := o.shapes
	if o.declared && len(shapes) == 1 {
		return atShape(shapes[0]), nil
	}
	for _, name := range shapeNames {
		if i := slices.Index(o.names, name); slices.Contains(shapes, i) {
			return atShape(i), nil
		}
	}
	// A point beside a line or an area is only its centre.
	if !slices.ContainsFunc(shapes, o.holdsExtents) {
		l, err := lonLat.only(o, true)
		if err != nil || l != nowhere {
			return l, err
		}
	}
	switch len(shapes) {
	case 0:
		return planarXY.only(o, false)
	case 1:
		return atShape(shapes[0]), nil
	}
	return nowhere, fault("both %s and %s hold geometry", o.names[shapes[0]], o.names[shapes[1]]).
		advise("choose one with --geometry")
}

// only returns the one pair of columns with these axes, if there is any.
func (a axes) only(o *outline, degrees bool) (location, error) {
	pairs := a.pairs(o.names)
	if len(pairs) == 0 {
		pairs = a.pairs(splitAtCapitals(o.labels))
	}
	if len(pairs) == 0 && degrees {
		pairs = a.pairs(withoutHemispheres(o.names))
	}
	if degrees && len(pairs) > 0 {
		if err := o.checkMinutesApart(pairs[0][1]); err != nil {
			return nowhere, err
		}
	}
	switch len(pairs) {
	case 0:
		return nowhere, nil
	case 1:
		return atAxes(pairs[0][0], pairs[0][1], degrees), nil
	}
	x1, y1, x2, y2 := o.names[pairs[0][0]], o.names[pairs[0][1]], o.names[pairs[1][0]], o.names[pairs[1][1]]
	return nowhere, fault("both (%s, %s) and (%s, %s) are coordinates", x1, y1, x2, y2).
		advise("choose a pair with %s", a.flags)
}

var (
	degreesEnd = regexp.MustCompile(`_?(deg|degrees?|d)$`)
	minutesEnd = regexp.MustCompile(`^_?(min|minutes?|m)$`)
)

// checkMinutesApart refuses whole degrees whose minutes have a column of their own.
func (o *outline) checkMinutesApart(column int) error {
	stem := degreesEnd.ReplaceAllString(o.names[column], "")
	hasFraction := func(cell string) bool { return readNumber(cell).fraction != 0 }
	values := o.values(column)
	isWhole := !slices.ContainsFunc(values, hasFraction) && (len(values) > 0 || stem != o.names[column])
	if !isWhole || slices.Contains(o.names, stem+"_max") {
		return nil
	}
	for _, name := range o.names {
		if end, found := strings.CutPrefix(name, stem); found && minutesEnd.MatchString(end) {
			return fault("the degrees and the minutes are in separate columns, such as %s and %s", o.names[column], name).
				advise(`give each coordinate one column, such as -33.87 or 33°52'12"S`)
		}
	}
	return nil
}

// detectPair looks for a column with both coordinates, whose name or whose values show their order.
func (t *Table) detectPair(o *outline) (location, error) {
	var candidates []int
	for i, name := range o.names {
		values := o.values(i)
		if len(values) > 0 && !t.keepsText(name) && !slices.ContainsFunc(values, cannotBePair) {
			candidates = append(candidates, i)
		}
	}
	if len(candidates) == 0 {
		return nowhere, nil
	}
	column := candidates[0]
	name := o.names[column]
	latFirst, lonFirst := !lonThenLat.MatchString(name), !latThenLon.MatchString(name)
	if latFirst && lonFirst {
		err := o.scan(column, func(cell string) {
			if !isMissing(cell) {
				latFirst, lonFirst = latFirst && isPair(cell, true), lonFirst && isPair(cell, false)
			}
		})
		if err != nil {
			return nowhere, err
		}
	}
	if len(candidates) > 1 || latFirst == lonFirst {
		t.note("the column %s may hold both coordinates; if so, "+
			"give their order with --lat-lon %[1]s or --lon-lat %[1]s", name)
		return nowhere, nil
	}
	return atPair(column, latFirst), nil
}

var (
	latThenLon = regexp.MustCompile(`lat(itude)?_?(lon|lng)`)
	lonThenLat = regexp.MustCompile(`(lon|long|longitude|lng)_?lat`)
)

// cannotBePair also rules out whole numbers, which are more likely a list.
func cannotBePair(cell string) bool {
	if !strings.ContainsAny(cell, ".°") || readNumber(cell).marks != 0 {
		return true
	}
	return !isPair(cell, true) && !isPair(cell, false)
}

// pairOf reads the cell of l.pair.
func (l location) pairOf(cell, column string) (x, y types.Value, err error) {
	cell = trim(cell)
	if isMissing(cell) {
		return types.Null, types.Null, nil
	}
	lon, lat, err := parsePair(cell, column, l.latitudeFirst)
	return types.NewFloat(lon), types.NewFloat(lat), err
}

// looksLikeShape reports whether a cell starts as WKT, hex WKB or GeoJSON does.
func looksLikeShape(cell string) bool {
	start := strings.ToUpper(cell[:min(len(cell), 32)])
	if strings.HasPrefix(start, "SRID=") {
		return true
	}
	for _, kind := range []string{"POINT", "LINESTRING", "POLYGON", "GEOMETRYCOLLECTION"} {
		if rest, ok := strings.CutPrefix(strings.TrimPrefix(start, "MULTI"), kind); ok {
			rest = strings.TrimLeft(rest, " ZM")
			return rest == "EMPTY" || (strings.HasPrefix(rest, "(") && strings.IndexAny(strings.TrimLeft(rest, "( "), "-.0123456789PLM") == 0)
		}
	}
	const shortestWKB = 18
	if len(cell) < shortestWKB {
		return false
	}
	_, err := geo.Parse(cell)
	return err == nil
}
