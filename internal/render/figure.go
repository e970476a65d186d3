package render

import (
	"slices"
	"strings"

	"github.com/golang/geo/r2"
	"github.com/twpayne/go-geom"
	"github.com/twpayne/go-geom/encoding/ewkb"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// A figure is one geometry value on a map. Its coordinates are the value's until
// they are projected, and then the page's.
type figure struct {
	dots   []r2.Point
	lines  [][]r2.Point
	rings  [][]r2.Point
	sphere bool // its edges are great-circle arcs

	colour string
	label  string
	title  string // the whole row, shown on hovering
	// onLeg marks the figures of a row of CNN, and leg is then a neighbour's path.
	onLeg bool
	leg   *figure
}

// A scene is the figures of the last result, which decide what the page shows,
// over those of the earlier ones.
type scene struct {
	figures, backdrop []*figure
	degrees           bool    // all are longitude and latitude
	legend            *legend // of the figures, or nil
}

const (
	grey = "#b8c0c8"
	ink  = "#1f2933"
)

// palette is Paul Tol's "vibrant" and "muted" colours, which colour-blind readers can tell apart.
var palette = []string{"#0077bb", "#ee7733", "#009988", "#cc3311", "#aa4499", "#999933", "#332288", "#ee3377"}

// newScene ignores the results that have no geometry.
func newScene(results []Result) (*scene, error) {
	results = slices.DeleteFunc(slices.Clone(results), func(r Result) bool { return len(r.spatialColumns()) == 0 })
	if len(results) == 0 {
		return nil, errNoGeometry("a map")
	}
	s := &scene{degrees: true}
	if top := &results[len(results)-1]; top.Color != "" {
		var err error
		if s.legend, err = newLegend(top); err != nil {
			return nil, err
		}
	}
	for i, r := range results {
		if err := s.add(&r, i == len(results)-1); err != nil {
			return nil, err
		}
	}
	if len(s.figures) == 0 {
		s.backdrop = nil
	}
	return s, nil
}

func (r *Result) column(match func(catalog.Column) bool) int {
	return slices.IndexFunc(r.Columns, match)
}

// labelColumn returns the column called label or name, or else the first of text, or -1.
func (r *Result) labelColumn() int {
	for _, name := range []string{"label", "name"} {
		if i := r.column(func(c catalog.Column) bool { return c.Name == name }); i >= 0 {
			return i
		}
	}
	if i := r.column(func(c catalog.Column) bool { return c.Type.Category == types.StringCategory }); i >= 0 {
		return i
	}
	return r.column(func(c catalog.Column) bool { return !c.Type.IsShape() })
}

func (r *Result) describe(row []types.Value) string {
	var lines []string
	for c, column := range r.Columns {
		if !column.Type.IsShape() && !row[c].IsNull() {
			lines = append(lines, column.Name+": "+r.text(row, c))
		}
	}
	return strings.Join(lines, "\n")
}

func (s *scene) add(r *Result, top bool) error {
	spatial, label := r.spatialColumns(), r.labelColumn()
	if l := s.legend; l != nil && label == l.column && len(r.Rows) > len(l.classes)+1 {
		label = -1 // it would say many times over what the legend says
	}
	leg := r.column(func(c catalog.Column) bool {
		return (c.Name == "leg" || c.Name == "cnn_leg") && (c.Type == types.Int8 || c.Type == types.Int4)
	})
	for _, row := range r.Rows {
		var drawn []*figure
		for n, c := range spatial {
			if row[c].IsNull() || geo.IsEmpty(row[c].Str()) {
				continue
			}
			shape, err := ewkb.Unmarshal([]byte(row[c].Str()))
			if err != nil {
				return err
			}
			f := &figure{sphere: r.Columns[c].Type == types.Geography, colour: grey}
			f.add(shape)
			s.degrees = s.degrees && (f.sphere || (crs.InDegrees(geo.SRID(row[c].Str())) && f.inDegrees()))
			if !top {
				s.backdrop = append(s.backdrop, f)
				continue
			}
			drawn = append(drawn, f)
			if f.title, f.onLeg = r.describe(row), leg >= 0; f.onLeg {
				n = int(uint32(row[leg].Int() - 1))
			}
			f.colour = palette[n%len(palette)]
			if s.legend != nil {
				f.colour = s.legend.colourOf(row)
			}
		}
		if len(drawn) > 0 {
			// Of a place and a path, the place is the one that the row names.
			named := drawn[max(0, slices.IndexFunc(drawn, func(f *figure) bool { return len(f.dots) > 0 }))]
			if label >= 0 {
				named.label = r.text(row, label)
			}
			if path := slices.IndexFunc(drawn, func(f *figure) bool { return len(f.lines) > 0 }); leg >= 0 && path >= 0 {
				named.leg = drawn[path]
			}
		}
		s.figures = append(s.figures, drawn...)
	}
	return nil
}

func (f *figure) add(shape geom.T) {
	path := func(flat []float64) (points []r2.Point) {
		for c := range slices.Chunk(flat, max(shape.Stride(), 2)) {
			points = append(points, r2.Point{X: c[0], Y: c[1]})
		}
		return points
	}
	paths := func(dst [][]r2.Point, ends ...int) [][]r2.Point {
		start := 0
		for _, end := range ends {
			if end > start {
				dst = append(dst, path(shape.FlatCoords()[start:end]))
			}
			start = end
		}
		return dst
	}
	switch g := shape.(type) {
	case *geom.GeometryCollection:
		for _, member := range g.Geoms() {
			f.add(member)
		}
	case *geom.Point, *geom.MultiPoint:
		f.dots = append(f.dots, path(g.FlatCoords())...)
	case *geom.LineString:
		f.lines = paths(f.lines, len(g.FlatCoords()))
	case *geom.MultiLineString:
		f.lines = paths(f.lines, g.Ends()...)
	case *geom.Polygon:
		f.rings = paths(f.rings, g.Ends()...)
	case *geom.MultiPolygon:
		f.rings = paths(f.rings, slices.Concat(g.Endss()...)...)
	}
}

// paths returns every run of vertices. They share the figure's memory.
func (f *figure) paths() [][]r2.Point { return slices.Concat([][]r2.Point{f.dots}, f.lines, f.rings) }

func (f *figure) bounds() r2.Rect {
	box := r2.EmptyRect()
	for _, path := range f.paths() {
		for _, p := range path {
			box = box.AddPoint(p)
		}
	}
	return box
}

func (f *figure) inDegrees() bool {
	return r2.RectFromPoints(r2.Point{X: -360, Y: -90}, r2.Point{X: 360, Y: 90}).Contains(f.bounds())
}

// anchor returns where a label or a tie belongs: at a point, halfway along a
// line, or in the middle of an area.
func (f *figure) anchor() r2.Point {
	if len(f.dots) > 0 {
		return f.dots[0]
	} else if len(f.lines) == 0 {
		largest := slices.MaxFunc(f.rings, func(a, b []r2.Point) int { return len(a) - len(b) })
		return r2.RectFromPoints(largest...).Center()
	}
	line, left := f.lines[0], 0.0
	for i := 1; i < len(line); i++ {
		left += line[i].Sub(line[i-1]).Norm() / 2
	}
	for i := 1; i < len(line); i++ {
		step := line[i].Sub(line[i-1])
		if left < step.Norm() {
			return line[i-1].Add(step.Mul(left / step.Norm()))
		}
		left -= step.Norm()
	}
	return line[0]
}
