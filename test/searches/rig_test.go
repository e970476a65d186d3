// Package searches tests the searches that plain SQL can only spell out, against that SQL on PostGIS.
package searches

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// A frame is a part of the plane or the globe, and the type of the columns that lie in it.
type frame struct {
	name, column string
	// cast gives PostGIS a column or a text in the type whose <-> is the searches' distance.
	cast  string
	space index.Space
	unit  float64                               // about the distance of one step
	place func(x, y float64) (float64, float64) // of a point from (0 0) to (8 8)
}

var frames = []frame{
	{"plane", "geometry", "::geometry", index.Plane, 1, func(x, y float64) (float64, float64) { return x, y }},
	{"pole", "geography", "::geography", index.Sphere, 50e3, func(x, y float64) (float64, float64) {
		return 45*x - 180, 90 - y/2
	}},
	{"meridian", "geometry(Geometry,4326)", "::geography", index.Sphere, 1e3, func(x, y float64) (float64, float64) {
		lon := 180 + (x-4)/100
		if lon > 180 {
			lon -= 360
		}
		return lon, y / 100
	}},
}

// vertices returns n places as in WKT. Those of a lattice repeat, and lie at equal distances.
func (f *frame) vertices(r *rand.Rand, n int, lattice bool) []string {
	var list []string
	for range n {
		x, y := 8*r.Float64(), 8*r.Float64()
		if lattice {
			x, y = float64(r.IntN(9)), float64(r.IntN(9))
		}
		list = append(list, f.vertex(x, y))
	}
	return list
}

func (f *frame) vertex(x, y float64) string {
	x, y = f.place(x, y)
	return fmt.Sprintf("%v %v", x, y)
}

// text returns a shape with the frame's SRID.
func (f *frame) text(kind string, vertices ...string) string {
	wkt := kind + "(" + strings.Join(vertices, ",") + ")"
	if f.space == index.Sphere {
		return "SRID=4326;" + wkt
	}
	return wkt
}

// convexShape returns a small point, segment or triangle.
func (f *frame) convexShape(r *rand.Rand) string {
	x, y := 7*r.Float64(), 0.1+7*r.Float64()
	a, b, c := f.vertex(x, y), f.vertex(x+r.Float64(), y+r.Float64()/4), f.vertex(x+r.Float64()/4, y+0.3+r.Float64()/2)
	return []string{
		f.text("POINT", a), f.text("LINESTRING", a, b), f.text("POLYGON", "("+a, b, c, a+")"),
	}[r.IntN(3)]
}

// script makes the frame's tables in a schema of its name: homes and shops, which are points
// of a lattice, and parks, which are shapes. Each has a NULL, an EMPTY, and a view of a third of it.
func (f *frame) script() string {
	r := rand.New(rand.NewPCG(1, 19))
	var out strings.Builder
	fmt.Fprintf(&out, "CREATE SCHEMA %s;", f.name)
	table := func(name, column string, n int, shape func() string) {
		name = f.name + "." + name
		fmt.Fprintf(&out, "CREATE TABLE %s (id int PRIMARY KEY, geom %s);", name, column)
		fmt.Fprintf(&out, "CREATE VIEW %[1]s_some AS SELECT id, 'kept' AS label, geom FROM %[1]s WHERE id %% 3 = 1;", name)
		fmt.Fprintf(&out, "INSERT INTO %s VALUES (-1, NULL), (-2, '%s EMPTY')", name, strings.TrimSuffix(f.text("POINT"), "()"))
		for _, id := range r.Perm(n) {
			fmt.Fprintf(&out, ", (%d, '%s')", id, shape())
		}
		out.WriteString(";")
	}
	point := func() string { return f.text("POINT", f.vertices(r, 1, true)...) }
	table("homes", f.column, 150, point)
	table("shops", f.column, 14, point)
	table("parks", strings.TrimPrefix(f.cast, "::"), 45, func() string { return f.convexShape(r) })
	return out.String()
}

// A rig has the same tables in PostGIS and in a standalone server, and a gateway that mirrors some.
type rig struct {
	postgis, standalone, gateway *pgx.Conn
	upstreamURL, gatewayURL      string
}

func startRig(t *testing.T, script string, mirrored ...string) *rig {
	g := &rig{upstreamURL: pgtest.PostGIS(t), standalone: pgtest.Connect(t, servertest.Start(t).URL())}
	g.postgis = pgtest.Connect(t, g.upstreamURL)
	mustRun(t, g.postgis, script)
	mustRun(t, g.standalone, script)
	gateway := servertest.Start(t, "--upstream", g.upstreamURL, "--mirror", strings.Join(mirrored, ","))
	g.gatewayURL = changeURL(t, g.upstreamURL, func(u *url.URL) { u.Host = gateway.Addr() })
	g.gateway = pgtest.Connect(t, g.gatewayURL)
	return g
}

func changeURL(t *testing.T, address string, change func(*url.URL)) string {
	u, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	change(u)
	return u.String()
}

func mustRun(t *testing.T, conn *pgx.Conn, script string) {
	t.Helper()
	if _, err := conn.Exec(t.Context(), script); err != nil {
		t.Fatalf("%.300s: %v", script, err)
	}
}

// answer returns a query's rows as text, or its SQLSTATE. Parameters are sent as text with no type.
func answer(t *testing.T, conn *pgx.Conn, query string, params ...string) string {
	t.Helper()
	var values [][]byte
	for _, p := range params {
		values = append(values, []byte(p))
	}
	result := conn.PgConn().ExecParams(t.Context(), query, values, nil, nil, nil).Read()
	if fault, ok := errors.AsType[*pgconn.PgError](result.Err); ok {
		t.Log(fault)
		return "error " + fault.Code
	}
	if result.Err != nil {
		t.Fatal(result.Err)
	}
	var rows []string
	for _, row := range result.Rows {
		texts := make([]string, len(row))
		for i, v := range row {
			texts[i] = string(v)
		}
		rows = append(rows, strings.Join(texts, "|"))
	}
	return strings.Join(rows, ", ")
}

// everywhere calls check with the standalone server under each strategy, and with the gateway.
func (g *rig) everywhere(t *testing.T, check func(where string, conn *pgx.Conn)) {
	for _, strategy := range []string{"index", "filter_first", "scan", "auto"} {
		mustRun(t, g.standalone, "SET pgknn.strategy = '"+strategy+"'")
		check(strategy, g.standalone)
	}
	check("gateway", g.gateway)
}

// like checks that a query gives everywhere what a plain one gives on PostGIS, and returns that.
func (g *rig) like(t *testing.T, query, plain string, params ...string) string {
	t.Helper()
	want := answer(t, g.postgis, plain, params...)
	g.everywhere(t, func(where string, conn *pgx.Conn) {
		if got := answer(t, conn, query, params...); got != want {
			t.Errorf("%s: %s %q\n got %.600s\nwant %.600s", where, query, params, got, want)
		}
	})
	return want
}
