package test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

const (
	oneStore  = "name,lon,lat\nAshby,-1.1,52.1\n"
	twoStores = oneStore + "Corby,-0.7,52.5\n"
)

func TestServeKeepsCommitsByDefault(t *testing.T) {
	file := saveFile(t, "stores.csv", oneStore)
	server := servertest.StartWith(t, servertest.Options{Dir: filepath.Dir(file), Args: []string{"stores.csv"}})
	conn := pgtest.Connect(t, server.URL())
	if _, err := conn.Exec(t.Context(), "INSERT INTO stores (name) VALUES ('new')"); err != nil {
		t.Fatal(err)
	}
	server.Kill()
	if err := server.Restart(); err != nil {
		t.Fatal(err)
	}
	var names string
	err := pgtest.Connect(t, server.URL()).QueryRow(t.Context(), "SELECT string_agg(name, ' ') FROM stores").Scan(&names)
	if err != nil || names != "Ashby new" {
		t.Errorf("after the restart: %q, %v", names, err)
	}
	if _, err := os.Stat(filepath.Join(filepath.Dir(file), "pgknn-data", "FORMAT")); err != nil {
		t.Error(err)
	}
}

func TestThrowawaysWriteNothing(t *testing.T) {
	dir, file := t.TempDir(), saveFile(t, "stores.csv", oneStore)
	servertest.StartWith(t, servertest.Options{Dir: dir, Args: []string{"--demo"}})
	servertest.StartWith(t, servertest.Options{Dir: dir, Args: []string{"--memory", file}})
	query := servertest.Command(t, "query", "DELETE FROM stores", file)
	query.Dir = dir
	if err := query.Run(); err != nil {
		t.Fatal(err)
	}
	if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
		t.Errorf("the folder has %v, %v", entries, err)
	}
}

// storedFile is a data directory, and a file stores.csv that each start names.
type storedFile struct {
	t         *testing.T
	dir, path string
}

func newStoredFile(t *testing.T) storedFile {
	return storedFile{t, t.TempDir(), saveFile(t, "stores.csv", oneStore)}
}

func (s storedFile) write(content string) {
	if err := os.WriteFile(s.path, []byte(content), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

func (s storedFile) runWithoutFile(sql string) string {
	s.t.Helper()
	return commandOutput(s.t, "query", "--format=csv", "--data", s.dir, sql)
}

// expect starts with the file, and checks the words that the SQL gives.
func (s storedFile) expect(want, sql string, flags ...string) {
	s.t.Helper()
	output := commandOutput(s.t, append(flags, "query", "--format=csv", "--data", s.dir, sql, s.path)...)
	if got := strings.Join(strings.Fields(output)[1:], " "); got != want {
		s.t.Errorf("%s: got %q, want %q", sql, got, want)
	}
}

func (s storedFile) expectStop(want string, flags ...string) {
	s.t.Helper()
	_, stderr, err := runCommand(s.t, append(flags, "query", "--data", s.dir, "SELECT 1", s.path)...)
	if err == nil || !strings.Contains(stderr, want) {
		s.t.Errorf("want a stop with %q, got %v: %s", want, err, stderr)
	}
}

const storeNames = "SELECT name FROM stores"

func TestChangedFileIsLoadedAgain(t *testing.T) {
	s := newStoredFile(t)
	s.expect("Ashby", storeNames)
	s.expect("52.1", "SELECT ST_X(geom::geometry) FROM stores", "PGKNN_SWAP_AXES=true")
	s.write("name,open,lon,lat\nDerby,true,-1.5,52.9\n")
	s.expect("t", "SELECT open FROM stores")
	s.write(oneStore)
	s.expect("Ashby", storeNames)

	s.runWithoutFile("CREATE INDEX by_name ON stores (name); CREATE VIEW names AS " + storeNames)
	s.write(twoStores)
	s.expect("Ashby Corby", "TABLE names")
	s.expect("by_name", "SELECT indexname FROM pg_indexes WHERE indexname = 'by_name'")
	s.expect("Ashby Corby", "TABLE names", "PGKNN_REPLACE=true")

	// This fault shows only after the old rows have gone.
	s.write("name,lon,lat\na\x00b,1,2\n")
	s.expectStop("line 2")
	s.write("title,lon,lat\nDerby,-1.5,52.9\n")
	s.expectStop("drop the view", "PGKNN_REPLACE=true")
	if got := s.runWithoutFile("TABLE names"); got != "name\nAshby\nCorby\n" {
		t.Errorf("a start that failed has left %q", got)
	}
}

func TestChangedFileNeverOverwritesClients(t *testing.T) {
	for _, change := range []string{
		"INSERT INTO stores (name) VALUES ('new')",
		"UPDATE stores SET lat = 52.2",
		"DELETE FROM stores",
		"TRUNCATE stores",
		"ALTER TABLE stores ADD COLUMN note text",
		"ALTER TABLE stores RENAME COLUMN lon TO east",
	} {
		t.Run(change, func(t *testing.T) {
			s := newStoredFile(t)
			s.expect("Ashby", storeNames)
			changed := s.runWithoutFile(change + "; TABLE stores")
			s.expect("1", "SELECT 1")
			s.write(strings.ReplaceAll(oneStore, "\n", "\r\n")) // the same rows
			s.expect("1", "SELECT 1")
			s.write(twoStores)
			s.expectStop("--replace")
			if got := s.runWithoutFile("TABLE stores"); got != changed {
				t.Errorf("got %q, want %q", got, changed)
			}
			s.expect("Ashby Corby", storeNames, "PGKNN_REPLACE=true")
		})
	}
}

// A table that a client made has no record of a file, like those in the first release's directories.
func TestTableWithNoRecordOfItsFile(t *testing.T) {
	s := newStoredFile(t)
	s.runWithoutFile(`CREATE TABLE stores (name text, lon float8, lat float8, geom geography(Point, 4326));
		INSERT INTO stores VALUES ('Ashby', -1.1, 52.1, 'POINT(-1.1 52.1)')`)
	s.write(twoStores)
	s.expectStop("no record")
	s.write(oneStore)
	s.expect("Ashby", storeNames)
	s.write(twoStores)
	s.expect("Ashby Corby", storeNames)
}
