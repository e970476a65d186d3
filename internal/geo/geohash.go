package geo

import (
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// A geohash names a cell by halving the world, in longitude and in latitude by turns.
// Each character is five of those choices, where 1 is east or north:
//
//	u = 11010: east of 0°, north of 0°, west of 90°, north of 45°, west of 45°
const (
	geohashAlphabet = "0123456789bcdefghjkmnpqrstuvwxyz"
	geohashBits     = 5
	// geohashOfPoint is the length that a point gets by default.
	geohashOfPoint = 20
	longestGeohash = 1000
)

// A geohashCell is the range of longitudes and that of latitudes, after some choices.
type geohashCell struct {
	sides   [2][2]float64
	choices int
}

var world = geohashCell{sides: [2][2]float64{{-180, 180}, {-90, 90}}}

// nextCut returns the axis that the next choice halves, and where.
func (c *geohashCell) nextCut() (axis int, middle float64) {
	axis = c.choices % 2
	return axis, (c.sides[axis][0] + c.sides[axis][1]) / 2
}

func (c *geohashCell) choose(bit int) {
	axis, middle := c.nextCut()
	c.sides[axis][1-bit] = middle
	c.choices++
}

func (c *geohashCell) rect() Rect {
	return Rect{MinX: c.sides[0][0], MaxX: c.sides[0][1], MinY: c.sides[1][0], MaxY: c.sides[1][1]}
}

// Centre returns the middle of r.
func (r Rect) Centre() (x, y float64) { return r.MinX + (r.MaxX-r.MinX)/2, r.MinY + (r.MaxY-r.MinY)/2 }

// Geohash returns that of the centre of r. If the length is not positive, it is that of the least cell around r.
func Geohash(r Rect, length int) (string, error) {
	switch {
	case !inRange(r.MinX, r.MinY) || !inRange(r.MaxX, r.MaxY):
		return "", Errorf("Geohash requires inputs in decimal degrees, got (%g %g, %g %g).", r.MinX, r.MinY, r.MaxX, r.MaxY)
	case length > longestGeohash:
		return "", pgerr.New(pgerr.ProgramLimitExceeded, "a geohash has at most %d characters", longestGeohash)
	case length <= 0 && r.MinX == r.MaxX && r.MinY == r.MaxY:
		length = geohashOfPoint
	case length <= 0:
		around := cellAround(r)
		r, length = around.rect(), around.choices/geohashBits
	}
	var centre [2]float64
	centre[0], centre[1] = r.Centre()
	cell, hash := world, make([]byte, length)
	for i := range hash {
		digit := 0
		for range geohashBits {
			bit := 0
			if axis, middle := cell.nextCut(); centre[axis] >= middle {
				bit = 1
			}
			cell.choose(bit)
			digit = 2*digit + bit
		}
		hash[i] = geohashAlphabet[digit]
	}
	return string(hash), nil
}

// cellAround halves the world until a cut would meet r, which must not be a point.
func cellAround(r Rect) geohashCell {
	cell, low, high := world, [2]float64{r.MinX, r.MinY}, [2]float64{r.MaxX, r.MaxY}
	for {
		switch axis, middle := cell.nextCut(); {
		case low[axis] > middle:
			cell.choose(1)
		case high[axis] < middle:
			cell.choose(0)
		default:
			return cell
		}
	}
}

// GeohashCell returns the rectangle that a geohash names.
func GeohashCell(hash string) (Rect, error) {
	cell := world
	for _, letter := range strings.ToLower(hash[:min(len(hash), longestGeohash)]) {
		digit := strings.IndexRune(geohashAlphabet, letter)
		if digit < 0 {
			return Rect{}, Errorf("a geohash cannot have the character %q", letter)
		}
		for shift := geohashBits - 1; shift >= 0; shift-- {
			cell.choose((digit >> shift) & 1)
		}
	}
	return cell.rect(), nil
}
