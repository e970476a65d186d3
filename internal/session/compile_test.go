package session

import (
	"cmp"
	"fmt"
	"testing"

	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/planner"
	"github.com/pgknn/pgknn/wire"
)

func TestPlansAreKeptUntilTheirGroundsChange(t *testing.T) {
	db, err := storage.Open(storage.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	e, err := NewEngine(db, Config{})
	if err != nil {
		t.Fatal(err)
	}
	insert := func(n int) string {
		return fmt.Sprintf("INSERT INTO t SELECT g, ST_Point(random(), random()) FROM generate_series(1, %d) g", n)
	}
	var last *planner.Plan
	for i, step := range []struct {
		before  string
		replans bool
	}{
		{"CREATE TABLE t (n int, geom geometry);" + insert(100), true},
		{"", false},
		{insert(1), false},
		{"BEGIN; DROP TABLE t; ROLLBACK", false},
		{insert(5000), true},
		{"", false},
		{"SET pgknn.strategy = scan", true},
		{"CREATE INDEX ON t (n)", true},
	} {
		// Each step is another session, with other literals.
		s, _ := e.localSession(t.Context())
		text := fmt.Sprintf("SELECT n FROM t ORDER BY geom <-> ST_Point(0.%d, 0.5) LIMIT 3", i+1)
		if err := cmp.Or(s.Query(step.before), s.Parse(nil, text, nil), s.Bind(&wire.Bind{})); err != nil {
			t.Fatal(err)
		}
		plan := s.unnamedPortal.rows.plan
		if replans := plan != last; replans != step.replans {
			t.Errorf("after %q: planned again: %v", step.before, replans)
		}
		last = plan
		s.Close()
	}
}
