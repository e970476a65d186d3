package storage

import (
	"context"
	"errors"
	"math"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// twoSessions returns sessions on a database with the empty tables a and b.
func twoSessions(t *testing.T) (db *DB, first, second *Session) {
	db = open(t, Options{})
	create(t, db, keyedTable("a"), keyedTable("b"))
	return db, db.NewSession(), db.NewSession()
}

func TestWriterWaitsButReaderDoesNot(t *testing.T) {
	_, first, second := twoSessions(t)
	start := first.Savepoint()
	must(t, insert(first, "a", row{number(1)}))

	snap, err := second.Statement(t.Context(), Reads)
	must(t, err)
	must(t, checkRows(tableNamed(snap, "a"), nil))

	second.LockTimeout = time.Millisecond
	wantCode(t, insert(second, "b", row{number(1)}), pgerr.LockNotAvailable)

	second.LockTimeout = 0
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = second.Statement(cancelled, Writes)
	wantCode(t, err, pgerr.QueryCanceled)

	first.RollbackTo(start)
	must(t, end(second, insert(second, "a", row{number(1)})))
}

func TestStaleSnapshot(t *testing.T) {
	for _, c := range []struct {
		name      string
		isolation Isolation
		table     string
		fails     bool
	}{
		{"read committed", ReadCommitted, "a", false},
		{"repeatable read", RepeatableRead, "a", false},
		{"repeatable read, another table", RepeatableRead, "b", false},
		{"serializable, another table", Serializable, "b", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			db, stale, other := twoSessions(t)
			must(t, stale.SetMode(Mode{Isolation: c.isolation}))
			_, err := stale.Statement(t.Context(), Reads)
			must(t, err)
			must(t, end(other, insert(other, "a", row{number(1)})))
			create(t, db, keyedTable("c"))

			want := map[string][]row{"a": {{number(1)}}}
			if err := end(stale, insert(stale, c.table, row{number(2)})); c.fails {
				wantCode(t, err, pgerr.SerializationFailure)
			} else {
				must(t, err)
				want[c.table] = append(want[c.table], row{number(2)})
			}
			for _, name := range []string{"a", "b", "c"} {
				must(t, checkRows(latest(db, name), want[name]))
			}
		})
	}
}

func TestTemporaryTableIsPrivateAndTakesNoLock(t *testing.T) {
	_, owner, other := twoSessions(t)
	must(t, insert(other, "a", row{number(1)}))
	rel := keyedTable("scratch")
	rel.Schema = catalog.TempSchema
	_, err := owner.Statement(t.Context(), WritesTemporary)
	must(t, err)
	must(t, end(owner, owner.Define(rel)))
	must(t, other.Commit())
	if owner.Snapshot().Table(rel.OID) == nil || other.Snapshot().Table(rel.OID) != nil {
		t.Fatal("a temporary table must be seen by its owner alone")
	}
}

func TestFirstBadRowIsNamed(t *testing.T) {
	for _, size := range []int{5, 5000} { // keyed one by one, and by sorting
		_, s, _ := twoSessions(t)
		rows := make([]row, size)
		for i := range rows {
			rows[i] = row{number(size - i)}
		}
		rows[2], rows[3], rows[4] = rows[0], rows[1], row{types.Null}
		rows[4], rows[size-1] = rows[size-1], rows[4]
		refused, ok := errors.AsType[*RowError](insert(s, "a", rows...))
		if !ok || refused.Row != 2 || refused.Err.Code != pgerr.UniqueViolation {
			t.Errorf("%d rows: got %#v, want a duplicate in row 2", size, refused)
		}
	}
}

func TestDeadRowsAreReclaimed(t *testing.T) {
	db, s, _ := twoSessions(t)
	for i := range 5000 {
		must(t, end(s, change(s, "a", func(t *Table, w *Writer) (err error) {
			if i >= 10 {
				_, err = w.Delete(rowWithKey(t, number(i-10)))
			}
			return errors.Join(err, insertRows(w, []row{{number(i)}}))
		})))
	}
	if a := latest(db, "a"); a.Len() != 10 || a.End() > 10+2*chunkRows {
		t.Fatalf("%d rows take %d places", a.Len(), a.End())
	}
}

func TestCancelEndsIndexBuild(t *testing.T) {
	db := open(t, Options{})
	loadPoints(t, db, 1000)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, x := range []catalog.Index{
		{Name: "x", Method: catalog.BTree, Columns: []int16{2}},
		{Name: "x", Method: catalog.RTree, Columns: []int16{3}, Build: "rstar"},
	} {
		s := db.NewSession()
		snap, err := s.Statement(cancelled, Writes)
		must(t, err)
		rel := tableNamed(snap, "points").rel.Clone()
		rel.Indexes = append(rel.Indexes, x)
		wantCode(t, end(s, s.Define(rel)), pgerr.QueryCanceled)
	}
}

func TestFloatKeys(t *testing.T) {
	db := open(t, Options{})
	rel := keyedTable("t", col("x", types.Float8))
	rel.Indexes = append(rel.Indexes, catalog.Index{Name: "x", Method: catalog.BTree, Columns: []int16{2}})
	create(t, db, rel)
	floats := []float64{1, math.NaN(), 0, -2, math.Copysign(0, -1), math.Inf(1), -1e-300, math.Copysign(math.NaN(), -1), math.Inf(-1)}
	rows := []row{{number(-1), types.Null}}
	for i := range 100 {
		rows = append(rows, row{number(i), types.NewFloat(floats[i%len(floats)])})
	}
	s := db.NewSession()
	must(t, end(s, insert(s, "t", rows...)))
	must(t, checkRows(latest(db, "t"), rows))
}
