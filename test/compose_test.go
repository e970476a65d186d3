package test

import (
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"go.yaml.in/yaml/v3"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

const composeFile = "../docker-compose.yml"

// composeService is the part of a service that can be run without Docker.
type composeService struct {
	Command, Volumes, Ports []string
	Environment             map[string]string
}

// readCompose returns the services, as they are when no variable is set.
func readCompose(t *testing.T) (postgis, pgknn composeService) {
	text := regexp.MustCompile(`\$\{\w+:-(.*?)\}`).ReplaceAll(readData(t, composeFile), []byte("$1"))
	var file struct{ Services map[string]composeService }
	if err := yaml.Unmarshal(text, &file); err != nil {
		t.Fatal(err)
	}
	return file.Services["postgis"], file.Services["pgknn"]
}

// outside returns the folder of the repository that is mounted at a path, or else the path.
func (s composeService) outside(path string) string {
	for _, volume := range s.Volumes {
		if parts := strings.Split(volume, ":"); parts[1] == path {
			return filepath.Join(filepath.Dir(composeFile), parts[0])
		}
	}
	return path
}

func (s composeService) variables() (list []string) {
	for name, value := range s.Environment {
		list = append(list, name+"="+s.outside(value))
	}
	return list
}

// startComposedPostGIS does what the image's entry point does: it makes the
// database, asks for passwords, and runs the init scripts.
func startComposedPostGIS(t *testing.T, s composeService) *pgtest.Server {
	settings := slices.DeleteFunc(slices.Clone(s.Command[1:]), func(arg string) bool { return arg == "-c" })
	server := pgtest.Private(t, settings...)
	admin, database := pgtest.Connect(t, server.URL("postgres")), s.Environment["POSTGRES_DB"]
	const rules = "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
	if err := os.WriteFile(texts(t, admin, "SHOW hba_file")[0], []byte(rules), 0o600); err != nil {
		t.Fatal(err)
	}
	mustRun(t, admin, "SELECT pg_reload_conf()")
	mustRun(t, admin, "CREATE DATABASE "+database)

	scripts, _ := filepath.Glob(filepath.Join(s.outside("/docker-entrypoint-initdb.d"), "*"))
	for _, script := range scripts {
		psql := exec.CommandContext(t.Context(), pgtest.Program(t, "psql"), "--no-psqlrc", "-v", "ON_ERROR_STOP=1", "-f", script, server.URL(database))
		psql.Env = append(os.Environ(), s.variables()...)
		if out, err := psql.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", script, err, out)
		}
	}
	return server
}

func TestComposeFileIsValid(t *testing.T) {
	if out, err := exec.CommandContext(t.Context(), pgtest.Program(t, "docker-compose"), "--file", composeFile, "config", "--quiet").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	postgis, pgknn := readCompose(t)
	for _, port := range append(postgis.Ports, pgknn.Ports...) {
		if !strings.HasPrefix(port, "127.0.0.1:") {
			t.Errorf("%s is published beyond loopback, with public passwords", port)
		}
	}
}

// TestComposedServices runs both services natively. Only their addresses differ from the file's.
func TestComposedServices(t *testing.T) {
	postgis, pgknn := readCompose(t)
	upstream := startComposedPostGIS(t, postgis)
	upstreamAddr, monitorAddr := fmt.Sprint("127.0.0.1:", upstream.Port), freeAddress(t)
	var args []string
	var mirror *url.URL
	for _, arg := range pgknn.Command[1:] { // after "serve"
		switch flag, value, _ := strings.Cut(arg, "="); flag {
		case "--upstream":
			var err error
			if mirror, err = url.Parse(value); err != nil || mirror.Host != "postgis:5432" {
				t.Fatalf("%s does not name the other service: %v", arg, err)
			}
			mirror.Host = upstreamAddr
			arg = flag + "=" + mirror.String()
		case "--monitor":
			arg = flag + "=" + monitorAddr
		}
		args = append(args, arg)
	}
	gateway := servertest.StartWith(t, servertest.Options{Args: args, Env: pgknn.variables()})
	login := func(role, password, addr string) string {
		return fmt.Sprintf("postgres://%s:%s@%s/%s", role, password, addr, postgis.Environment["POSTGRES_DB"])
	}
	app := pgtest.Connect(t, login("app", postgis.Environment["APP_PASSWORD"], gateway.Addr()))

	t.Run("the tables are the demo's", func(t *testing.T) {
		demo := pgtest.Connect(t, servertest.Start(t, "--demo").URL())
		for _, query := range []string{
			"SELECT concat(c) FROM cities c ORDER BY id", `SELECT concat(a) FROM airports a ORDER BY iata COLLATE "C"`,
		} {
			if got, want := texts(t, app, query), texts(t, demo, query); len(want) == 0 || !slices.Equal(got, want) {
				t.Errorf("%s: PostGIS's %d rows differ from the demo's %d", query, len(got), len(want))
			}
		}
	})

	t.Run("searches run on the mirror, and see writes", func(t *testing.T) {
		const search = "SELECT name || '|' || round(distance::numeric, 1) FROM KNN('cities', ST_Point(2.35, 48.85), 3)"
		sameText(t, strings.Join(texts(t, app, search), "\n")+"\n", nearestToParis)
		eventually(t, "it runs in the gateway", func() bool { return strings.Contains(outcome(t, app, "EXPLAIN "+search), "Runs: here") })
		mustRun(t, app, "INSERT INTO cities (id, name, geom) VALUES (0, 'Here', ST_Point(2.35, 48.85))")
		sameText(t, texts(t, app, search)[0], "Here|0.0")
	})

	t.Run("a wrong password is refused", func(t *testing.T) {
		if _, err := pgx.Connect(t.Context(), login("app", pgknn.Environment["PGPASSWORD"], gateway.Addr())); err == nil || !strings.Contains(err.Error(), "28P01") {
			t.Errorf("got %v", err)
		}
	})

	t.Run("the mirror's role only reads", func(t *testing.T) {
		conn := pgtest.Connect(t, login(mirror.User.Username(), pgknn.Environment["PGPASSWORD"], upstreamAddr))
		for _, statement := range []string{"DELETE FROM cities", "CREATE TABLE t ()", "CREATE PUBLICATION p", "DROP PUBLICATION pgknn"} {
			wantState(t, conn, "42501", statement)
		}
	})

	t.Run("it is ready", func(t *testing.T) { getPage(t, monitorAddr, "/readyz") })
}
