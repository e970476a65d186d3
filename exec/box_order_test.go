package exec

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"testing"

	"github.com/pgknn/pgknn/internal/querytest"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// A scan measures every row with the operator itself, which package geo compares with PostGIS's.
func TestOrderByBoxDistanceUsesTheTree(t *testing.T) {
	const rows = 3000
	// Far from 0, boxes are rounded by more than the gaps between the rows.
	for _, origin := range []float64{0, 3e7} {
		random := rand.New(rand.NewPCG(1, 2))
		shape := func() string {
			x, y := origin+100*random.Float64(), origin+100*random.Float64()
			if random.IntN(2) == 0 {
				return fmt.Sprintf("POINT(%g %g)", x, y)
			}
			return fmt.Sprintf("LINESTRING(%g %g, %g %g)", x, y, x+5*random.Float64(), y-5*random.Float64())
		}
		f := newFixture(t)
		f.AddTable("shapes", rows,
			querytest.Column{Name: "id", Type: types.Int4, Text: strconv.Itoa},
			querytest.Column{Name: "geom", Type: types.Geometry, Text: func(row int) string {
				return []string{"", "POINT EMPTY", shape()}[min(row%100, 2)]
			}})
		check := func(target string, limit int) planner.Actual {
			query := fmt.Sprintf("SELECT id, geom <#> '%s' FROM shapes WHERE id <> 5 ORDER BY 2, 1 LIMIT %d", target, limit)
			f.strategy = planner.FullScan
			want, _, err := f.run(query)
			if err != nil || len(want) != min(limit, rows-1) {
				t.Fatalf("%s: %d rows, error %v", query, len(want), err)
			}
			f.strategy = planner.Auto
			return f.expect(query, want)
		}
		for range 20 {
			work := check(shape(), 10)
			if work.Leaves == 0 || (origin == 0 && work.Measured > rows/20) {
				t.Errorf("the search read %d leaves, and measured %d rows", work.Leaves, work.Measured)
			}
		}
		check(shape(), rows)
		check("POINT EMPTY", 10)
		check("SRID=3857;POINT(5 5)", 10)
		check("POINT(1e38 -1e39)", 10)
	}
}
