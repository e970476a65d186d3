package load

import (
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
)

// location says which columns of a file give geom.
type location struct {
	x, y    int // or -1
	shape   int // a column of WKT or WKB, or -1
	degrees bool
}

var nowhere = location{x: -1, y: -1, shape: -1}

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
	rest = strings.Join(slices.Delete(words, i, i+1), "_")
	return rest, rest == "" || a.qualifiers == nil || slices.Contains(a.qualifiers, rest)
}

// locate finds the source of geom, and prepares the table's geom for it. The
// shapes are the columns whose content is geometry. In order of preference: what
// a flag names, a shape column that the file declares or that has a usual name,
// longitude and latitude, any shape column, x and y.
func (t *Table) locate(labels []string, shapes []int, declared bool) (location, error) {
	names := columnNames(labels)
	t.offered = names
	l, err := findLocation(labels, names, shapes, declared, t.in.options)
	switch {
	case err != nil || l == nowhere:
	case l.shape >= 0:
		t.geom = newShapeColumn(t.in.options, names[l.shape])
	default:
		t.geom = newPointColumn(t.in.options, names[l.x], names[l.y], l.degrees)
	}
	return l, err
}

func findLocation(labels, names []string, shapes []int, declared bool, o *Options) (location, error) {
	index := func(name string) int { return slices.Index(names, identifier(name)) }
	if i := index(o.Geometry); i >= 0 {
		return location{x: -1, y: -1, shape: i}, nil
	}
	for i, given := range [][2]string{{o.Lon, o.Lat}, {o.X, o.Y}} {
		if x, y := index(given[0]), index(given[1]); x >= 0 && y >= 0 {
			return location{x: x, y: y, shape: -1, degrees: i == 0}, nil
		}
	}
	if declared && len(shapes) == 1 {
		return location{x: -1, y: -1, shape: shapes[0]}, nil
	}
	for _, name := range shapeNames {
		if i := slices.Index(names, name); slices.Contains(shapes, i) {
			return location{x: -1, y: -1, shape: i}, nil
		}
	}
	if l, err := lonLat.only(labels, names, true); err != nil || l != nowhere {
		return l, err
	}
	switch len(shapes) {
	case 0:
		return planarXY.only(labels, names, false)
	case 1:
		return location{x: -1, y: -1, shape: shapes[0]}, nil
	}
	return nowhere, fault("both %s and %s hold geometry", names[shapes[0]], names[shapes[1]]).advise("choose one with --geometry")
}

// only returns the one pair of columns with these axes, if there is any.
func (a axes) only(labels, names []string, degrees bool) (location, error) {
	p := a.pairs(names)
	if len(p) == 0 {
		p = a.pairs(splitAtCapitals(labels))
	}
	switch len(p) {
	case 0:
		return nowhere, nil
	case 1:
		return location{x: p[0][0], y: p[0][1], shape: -1, degrees: degrees}, nil
	default:
		return nowhere, fault("both (%s, %s) and (%s, %s) are coordinates", names[p[0][0]], names[p[0][1]], names[p[1][0]], names[p[1][1]]).
			advise("choose a pair with %s", a.flags)
	}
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
