package session

import (
	"fmt"
	"testing"

	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/planner"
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
		for _, text := range []string{step.before, fmt.Sprintf("SELECT n FROM t ORDER BY geom <-> ST_Point(0.%d, 0.5) LIMIT 3", i+1)} {
			if err := s.Query(text); err != nil {
				t.Fatal(err)
			}
		}
		plan := s.runners[len(s.runners)-1].plan
		if replans := plan != last; replans != step.replans {
			t.Errorf("after %q: planned again: %v", step.before, replans)
		}
		last = plan
		s.Close()
	}
}

func TestCacheIsBoundedAndKeepsWhatIsUsed(t *testing.T) {
	const perGeneration = 10
	var c cache[int]
	c.put("hot", -1, generationSize/perGeneration)
	for i := range 100 * perGeneration {
		c.put(fmt.Sprint(i), i, generationSize/perGeneration)
		if v, ok := c.get([]byte("hot")); !ok || v != -1 || len(c.young)+len(c.old) > 2*perGeneration {
			t.Fatalf("after %d entries: hot is %d, %v, among %d", i, v, ok, len(c.young)+len(c.old))
		}
	}
}
