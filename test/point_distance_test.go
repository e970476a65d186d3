package test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/servertest"
)

// pairsOfPoints returns the VALUES of seeded pairs: near, far, nearly opposite, and on the lines of the grid.
func pairsOfPoints(n int) string {
	rng := rand.New(rand.NewPCG(14, 1))
	rows := make([]string, n)
	for i := range rows {
		x1, y1 := rng.Float64()*360-180, rng.Float64()*180-90
		reach := []float64{1e-12, 1e-7, 1e-4, 0.01, 0.01, 1, 1, 30, 200}[rng.IntN(9)]
		x2, y2 := x1+reach*(2*rng.Float64()-1), y1+reach*(2*rng.Float64()-1)
		switch rng.IntN(12) {
		case 0:
			x2, y2 = x2+180, -y2
		case 1:
			x1, y1, x2, y2 = math.Round(x1), math.Round(y1), math.Round(x2), math.Round(y2)
		case 2:
			x1, y1 = 90*math.Round(x1/90), 90*math.Round(y1/90)
			x2, y2 = 45*math.Round(x2/45), 45*math.Round(y2/45)
		}
		rows[i] = fmt.Sprintf("(%d, '%v', '%v', '%v', '%v')", i, x1, y1, math.Remainder(x2, 360), min(max(y2, -90), 90))
	}
	return strings.Join(rows, ",")
}

func skipUnlessSameArithmetic(t *testing.T) {
	if runtime.GOARCH != "amd64" {
		t.Skip("compilers fuse multiplication and addition here, each in its own way")
	}
	needPROJ(t)
}

func needPROJ(t *testing.T) {
	if _, err := proj.Version(); err != nil {
		pgtest.Missing(t, err)
	}
}

func startWithoutPROJ(t *testing.T, args ...string) *servertest.Server {
	absent := filepath.Join(t.TempDir(), "absent.so")
	return servertest.StartWith(t, servertest.Options{Args: args, Env: []string{proj.LibraryVariable + "=" + absent}})
}

func TestSpheroidDistancesWithoutPROJ(t *testing.T) {
	ours := spatialDB{pgtest.Connect(t, startWithoutPROJ(t).URL())}
	theirs := spatialDB{pgtest.Connect(t, pgtest.PostGIS(t))}
	for _, db := range []spatialDB{ours, theirs} {
		db.rows(t, "CREATE TABLE pairs (id int, x1 float8, y1 float8, x2 float8, y2 float8);"+
			"INSERT INTO pairs VALUES "+pairsOfPoints(4000))
	}
	for _, srid := range []int{4326, 4267} {
		sql := fmt.Sprintf(`SELECT id, ST_Distance(ST_SetSRID(ST_Point(x1, y1), %[1]d)::geography,
			ST_SetSRID(ST_Point(x2, y2), %[1]d)::geography) FROM pairs ORDER BY id`, srid)
		ours.expect(t, sql, theirs.rows(t, sql), 1e-7)
	}
}

// Without PROJ, whatever the last digits of a geodesic could change must be left to the upstream.
func TestGatewayWithoutPROJ(t *testing.T) {
	upstream := pgtest.PostGIS(t)
	mustRun(t, pgtest.Connect(t, upstream), createShops+"ALTER TABLE shops ADD geog geography; UPDATE shops SET geog = geom")
	w := rigOf(t, upstream, startWithoutPROJ(t, "--upstream", upstream, "--mirror=shops")).twinsOf("postgres")
	const here = centre + "::geography"
	within := func(radius string) string {
		return "SELECT id FROM shops WHERE ST_DWithin(geog, " + here + ", " + radius + ") ORDER BY geog <-> " + here + " LIMIT 99"
	}
	w.wantHere("SELECT id, geog <-> " + here + " FROM shops ORDER BY 2 LIMIT 3")
	w.wantHere(within("100000"))
	byGeodesic := "SELECT ST_Distance(geog, " + here + ") FROM shops ORDER BY 1 LIMIT 20"
	for _, radius := range texts(t, w.direct, "SELECT d::text FROM ("+byGeodesic+") s(d)") {
		w.wantUpstream(within(radius))
	}
	w.wantUpstream(byGeodesic)
	w.wantUpstream("SELECT ST_DistanceSpheroid(geom, " + centre + ") FROM shops" + byDistance)
	ofKNN := "SELECT ST_Distance(geog, " + here + ") FROM KNN('shops', " + here + ", 40, geom_column => 'geog') ORDER BY 1 LIMIT 20"
	w.like(ofKNN, byGeodesic)
	for place, text := range map[string]string{"the reasons": w.reasons(), "the log": w.server.Output()} {
		if !strings.Contains(text, "libproj25") {
			t.Errorf("no package is named in %s: %s", place, text)
		}
	}
}

func TestPointDistancesEqualPostGISToTheBit(t *testing.T) {
	skipUnlessSameArithmetic(t)
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) {
		ours, theirs := startSpatialDB(t), spatialDB{pgtest.Connect(t, s.Database(t))}
		for _, db := range []spatialDB{ours, theirs} {
			db.rows(t, "CREATE TABLE pairs (id int, x1 float8, y1 float8, x2 float8, y2 float8);"+
				"INSERT INTO pairs VALUES "+pairsOfPoints(4000))
		}
		// PostGIS 3.1 gives a distance to places within 0.3 µm, which later versions take as one.
		// Its PROJ is older than 9, and now and then differs in the last bit on the spheroid.
		apart, onSpheroid := "true", "ST_Distance(g, h), ST_Distance(h, g), ST_DWithin(g, h, ST_Distance(g, h))"
		if s.Major == 13 {
			apart, onSpheroid = "g <-> h > 1e-6", "NULL"
		}
		for _, srid := range []int{4326, 4269, 4267, 4035, 104905} {
			rows := 4000
			if srid != 4326 {
				rows = 300
			}
			sql := fmt.Sprintf(`
				SELECT id, point(x1, y1) <-> point(x2, y2), p <-> q, ST_Distance(p, q),
				       ST_DWithin(p, q, ST_Distance(p, q)), ST_DWithin(p, q, ST_Distance(p, q) * (1 - 2e-16)),
				       g <-> h, h <-> g, ST_Distance(g, h, false), ST_DistanceSphere(p, q), %[4]s,
				       ST_DWithin(g, h, ST_Distance(g, h, false), false),
				       ST_DWithin(g, h, g <-> h, false), ST_DWithin(h, g, g <-> h, false)
				FROM pairs,
				     LATERAL (SELECT ST_SetSRID(ST_Point(x1, y1), %[1]d) AS p,
				                     ST_SetSRID(ST_Point(x2, y2), %[1]d) AS q) flat,
				     LATERAL (SELECT p::geography AS g, q::geography AS h) round
				WHERE id < %[2]d AND %[3]s ORDER BY id`, srid, rows, apart, onSpheroid)
			ours.expect(t, sql, theirs.rows(t, sql), 0)
		}
	})
}

// The rows lie on a grid around the targets, so many are equally far but for rounding.
func TestSearchesOrderByThoseVeryDistances(t *testing.T) {
	skipUnlessSameArithmetic(t)
	ours, theirs := startSpatialDB(t), spatialDB{pgtest.Connect(t, pgtest.PostGIS(t))}
	for _, db := range []spatialDB{ours, theirs} {
		db.rows(t, `
			CREATE TABLE grid (id int PRIMARY KEY, geom geometry(Point, 4326), geog geography, nad geography, p point);
			INSERT INTO grid SELECT id, g, g, ST_SetSRID(g, 4267), point(ST_X(g), ST_Y(g))
			FROM (SELECT i * 7919 % 4489 AS id,
			             ST_SetSRID(ST_Point(10 + (i % 67 - 33)::float8 / 1000, (i / 67 - 33)::float8 / 1000), 4326) AS g
			      FROM generate_series(0, 4488) i) places`)
	}
	for _, at := range []string{"10 0", "10.0005 0.002", "10.00313 0.00171"} {
		geom := fmt.Sprintf("'SRID=4326;POINT(%s)'::geometry", at)
		for _, distance := range []string{
			"geog <-> " + geom + "::geography", geom + "::geography <-> geom::geography",
			"ST_DistanceSphere(geom, " + geom + ")",
			"ST_Distance(" + geom + "::geography, geog, false)", "ST_Distance(" + geom + "::geography, geog)",
			"nad <-> 'SRID=4267;POINT(" + at + ")'", "p <-> " + geom + "::point",
		} {
			want := theirs.rows(t, "SELECT id, "+distance+" FROM grid ORDER BY 2, 1")
			ids := make([]string, len(want))
			for i, row := range want {
				ids[i], _, _ = strings.Cut(row, " ")
			}
			for _, strategy := range []string{"index", "filter_first", "scan"} {
				ours.rows(t, "SET pgknn.strategy = "+strategy)
				for _, k := range []int{1, 2, 3, 6, 23, 300, len(want)} {
					withDistance := fmt.Sprintf("SELECT id, %s FROM grid ORDER BY 2, 1 LIMIT %d", distance, k)
					ours.expect(t, withDistance, want[:k], 0)
					ours.expect(t, fmt.Sprintf("SELECT id FROM grid ORDER BY %s, id LIMIT %d", distance, k), ids[:k], 0)
				}
				for _, last := range []int{1, 5, 22} {
					id, d, _ := strings.Cut(want[last], " ")
					page := "SELECT id FROM grid WHERE (%s, id) > ('%s', %s) ORDER BY %[1]s, id LIMIT 9"
					ours.expect(t, fmt.Sprintf(page, distance, d, id), ids[last+1:][:9], 0)
					for _, compare := range []string{"<=", "<", ">="} {
						sql := fmt.Sprintf("SELECT id FROM grid WHERE %s %s '%s' ORDER BY %[1]s, id LIMIT 40",
							distance, compare, d)
						if strategy == "index" {
							ours.expect(t, sql, theirs.rows(t, sql), 0)
						}
					}
				}
			}
			ours.rows(t, "RESET pgknn.strategy")
			ours.expectTree(t, "SELECT id FROM grid ORDER BY "+distance+", id LIMIT 6", 20)
		}
		want := theirs.rows(t, "SELECT id, geog <-> "+geom+"::geography FROM grid ORDER BY 2, 1 LIMIT 50")
		_, limit, _ := strings.Cut(want[len(want)-1], " ")
		for _, algorithm := range []string{"best_first", "depth_first", "promise", "scan"} {
			for _, column := range []string{"geom", "geog"} {
				search := "SELECT id, distance FROM KNN('grid', %s, 50, max_distance => '%s', " +
					"geom_column => '%s', algorithm => '%s')"
				ours.expect(t, fmt.Sprintf(search, geom, limit, column, algorithm), want, 0)
			}
		}
	}
}
