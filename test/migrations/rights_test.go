package migrations

import (
	"crypto/rand"
	"testing"
)

func TestDemotedSuperuserSeesNoMirrors(t *testing.T) {
	t.Parallel()
	role := "admin_" + rand.Text() // roles outlast a test's database
	w := start(t, createShops+"CREATE ROLE "+role+" SUPERUSER", "shops")
	const listed = "SELECT count(*) FROM pgknn.mirrors"
	w.run(w.monitor, "SET ROLE "+role)
	before := w.count(listed)
	w.migrate("ALTER ROLE " + role + " NOSUPERUSER")
	if after := w.count(listed); before != 1 || after != 0 {
		t.Errorf("the role sees %d tables and then %d, want 1 and then 0", before, after)
	}
}

func TestSessionMayRestrictViews(t *testing.T) {
	t.Parallel()
	w := start(t, createShops+"CREATE VIEW open AS SELECT id, at FROM shops", "shops")
	nearest := w.query("SELECT id FROM open" + byDistance)
	w.wantHere(nearest)
	w.set("SET restrict_nonsystem_relation_kind = 'view'")
	w.check(nearest)
}
