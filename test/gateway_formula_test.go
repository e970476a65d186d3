package test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

func TestGatewayServesFormulas(t *testing.T) {
	upstream := pgtest.PostGIS(t)
	owner, m := pgtest.Connect(t, upstream), &placeMaker{Rand: rand.New(rand.NewPCG(15, 1))}
	mustRun(t, owner, "CREATE EXTENSION earthdistance CASCADE; "+fmt.Sprintf(createCoordinates, "places", "float8"))
	mustRun(t, owner, m.insert("places", 400, nil))
	g := gatewayTo(t, upstream, "--mirror", "places")
	g.awaitMirror()
	w := g.twinsOf("postgres")
	check := func(query string, here bool) {
		t.Helper()
		query = strings.NewReplacer("TABLE", "places", "LAT", "48.8", "LNG", "2.3", "RADIUS", "30").Replace(query)
		want := rowSet(t, w.around, query)
		ranHere := func() bool {
			before := g.ranHere()
			if got := rowSet(t, w.through, query); got != want {
				t.Fatalf("%s\n got %.700s\nwant %.700s", query, got, want)
			}
			return g.ranHere() > before
		}
		if here {
			eventually(t, query+" runs here", ranHere) // it is forwarded while the mirror is behind
		} else if ranHere() {
			t.Errorf("%s ran here", query)
		}
	}
	for _, formula := range distanceFormulas {
		check(strings.ReplaceAll(formulaQueries[0], "KM", formula.text), true)
		check(strings.ReplaceAll(formulaQueries[4], "KM", formula.text), true)
		mustRun(t, owner, m.insert("places", 5, nil))
	}
	for _, query := range circleQueries {
		check(query, true)
	}
	check(strings.ReplaceAll(formulaQueries[0], "KM", falseFormulas[0].text), false)

	const byEarth = " FROM TABLE ORDER BY earth_distance(ll_to_earth(LAT, LNG), ll_to_earth(lat, lng)), id LIMIT 3"
	check("SELECT ll_to_earth(lat, lng)"+byEarth, false)
	check("SELECT earth()"+byEarth, true)
	mustRun(t, owner, "CREATE OR REPLACE FUNCTION earth() RETURNS float8 LANGUAGE sql AS 'SELECT 3963.2::float8'")
	w = g.twinsOf("postgres")
	check("SELECT earth()"+byEarth, false)
}
