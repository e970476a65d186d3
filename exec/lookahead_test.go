package exec

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/querytest"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// gridShapes returns the WKT of n shapes, and of more probes than one block holds. All have their
// vertices on a grid, so many probes lie on edges and many distances tie. Some of each are NULL or EMPTY.
func gridShapes(n, reach int, to func(x, y int) string) (shapes, probes []string) {
	const side = 40
	random := rand.New(rand.NewPCG(uint64(n), uint64(reach)))
	for i := range n {
		x, y := random.IntN(side), random.IntN(side)
		a, b, c := to(x, y), to(x+1+random.IntN(reach), y), to(x, y+1+random.IntN(reach))
		line, polygon := fmt.Sprintf("LINESTRING(%s,%s,%s)", a, b, c), fmt.Sprintf("POLYGON((%s,%s,%s,%[1]s))", a, b, c)
		shapes = append(shapes, []string{line, line, line, polygon, polygon, "POINT(" + a + ")", "", "POLYGON EMPTY"}[i%8])
	}
	for range 5 * probeBlock {
		probes = append(probes, "POINT("+to(random.IntN(side+1), random.IntN(side+1))+")")
	}
	probes[300], probes[400] = "", "POINT EMPTY"
	probes[500] = fmt.Sprintf("LINESTRING(%s,%s)", to(3, 4), to(9, 9))
	return shapes, probes
}

func (f *fixture) addShapes(name string, of *types.Type, texts []string) (decoded []*geo.Shape) {
	f.AddTable(name, len(texts),
		querytest.Column{Name: "id", Type: types.Int4, Text: strconv.Itoa},
		querytest.Column{Name: "shape", Type: of, Text: func(i int) string { return texts[i] }})
	for _, text := range texts {
		decoded = append(decoded, geo.Decode(f.Value(of, cmp.Or(text, "POINT EMPTY")).Str()))
	}
	return decoded
}

// rankShapes returns the ids of all shapes by their distance from a probe, with those that have none last.
func rankShapes(on geo.Surface, shapes []*geo.Shape, probe *geo.Shape) (ids []int, distances []float64) {
	for id, shape := range shapes {
		d := on.Distance(shape, probe)
		if math.IsNaN(d) {
			d = math.Inf(1)
		}
		ids, distances = append(ids, id), append(distances, d)
	}
	slices.SortStableFunc(ids, func(a, b int) int { return cmp.Compare(distances[a], distances[b]) })
	return ids, distances
}

func TestJoinsToShapesMatchBruteForce(t *testing.T) {
	flat := func(x, y int) string { return fmt.Sprint(x, " ", y) }
	polar := func(x, y int) string { return fmt.Sprint(math.Remainder(float64(9*x), 360), " ", 90-float64(y)/4) }
	dateLine := func(x, y int) string { return fmt.Sprint(math.Remainder(float64(160+x), 360), " ", y-20) }
	for name, c := range map[string]struct {
		of       *types.Type
		on       geo.Surface
		n, reach int
		to       func(x, y int) string
	}{
		"short shapes":      {types.Geometry, geo.Plane, 200, 3, flat},
		"overlapping boxes": {types.Geometry, geo.Plane, 100, 40, flat},
		"too few rows":      {types.Geometry, geo.Plane, 2, 3, flat},
		"pole":              {types.Geography, geo.Sphere, 80, 3, polar},
		"180th meridian":    {types.Geography, geo.Sphere, 80, 3, dateLine},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			f.strategy = planner.Index
			shapeTexts, probeTexts := gridShapes(c.n, c.reach, c.to)
			shapes, probes := f.addShapes("shapes", c.of, shapeTexts), f.addShapes("probes", c.of, probeTexts)
			var first, firstThree, filtered []string
			for p, probe := range probes {
				ids, distances := rankShapes(c.on, shapes, probe)
				add := func(rows *[]string, ids []int, k int) {
					for _, id := range ids[:min(k, len(ids))] {
						distance := types.Float8.Text(types.NewFloat(distances[id]), nil)
						if math.IsInf(distances[id], 1) {
							distance = ""
						}
						*rows = append(*rows, fmt.Sprint(p, "|", id, "|", distance))
					}
				}
				add(&first, ids, 1)
				add(&firstThree, ids, 3)
				add(&filtered, slices.DeleteFunc(ids, func(id int) bool { return id%3 == p%3 }), 1)
			}
			const join = `SELECT p.id, n.* FROM probes p,
				LATERAL (SELECT s.id, s.shape <-> p.shape FROM shapes s WHERE %s ORDER BY 2, 1 LIMIT %d) n`
			f.expect(fmt.Sprintf(join, "true", 1), first)
			f.expect(fmt.Sprintf(join, "true", 3), firstThree)
			f.expect(fmt.Sprintf(join, "s.id % 3 <> p.id % 3", 1), filtered)
		})
	}
}
