package mirror

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/storage"
)

func TestMain(m *testing.M) {
	if url := os.Getenv(childURL); url != "" {
		runChild(url)
		return
	}
	pgtest.Main(m)
}

// fixture is an upstream, and perhaps a mirror of it.
type fixture struct {
	*testing.T
	server *pgtest.Server
	url    string
	conn   *pgx.Conn
	guard  *memory.Guard
	mirror *Mirror
}

// newFixture makes a database on the shared server of a version. Tests on those do not run in
// parallel, since a transaction that one leaves open would hold up the others' slots.
func newFixture(t *testing.T, major int) *fixture {
	server := pgtest.Shared(t, major)
	return fixtureAt(t, server, server.Database(t))
}

func fixtureAt(t *testing.T, server *pgtest.Server, url string) *fixture {
	return &fixture{T: t, server: server, url: url, conn: pgtest.Connect(t, url)}
}

// eachVersion runs a test in a new database of each shared server.
func eachVersion(t *testing.T, test func(b *fixture)) {
	pgtest.EachVersion(t, func(t *testing.T, s *pgtest.Server) { test(fixtureAt(t, s, s.Database(t))) })
}

// eachPrivateVersion runs a test on a server of its own for each version from 15 on.
func eachPrivateVersion(t *testing.T, test func(b *fixture)) {
	t.Parallel()
	for _, major := range []int{15, 18} {
		t.Run(fmt.Sprint("pg", major), func(t *testing.T) {
			server := pgtest.PrivateVersion(t, major, "wal_level=logical")
			test(fixtureAt(t, server, server.URL("postgres")))
		})
	}
}

// session returns the same fixture with another connection.
func (b *fixture) session() *fixture {
	other := *b
	other.conn = pgtest.Connect(b.T, b.url)
	return &other
}

func (b *fixture) exec(script string) {
	b.Helper()
	if _, err := b.conn.Exec(b.Context(), script); err != nil {
		b.Fatalf("%s\n%v", script, err)
	}
}

// configure changes a setting of the whole server, until the test ends.
func (b *fixture) configure(name, value string) {
	b.Helper()
	conn := pgtest.Connect(b.T, b.url)
	alter := func(change string) {
		for _, statement := range []string{"ALTER SYSTEM " + change, "SELECT pg_reload_conf()"} {
			if _, err := conn.Exec(context.Background(), statement); err != nil {
				b.Error(err)
			}
		}
	}
	b.Cleanup(func() { alter("RESET " + name) })
	alter("SET " + name + " = " + literal(value))
	b.await(name+" is set", func() bool { return b.upstreamRows("SHOW " + name)[0] == "false:"+value })
}

// launch starts a mirror in place of the last, and does not wait for it.
func (b *fixture) launch(user string, config Config) {
	b.Helper()
	if b.mirror != nil {
		b.mirror.Close()
	}
	if config.URL == "" {
		config.URL = strings.Replace(b.url, "//postgres@", "//"+user+"@", 1)
	}
	config.Log = slog.New(slog.NewTextHandler(b.Output(), nil))
	db, err := storage.Open(storage.Options{Memory: b.guard})
	if err != nil {
		b.Fatal(err)
	}
	if b.mirror, err = Start(db, config); err != nil {
		b.Fatal(err)
	}
	b.Cleanup(b.mirror.Close)
}

func (b *fixture) awaitLoaded() {
	b.Helper()
	select {
	case <-b.mirror.Loaded():
	case <-time.After(longPatience):
		b.Fatalf("the first load does not end: %+v", b.mirror.View())
	}
}

// start mirrors tables as the superuser, and demands that all are loaded.
func (b *fixture) start(tables ...string) {
	b.Helper()
	b.startAs("postgres", Config{Tables: tables})
}

func (b *fixture) startAs(user string, config Config) {
	b.Helper()
	b.launch(user, config)
	b.awaitLoaded()
	for _, t := range b.mirror.View().Tables {
		if t.State != Streaming {
			b.Fatalf("%s is %s: %s", t.Name, t.State, t.Problem())
		}
	}
}

func (b *fixture) table(name string) Table {
	b.Helper()
	for _, t := range b.mirror.View().Tables {
		if t.Name == name {
			return t
		}
	}
	b.Fatalf("the mirror has no table %s", name)
	return Table{}
}

// awaitFailure waits until a table has failed, with some words in its cause and remedy.
func (b *fixture) awaitFailure(name string, words ...string) {
	b.Helper()
	b.await(fmt.Sprintf("%s fails with %q", name, words), func() bool {
		t := b.table(name)
		lacks := func(word string) bool { return !strings.Contains(t.Problem(), word) }
		return t.State == Failed && !slices.ContainsFunc(words, lacks)
	})
}

func (b *fixture) await(what string, holds func() bool) {
	b.Helper()
	for deadline := time.Now().Add(longPatience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.Fatalf("never: %s\n%+v", what, b.mirror.View())
		}
	}
}

const horizonQuery = "SELECT " + ServerSQL + ", " + SnapshotSQL + ", " + PositionSQL

// horizon asks as a client's session would.
func (b *fixture) horizon() (h Horizon) {
	b.Helper()
	err := b.conn.QueryRow(b.Context(), horizonQuery).Scan(&h.Server, &h.Snapshot, &h.Position)
	if err != nil {
		b.Fatal(err)
	}
	return h
}

// longPatience does not run out on a loaded machine.
const longPatience = 20 * time.Second

// at asks once for the present version of some tables.
func (b *fixture) at(names ...string) (Version, Obstacle) {
	b.Helper()
	var oids []uint32
	for _, name := range names {
		oids = append(oids, b.table(name).OID)
	}
	return b.mirror.At(b.horizon(), oids, longPatience)
}

// upstreamRows returns the sorted text of the rows of a query.
func (b *fixture) upstreamRows(query string) (rows []string) {
	b.Helper()
	result := b.conn.PgConn().ExecParams(b.Context(), query, nil, nil, nil, nil).Read()
	if result.Err != nil {
		b.Fatal(result.Err)
	}
	for _, row := range result.Rows {
		var cells []string
		for _, cell := range row {
			cells = append(cells, fmt.Sprintf("%t:%s", cell == nil, cell))
		}
		rows = append(rows, strings.Join(cells, "|"))
	}
	slices.Sort(rows)
	return rows
}

func localRows(t *storage.Table) (rows []string) {
	ids, _ := t.Scan(0, make([]storage.RowID, t.Len()))
	for _, id := range ids {
		var cells []string
		for i, c := range t.Relation().Columns {
			if v := t.Value(i, id); v.IsNull() {
				cells = append(cells, "true:")
			} else {
				cells = append(cells, "false:"+c.Type.Text(v, nil))
			}
		}
		rows = append(rows, strings.Join(cells, "|"))
	}
	slices.Sort(rows)
	return rows
}

// rowsOf returns the sorted text of a table's rows in a version.
func rowsOf(v Version, name string) []string {
	i := slices.IndexFunc(v.View.Tables, func(t Table) bool { return t.Name == name })
	return localRows(v.Snapshot.Table(v.View.Tables[i].Local.OID))
}

// compare waits until the mirror claims to be current for some tables, or else for all, and checks that claim.
func (b *fixture) compare(after string, names ...string) {
	b.Helper()
	if len(names) == 0 {
		for _, t := range b.mirror.View().Tables {
			names = append(names, t.Name)
		}
	}
	var v Version
	b.await("the mirror is current after "+after, func() bool {
		var obstacle Obstacle
		v, obstacle = b.at(names...)
		return obstacle == NoObstacle
	})
	for _, name := range names {
		got := rowsOf(v, name)
		want := b.upstreamRows("SELECT * FROM " + tableName{b.table(name).Schema, name}.quoted())
		for i := range max(len(got), len(want)) {
			if i >= min(len(got), len(want)) || got[i] != want[i] {
				b.Fatalf("after %s\n%s has %d rows, not %d:\n%.300q\n%.300q",
					after, name, len(got), len(want), got[i:min(i+1, len(got))], want[i:min(i+1, len(want))])
			}
		}
	}
}

// loads returns how often each table has been loaded.
func (b *fixture) loads() (counts []int64) {
	for _, t := range b.mirror.View().Tables {
		counts = append(counts, t.Loads)
	}
	return counts
}

// follows runs a script, and demands that the mirror follows it with no load.
func (b *fixture) follows(script string, names ...string) {
	b.Helper()
	before := b.loads()
	b.exec(script)
	b.compare(script, names...)
	if after := b.loads(); !slices.Equal(before, after) {
		b.Fatalf("%s\nmade the loads go from %v to %v", script, before, after)
	}
}

func (b *fixture) awaitLockWait() {
	b.Helper()
	b.await("the mirror waits for a lock", func() bool {
		return len(b.upstreamRows("SELECT 1 FROM pg_locks WHERE NOT granted")) > 0
	})
}

func (b *fixture) awaitNothingLeft() {
	b.Helper()
	b.await("no slot or publication is left", func() bool {
		return len(b.upstreamRows(`SELECT slot_name FROM pg_replication_slots WHERE database = current_database()
			UNION ALL SELECT pubname FROM pg_publication`)) == 0
	})
}
