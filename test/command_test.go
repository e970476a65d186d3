package test

import (
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/servertest"
)

// runCommand runs pgknn to its end. An argument PGKNN_NAME=value sets that variable.
func runCommand(t *testing.T, args ...string) (stdout, stderr string, err error) {
	t.Helper()
	cmd := servertest.Command(t)
	for _, arg := range args {
		if strings.HasPrefix(arg, "PGKNN_") {
			cmd.Env = append(cmd.Env, arg)
		} else {
			cmd.Args = append(cmd.Args, arg)
		}
	}
	var out, errs strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errs
	err = cmd.Run()
	return out.String(), errs.String(), err
}

func commandOutput(t *testing.T, args ...string) string {
	t.Helper()
	stdout, stderr, err := runCommand(t, args...)
	if err != nil {
		t.Fatalf("%q: %v\n%s", args, err, stderr)
	}
	return stdout
}

func TestCommandPrints(t *testing.T) {
	shops := saveFile(t, "My Shops.csv", "name,x,y\nnear,3,4\nfar,300,400\n")
	const nearest = "SELECT name, distance FROM KNN('my_shops', ST_Point(0, 0), 1)"
	for _, c := range []struct {
		want string
		args []string
	}{
		{" near |        5\n(1 row)\n", []string{"query", nearest, shops}},
		{"name,distance\nnear,5\n", []string{"PGKNN_FORMAT=csv", "query", nearest, shops}},
		{`{"name":"near","distance":5}`, []string{"PGKNN_FORMAT=csv", "query", "--format", "json", nearest, shops}},
		{`"coordinates":[300,400]`, []string{"query", "--format=geojson", "TABLE s", "s=" + shops}},
		{">far</text>", []string{"query", "--format=svg", "TABLE my_shops", shops}},
		{"count\n3231\n", []string{"query", "--format=csv", "SELECT count(geom) FROM counties", countiesFile}},
		{"creativecommons.org/licenses/by/4.0", []string{"version", "--licenses"}},
		{"EPSG Geodetic Parameter Dataset", []string{"version", "--licenses"}},
		{"pgknn serve --demo", []string{"serve", "--help"}},
	} {
		if got := commandOutput(t, c.args...); !strings.Contains(got, c.want) {
			t.Errorf("%q: want %q in\n%s", c.args, c.want, got)
		}
	}
}

func TestCommandRefuses(t *testing.T) {
	swapped := saveFile(t, "airports.csv", "lon,lat\n1,2\n37.6,-122.4\n")
	for want, args := range map[string][]string{
		"airports.csv, line 3: the latitude -122.4":      {"serve", "--memory", "--listen=127.0.0.1:0", swapped},
		"would make the table airports":                  {"query", "--demo", "SELECT 1", swapped},
		"where the SQL should be":                        {"query", swapped, "SELECT 1"},
		"line 1: SELECT 'é', nme\n                    ^": {"query", "SELECT 'é', nme"},
		"perhaps you meant --format":                     {"query", "--fromat=csv", "SELECT 1"},
		"end the flags with --":                          {"query", "-- one\nSELECT 1"},
		"the SRIDs 3857 and 4326":                        {"query", "--format=geojson", "VALUES (ST_Point(1, 2, 3857)), (NULL), (ST_Point(1, 2, 4326))"},
		"the formats are":                                {"query", "--format=xml", "SELECT 1"},
		"PGKNN_DEMO":                                     {"PGKNN_DEMO=perhaps", "query", "SELECT 1"},
		"Did you mean this?\n\tserve":                    {"server"},
	} {
		if stdout, stderr, err := runCommand(t, args...); err == nil || stdout != "" || !strings.Contains(stderr, want) {
			t.Errorf("%q: %v; want %q in\n%s%s", args, err, want, stdout, stderr)
		}
	}
}

func TestHelpHidesThePassword(t *testing.T) {
	if help := commandOutput(t, "PGKNN_PASSWORD=hunter2", "serve", "--help"); strings.Contains(help, "hunter2") {
		t.Error(help)
	}
}
