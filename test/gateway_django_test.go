package test

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// The application in testdata/django changes only its port.
func TestGeoDjangoThroughTheGateway(t *testing.T) {
	t.Parallel()
	upstream := pgtest.PrivateVersion(t, 18, "wal_level=logical").DatabaseIn(t, pgtest.EnUS, "postgis")
	needs(t, "Debian's python3-django", debianPython, "-c", "import django.contrib.gis.db.models, psycopg2")
	g := gatewayTo(t, upstream, "--mirror=locator_store")
	manage := func(args ...string) string {
		cmd := exec.CommandContext(t.Context(), debianPython, append([]string{"-B", "manage.py"}, args...)...)
		cmd.Dir = "testdata/django"
		cmd.Env = append(os.Environ(), "PGHOST=127.0.0.1", "PGPORT="+strconv.Itoa(g.server.Port), "PGUSER=postgres",
			"PGDATABASE="+g.direct.Config().Database, "UPSTREAM_URL="+upstream)
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("manage.py %s: %v\n%s", args[0], err, out)
		}
		return string(out)
	}
	manage("migrate", "locator", "0001")
	mustRun(t, g.direct, `INSERT INTO locator_store (name, location)
		SELECT 'store ' || i, ST_Point(2 + random(), 48 + random(), 4326) FROM generate_series(1, 2000) i`)
	g.awaitMirror()
	manage("migrate")
	if out := manage("test"); !strings.Contains(out, "Ran 1 test") {
		t.Error(out)
	}

	g.twinsOf("postgres").wantHere("SELECT * FROM locator_store ORDER BY location <-> ST_Point(2, 48, 4326) LIMIT 1")
	const visits = 40
	before := g.ranHere()
	manage("visit", strconv.Itoa(visits))
	if here := g.ranHere() - before; here < visits/2 {
		t.Errorf("%d of %d searches came from memory: %s", here, visits, g.reasons())
	} else {
		t.Logf("%d of %d searches came from memory", here, visits)
	}
}
