package exec

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/pgknn/pgknn/internal/querytest"
	"github.com/pgknn/pgknn/internal/types"
)

// Zones tile a square, column by column, and the target is in zone 0. No statistics can tell how many pass these filters.
func TestNearestInFarPolygonsReadsFewRows(t *testing.T) {
	const side, rows, k = 40, 40_000, 5
	type spot struct {
		id   int
		x, y float64
	}
	random, spots := rand.New(rand.NewPCG(1, 2)), make([]spot, rows)
	for i := range spots {
		spots[i] = spot{i, side * random.Float64(), side * random.Float64()}
	}
	f := newFixture(t)
	f.AddTable("spots", rows,
		querytest.Column{Name: "id", Type: types.Int4, Text: strconv.Itoa},
		querytest.Column{Name: "geom", Type: types.Geometry, Text: func(i int) string {
			return fmt.Sprintf("POINT(%g %g)", spots[i].x, spots[i].y)
		}})
	f.AddTable("zones", side*side,
		querytest.Column{Name: "id", Type: types.Int4, Text: strconv.Itoa},
		querytest.Column{Name: "geom", Type: types.Geometry, Text: func(i int) string {
			x, y := i/side, i%side
			return fmt.Sprintf("POLYGON((%d %d, %[3]d %[2]d, %[3]d %[4]d, %[1]d %[4]d, %[1]d %[2]d))", x, y, x+1, y+1)
		}})
	slices.SortFunc(spots, func(a, b spot) int { return cmp.Compare(math.Hypot(a.x, a.y), math.Hypot(b.x, b.y)) })
	for filter, firstZone := range map[string]int{"z.id + 1 > 1599": 1599, "z.id + 1 > 1560": 1560, "z.id + 1 > 9999": 9999, "true": 0} {
		var want []string
		for _, s := range spots {
			if int(s.x)*side+int(s.y) >= firstZone && len(want) < k {
				want = append(want, strconv.Itoa(s.id))
			}
		}
		work := f.expect(fmt.Sprintf(`SELECT s.id FROM spots s JOIN zones z ON ST_Contains(z.geom, s.geom)
			WHERE %s ORDER BY s.geom <-> 'POINT(0 0)' LIMIT %d`, filter, k), want)
		if work.Leaves > 400 {
			t.Errorf("with %s, the searches read %d leaves", filter, work.Leaves)
		}
	}
}
