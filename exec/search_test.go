package exec

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

func TestSearchesMatchBruteForce(t *testing.T) {
	for _, side := range []int{2, 60} { // the first makes piles
		f, places := newFixture(t), somePlaces(1500, side)
		f.addPlaces("places", places)
		f.eachStrategy(func() {
			for filter, keep := range map[string]func(place) bool{
				"true":                       anyPlace,
				"kind = 3":                   func(p place) bool { return p.kind == 3 },
				"id % 97 = 0":                func(p place) bool { return p.id%97 == 0 },
				"ST_X(geom) >= 1 AND id > 9": func(p place) bool { return p.x >= 1 && p.id > 9 },
				"geom <-> 'POINT(1 1)' > 1":  func(p place) bool { return p.distance(1, 1) > 1 },
			} {
				for _, k := range []int{1, 7, 5000} {
					want := idsOf(nearest(places, 1, 1, k, keep))
					f.expect(fmt.Sprintf("SELECT id FROM places WHERE %s ORDER BY geom <-> 'POINT(1 1)', id LIMIT %d", filter, k), want)
					f.expect(fmt.Sprintf("SELECT id FROM KNN(places, 'POINT(1 1)', geom_column => 'geom') WHERE %s LIMIT %d", filter, k), want)
				}
			}
			farthest := slices.Clone(places)
			slices.SortFunc(farthest, func(a, b place) int {
				return cmp.Or(cmp.Compare(b.distance(0, 1), a.distance(0, 1)), cmp.Compare(a.id, b.id))
			})
			f.expect("SELECT id FROM KFN(places, 'POINT(0 1)', 9, geom_column => 'geom')", idsOf(farthest[:9]))
		})
	}
}

func TestNeighborJoinsMatchBruteForce(t *testing.T) {
	for _, side := range []int{2, 60} {
		f, places := newFixture(t), somePlaces(400, side)
		f.addPlaces("places", places)
		for filter, keep := range map[string]func(a, b place) bool{
			"true":                            func(_, _ place) bool { return true },
			"b.id <> a.id":                    func(a, b place) bool { return a.id != b.id },
			"b.kind = a.kind AND b.id > a.id": func(a, b place) bool { return a.kind == b.kind && b.id > a.id },
		} {
			var want []string
			for _, a := range places {
				for _, b := range nearest(places, a.x, a.y, 2, func(b place) bool { return keep(a, b) }) {
					want = append(want, fmt.Sprint(a.id, "|", b.id))
				}
			}
			f.eachStrategy(func() {
				f.expect("SELECT a.id, n.id FROM places a, LATERAL (SELECT id FROM places b WHERE "+filter+
					" ORDER BY b.geom <-> a.geom LIMIT 2) n", want)
			})
		}
	}
}

func TestRouteSearchesMatchBruteForce(t *testing.T) {
	f, places := newFixture(t), somePlaces(300, 30)
	f.addPlaces("places", places)
	const route = "'LINESTRING(0 7, 29 7)'"
	near := slices.DeleteFunc(slices.Clone(places), func(p place) bool { return p.distance(p.x, 7) > 2 })
	slices.SortFunc(near, func(a, b place) int {
		return cmp.Or(cmp.Compare(a.x, b.x), cmp.Compare(a.distance(a.x, 7), b.distance(b.x, 7)), cmp.Compare(a.id, b.id))
	})
	f.eachStrategy(func() {
		f.expect("SELECT id FROM CORRIDOR(places, "+route+", 2, geom_column => 'geom')", idsOf(near))
		for x := 0.137; x < 29; x += 2 {
			want := nearest(places, x, 7, 3, anyPlace)
			slices.SortFunc(want, func(a, b place) int { return cmp.Compare(a.id, b.id) })
			f.expect(fmt.Sprintf("SELECT id FROM CNN(places, %s, 3, geom_column => 'geom') WHERE %g BETWEEN from_along AND to_along ORDER BY id",
				route, x), idsOf(want))
		}
	})
}

func TestEverySearchFunctionRuns(t *testing.T) {
	f := newFixture(t)
	f.addPlaces("places", somePlaces(100, 10))
	for _, declared := range ir.SearchFunctions {
		var args []string
		for i, p := range declared.Params {
			value := map[ir.ParamRole]string{
				ir.SourceParam: "places", ir.TargetParam: "'POINT(1 1)'", ir.RouteParam: "'LINESTRING(0 0, 9 9)'", ir.ValueParam: "2",
			}[p.Role]
			if i < declared.Required {
				args = append(args, value)
			} else if p.Name == "geom_column" {
				args = append(args, "geom_column => 'geom'")
			}
		}
		query := fmt.Sprintf("SELECT * FROM %s(%s)", declared.Name, strings.Join(args, ", "))
		if rows, _, err := f.run(query); err != nil || len(rows) == 0 {
			t.Errorf("%s gives %d rows, and error %v", query, len(rows), err)
		}
	}
}

// TestJoinsAmongDuplicatesCostNoSquare counts the nodes that are read, and the rows that are tested or measured.
func TestJoinsAmongDuplicatesCostNoSquare(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs 70,000 searches")
	}
	f := newFixture(t)
	sizes := [...]int{800, 8000}
	for _, n := range sizes {
		f.addPlaces("same"+strconv.Itoa(n), somePlaces(n, 1))
	}
	for _, search := range []string{
		"(SELECT id FROM %s b ORDER BY b.geom <-> a.geom LIMIT 2)",
		"(SELECT id FROM %s b ORDER BY b.geom <-> ST_Point(a.id, 1), id LIMIT 2)",
		"(SELECT id FROM %s b WHERE b.id <> a.id + 2 ORDER BY b.geog <-> a.geog LIMIT 2)",
		"(SELECT id FROM %s b ORDER BY ST_Distance(b.geog, a.geog) LIMIT 2)",
		"(SELECT id FROM %s b WHERE b.id < 2 OR b.kind <> a.kind ORDER BY b.geom <-> a.geom LIMIT 2)",
		"KFN(%s, a.geom, 2, geom_column => 'geom')",
		"KNN(%s, ST_MakeLine(a.geom, ST_Point(1, 1)), 2, geom_column => 'geom')",
		"CNN(%s, ST_MakeLine(ST_Point(a.kind, 1), ST_Point(-1, 2)), 2, geom_column => 'geom')",
	} {
		var work [len(sizes)]int64
		for i, n := range sizes {
			table := "same" + strconv.Itoa(n)
			query := "SELECT n.id, count(*) FROM " + table + " a, LATERAL " + fmt.Sprintf(search, table) + " n GROUP BY 1 ORDER BY 1"
			done := f.expect(query, []string{fmt.Sprint("0|", n), fmt.Sprint("1|", n)})
			work[i] = done.Nodes + done.Rejected + done.Measured + done.Rows
		}
		if work[1] > 15*work[0] {
			t.Errorf("%s takes %d steps among 800 duplicates, and %d among 8,000", search, work[0], work[1])
		}
	}
}

func TestRowsThatNoOuterRowMatchesRaiseNoError(t *testing.T) {
	f, places := newFixture(t), somePlaces(600, 40)
	f.addPlaces("places", places)
	var counts, neighbors []string
	for _, a := range places {
		if a.kind == 0 {
			found := nearest(places, a.x, a.y, len(places), func(b place) bool { return b.kind == 0 && b.id%2 == 1 })
			counts, neighbors = append(counts, strconv.Itoa(len(found))), append(neighbors, strconv.Itoa(found[0].id))
		}
	}
	// The planner cannot see that only the rows of kind 0 are sought, whose notes are numbers.
	const outer = " FROM places a WHERE a.kind * 1 = 0"
	const odd = " AND b.note::int % 2 = 1"
	f.eachStrategy(func() {
		f.expect("SELECT (SELECT count(*) FROM places b WHERE b.kind = a.kind"+odd+")"+outer, counts)
		f.expect("SELECT (SELECT count(*) FROM places b WHERE b.kind + 0 = a.kind"+odd+")"+outer, counts)
		f.expect("SELECT (SELECT count(*) FROM (TABLE places OFFSET 0) b WHERE b.kind = a.kind"+odd+")"+outer, counts)
		f.expect("SELECT (SELECT id FROM places b WHERE b.kind = a.kind"+odd+" ORDER BY b.geom <-> a.geom LIMIT 1)"+outer, neighbors)

		reached := "SELECT (SELECT count(*) FROM places b WHERE b.kind = a.kind" + odd + ") FROM places a"
		if _, _, err := f.run(reached); err == nil || pgerr.From(err).Code != pgerr.InvalidTextRepresentation {
			t.Errorf("%s gives error %v", reached, err)
		}
	})
}
