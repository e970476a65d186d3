package migrations

import (
	"testing"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const createPartitions = `CREATE TABLE shops (id int PRIMARY KEY, at point) PARTITION BY RANGE (id);
	CREATE TABLE old_shops PARTITION OF shops FOR VALUES FROM (0) TO (100);
	CREATE TABLE new_shops PARTITION OF shops FOR VALUES FROM (100) TO (200);
	INSERT INTO shops SELECT i, point(i, 0) FROM generate_series(2, 150) i;`

// leaveHalfDetached cancels the detaching of old_shops, once that has committed its first step and waits for a reader.
func (w twins) leaveHalfDetached() {
	w.Helper()
	detacher := pgtest.Connect(w.T, w.migrator.Config().ConnString())
	w.run(w.around, "BEGIN; LOCK shops IN ACCESS SHARE MODE")
	detaching := detacher.PgConn().Exec(w.Context(), "ALTER TABLE shops DETACH PARTITION old_shops CONCURRENTLY")
	w.eventually("the detaching has begun", func() bool { return w.count("SELECT count(*) FROM pg_inherits WHERE inhdetachpending") == 1 })
	if _, err := w.migrator.Exec(w.Context(), "SELECT pg_cancel_backend($1)", detacher.PgConn().PID()); err != nil {
		w.Fatal(err)
	}
	if detaching.Close() == nil {
		w.Fatal("the detaching has finished")
	}
	w.run(w.around, "COMMIT")
}

func TestHalfDetachedPartitionLeavesItsParent(t *testing.T) {
	t.Parallel()
	w := start(t, createPartitions+"CREATE PUBLICATION everything FOR ALL TABLES", "shops", "--publication", "everything")
	nearest := w.query("SELECT id FROM shops" + byDistance)
	w.leaveHalfDetached()
	w.wantHere(nearest)
	w.migrate("INSERT INTO old_shops VALUES (1, point(1, 0))")
	w.wantHere(nearest)
}

func TestHalfDetachedPartitionLeavesItsParentsPublication(t *testing.T) {
	t.Parallel()
	w := start(t, createPartitions+"CREATE PUBLICATION parent FOR TABLE shops", "old_shops", "--publication", "parent")
	nearest := w.query("SELECT id FROM old_shops" + byDistance)
	w.wantHere(nearest)
	w.leaveHalfDetached()
	w.eventually("the table is known to be unpublished", func() bool {
		return w.count("SELECT count(*) FROM pgknn.mirrors WHERE state = 'failed'") == 1
	})
	w.migrate("INSERT INTO old_shops VALUES (1, point(1, 0))")
	w.same(nearest)
}

func TestAnotherPublicationTakesTheName(t *testing.T) {
	t.Parallel()
	// ANALYZE would have the mirror read the definitions again.
	w := start(t, createShops+`ALTER TABLE shops SET (autovacuum_enabled = off);
		CREATE PUBLICATION followed FOR TABLE shops; CREATE PUBLICATION empty`, "shops", "--publication", "followed")
	nearest := w.query("SELECT id FROM shops" + byDistance)
	for range 2 { // so that no check is still due for the search's functions
		w.wantHere(nearest)
		w.migrate("DELETE FROM shops WHERE id = (SELECT min(id) FROM shops)")
	}
	w.wantHere(nearest)
	w.migrate("ALTER PUBLICATION followed RENAME TO former; ALTER PUBLICATION empty RENAME TO followed")
	w.migrate("DELETE FROM shops WHERE id = 3")
	w.same(nearest)
	w.migrate("ALTER PUBLICATION followed RENAME TO empty; ALTER PUBLICATION former RENAME TO followed")
	w.wantHere(nearest)
}

func TestRelativeLeavesAPublishedSchemaForAWhile(t *testing.T) {
	t.Parallel()
	w := start(t, createPartitions+`CREATE SCHEMA published; CREATE SCHEMA other;
		CREATE TABLE published.places (LIKE shops INCLUDING ALL) PARTITION BY RANGE (id);
		ALTER TABLE published.places ATTACH PARTITION shops DEFAULT;
		CREATE PUBLICATION followed FOR TABLES IN SCHEMA published`, "shops", "--publication", "followed")
	nearest := w.query("SELECT id FROM shops" + byDistance)
	deleteWhileAway := func(table string) {
		w.wantHere(nearest)
		w.migrate("ALTER TABLE published." + table + " SET SCHEMA other; DELETE FROM shops WHERE id = (SELECT min(id) FROM shops);" +
			"ALTER TABLE other." + table + " SET SCHEMA published")
		w.wantHere(nearest)
	}
	deleteWhileAway("places")
	w.migrate("ALTER TABLE published.places SET SCHEMA other; ALTER TABLE old_shops SET SCHEMA published; ALTER TABLE new_shops SET SCHEMA published")
	deleteWhileAway("old_shops")
}
