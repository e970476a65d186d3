package storage

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// A stale transaction and another each update or delete one row, while a third has
// the table renumbered. The stale one must fail if, and only if, it is the same row.
func TestConflictIsDecidedByRow(t *testing.T) {
	opts := Options{Dir: "data", fs: vfs.NewMem()}
	db := open(t, opts)
	create(t, db, keyedTable("t", col("n", types.Int8), col("geom", types.Geometry)))
	stale, other := db.NewSession(), db.NewSession()
	rng := rand.New(rand.NewPCG(1, 1))
	var want []row
	last := 0
	newRow := func() row {
		last++
		return row{number(last), number(0), point(float64(last), 0)}
	}
	// touch changes a row in a session, and returns the same change for a list of rows.
	touch := func(s *Session, key types.Value) (func(), error) {
		isRow := func(r row) bool { return r[0] == key }
		if rng.IntN(3) == 0 {
			return func() { want = slices.DeleteFunc(want, isRow) }, change(s, "t", func(t *Table, w *Writer) error {
				_, err := w.Delete(rowWithKey(t, key))
				return err
			})
		}
		n := number(rng.IntN(2)) // at times the value that it has
		return func() { want[slices.IndexFunc(want, isRow)][1] = n }, update(s, "t", int(key.Int()), 1, n)
	}
	for round := range 100 {
		for len(want) < 4 {
			want = append(want, newRow())
			must(t, end(other, insert(other, "t", want[len(want)-1])))
		}
		must(t, stale.SetMode(Mode{Isolation: RepeatableRead}))
		_, err := stale.Statement(t.Context(), Reads)
		must(t, err)
		seen, mine, theirs := len(want), want[rng.IntN(4)][0], want[rng.IntN(4)][0]

		apply, err := touch(other, theirs)
		must(t, end(other, err))
		apply()
		for range rng.IntN(3) {
			first, passing := last+1, make([]row, 2*chunkRows)
			for i := range passing {
				passing[i] = newRow()
			}
			must(t, end(other, insert(other, "t", passing...)))
			_, err := deleteWhere(db, "t", nil, func(key int64) bool { return key >= int64(first) })
			must(t, err)
		}
		want = append(want, newRow())
		must(t, end(other, insert(other, "t", want[len(want)-1])))

		own := newRow()
		must(t, insert(stale, "t", own))
		if got := tableNamed(stale.Snapshot(), "t").Len(); got != seen+1 {
			t.Fatalf("round %d: the stale transaction sees %d rows, want %d", round, got, seen+1)
		}
		own[2] = point(0, float64(round))
		must(t, update(stale, "t", last, 2, own[2]))
		apply, err = touch(stale, mine)
		if err := end(stale, err); mine == theirs {
			wantCode(t, err, pgerr.SerializationFailure)
		} else {
			must(t, err)
			want = append(want, own)
			apply()
		}
		must(t, checkRows(latest(db, "t"), want))
	}
	must(t, db.Close())
	must(t, checkRows(latest(open(t, opts), "t"), want))
}
