package spatial

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// A Reach holds every row within some distance of a target, and may hold more. It is
// the places within Radius of a box, in straight lines through a tree's space.
type Reach struct {
	Frame Frame
	// Corners has the least corner of the box around the target, and then the greatest.
	Corners []float64
	Radius  float64
}

// A Frame says how rows are placed for a Reach. Frames compare with ==.
type Frame struct {
	Metric function.Metric
	Dim    int
	SRID   int32
	// AnySRID admits rows with another SRID. BySRID says that theirs chose the Metric.
	AnySRID, BySRID bool
}

// Reach returns that of the rows at most d from the target. It reports false if the
// target is not placed, or the numbers are too large to bound anything.
func (t *Target) Reach(d float64) (Reach, bool) {
	if !t.placed {
		return Reach{}, false
	}
	corners := t.appendCorners(nil)
	if t.on != geo.Plane {
		d = (d/t.globe.Scale(t.on) + metreRounding) / index.EarthRadius // an arc is longer than its chord
	}
	// This covers the rounding of a distance, and that of the boxes which && compares as float32.
	const distanceError, cornerError = 1e-9, 0x1p-20
	size := largest(corners)
	radius := max(d, 0)*(1+distanceError) + size*cornerError + math.SmallestNonzeroFloat32*2
	frame := Frame{Metric: t.metric, Dim: len(corners) / 2, SRID: t.srid}
	return Reach{frame, corners, radius}, size+radius < math.MaxFloat32/2
}

func (t *Target) appendCorners(dst []float64) []float64 {
	if len(t.point) > 0 {
		return append(append(slices.Grow(dst, 2*len(t.point)), t.point...), t.point...)
	}
	return t.decoded().AppendBounds(dst, t.on)
}

// largest returns the greatest magnitude, or NaN if there is one.
func largest(coordinates []float64) (size float64) {
	for _, c := range coordinates {
		size = max(size, math.Abs(c))
	}
	return size
}

// Meets reports whether a box in r's Frame has a place within r.
func (r *Reach) Meets(corners []float64) bool {
	dim, squared := r.Frame.Dim, 0.0
	for axis := range dim {
		gap := max(r.Corners[axis]-corners[dim+axis], corners[axis]-r.Corners[dim+axis], 0)
		squared += gap * gap
	}
	return squared <= r.Radius*r.Radius
}

// A Locator places rows in Frames. Its zero value is ready, and it belongs to one goroutine at a time.
type Locator struct {
	row     Target
	corners []float64
}

// Locate returns the corners of the box around a row, which are valid until the next
// call, or nil if it is NULL or EMPTY. It reports false if the row does not fit the
// frame. Such a row can make a search fail, wherever it lies.
func (l *Locator) Locate(v types.Value, f Frame) (corners []float64, fits bool) {
	if l.row.Reset(v, f.Metric, false) != nil {
		return nil, false
	}
	if !v.IsNull() && f.Metric != function.Vector && !f.AnySRID {
		if l.row.srid != f.SRID || (f.BySRID && geo.SRID(v.Str()) != f.SRID) {
			return nil, false
		}
	}
	if !l.row.placed {
		return nil, true
	}
	l.corners = l.row.appendCorners(l.corners[:0])
	return l.corners, len(l.corners) == 2*f.Dim && largest(l.corners) < math.MaxFloat32
}
