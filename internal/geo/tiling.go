package geo

import "math"

// A Tiling covers the plane with cells, in numbered columns and rows. Size is the length of their edges.
type Tiling interface {
	// Cell returns a polygon, given the origin of the tiling.
	Cell(size float64, column, row int64, x, y float64, srid int32) (string, error)
	// Columns returns the first and the last that reach a rectangle, and Rows does so within one column.
	Columns(size float64, r Rect) (first, last float64)
	Rows(size float64, r Rect, column int64) (first, last float64)
}

// Squares is the Tiling whose first cell has its lower left corner at the origin.
type Squares struct{}

// Cell implements Tiling.
func (Squares) Cell(size float64, column, row int64, x, y float64, srid int32) (string, error) {
	edge := func(origin float64, i int64) float64 { return origin + float64(size*float64(i)) }
	x0, y0, x1, y1 := edge(x, column), edge(y, row), edge(x, column+1), edge(y, row+1)
	return NewEnvelope(x0, y0, x1, y1, srid), CheckFinite(x0, y0, x1, y1)
}

// Columns implements Tiling.
func (Squares) Columns(size float64, r Rect) (first, last float64) {
	return math.Floor(r.MinX / size), math.Floor(r.MaxX / size)
}

// Rows implements Tiling.
func (Squares) Rows(size float64, r Rect, _ int64) (first, last float64) {
	return math.Floor(r.MinY / size), math.Floor(r.MaxY / size)
}

// Hexagons is the Tiling whose first cell has its centre at the origin, and a flat top.
// Odd columns are half a cell higher.
type Hexagons struct{}

// These are for edges of length 1.
const (
	hexagonStep   = 1.5                // from one column to the next
	hexagonHeight = 1.7320508075688774 // √3, rounded up as in PostGIS
)

// Cell implements Tiling.
func (Hexagons) Cell(size float64, column, row int64, x, y float64, srid int32) (string, error) {
	across, up := hexagonStep*float64(column), float64(row)+0.5*float64(column&1)
	var ring []float64
	for _, corner := range [...][2]float64{{-1, 0}, {-0.5, -0.5}, {0.5, -0.5}, {1, 0}, {0.5, 0.5}, {-0.5, 0.5}, {-1, 0}} {
		ring = append(ring, x+float64(size*(across+corner[0])), y+float64(size*hexagonHeight*(up+corner[1])))
	}
	return (&Shape{SRID: srid}).checkedPart(Polygon, ring)
}

// Columns implements Tiling.
func (Hexagons) Columns(size float64, r Rect) (first, last float64) {
	step := hexagonStep * size
	first, last = math.Floor(r.MinX/step), math.Ceil(r.MaxX/step)
	if r.MinX-first*step > size {
		first++
	}
	if last*step-r.MaxX > size {
		last--
	}
	return first, last
}

// Rows implements Tiling.
func (Hexagons) Rows(size float64, r Rect, column int64) (first, last float64) {
	height, below := size*hexagonHeight, 0.5*float64(1-(column&1))
	return math.Floor(r.MinY/height + below), math.Floor(r.MaxY/height + below)
}
