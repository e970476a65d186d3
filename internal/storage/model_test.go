package storage

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cockroachdb/pebble/v2/vfs"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var seeds = flag.Int("seeds", 3, "how many workloads TestModel runs")

// The columns of the model's table. More come and go after them.
const (
	idColumn = iota
	codeColumn
	groupColumn
	noteColumn
	placeColumn
	shapesColumn
	vectorColumn
	fixedColumns
)

// workload does the same to a table and to a list of rows. Neither the list nor
// a row is changed in place, so an old list is a snapshot.
type workload struct {
	*rand.Rand
	t       *testing.T
	opts    Options
	db      *DB
	session *Session
	rows    []row
	lastID  int
	// committed maps the number in the table "clock" to the rows as of that commit.
	committed sync.Map
	clock     int
}

func TestModel(t *testing.T) {
	transactions := 60
	if testing.Short() {
		transactions = 15
	}
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := &workload{Rand: rand.New(rand.NewPCG(uint64(seed), 1)), t: t, opts: Options{Dir: "data", fs: vfs.NewMem()}}
			m.start(seed)
			for range 3 {
				stop := m.startReader()
				for range transactions / 3 {
					m.transaction()
				}
				stop()
				must(t, m.db.Close())
				m.db = open(t, m.opts)
				m.session = m.db.NewSession()
				must(t, checkRows(latest(m.db, "t"), m.rows))
			}
		})
	}
}

func (m *workload) start(seed int) {
	rel := keyedTable("t", col("code", types.Text), col("grp", types.Int2), col("note", types.Text),
		col("place", types.Geometry), col("shape", types.Geography), col("vector", types.Float8.Array))
	rel.Indexes = append(rel.Indexes,
		catalog.Index{Name: "code", Method: catalog.BTree, Columns: []int16{codeColumn + 1}, Unique: true},
		catalog.Index{Name: "grp", Method: catalog.BTree, Columns: []int16{groupColumn + 1, noteColumn + 1}},
		catalog.Index{Name: "mqr", Method: catalog.MQR, Columns: []int16{placeColumn + 1}},
		catalog.Index{Name: "rtree", Method: catalog.RTree, Columns: []int16{placeColumn + 1}, Fanout: 8, Build: []string{"", "rstar", "quadratic"}[seed%3]})
	m.db = open(m.t, m.opts)
	create(m.t, m.db, rel, keyedTable("clock", col("now", types.Int8)))
	m.session = m.db.NewSession()
	must(m.t, end(m.session, insert(m.session, "clock", row{number(0), number(0)})))
	m.committed.Store(int64(0), m.rows)
}

// startReader checks snapshots, each after the writer has had time to move on, until stop is called.
func (m *workload) startReader() (stop func()) {
	var wg sync.WaitGroup
	ctx, cancel := context.WithCancel(context.Background())
	wg.Go(func() {
		for s := m.db.NewSession(); ctx.Err() == nil; {
			snap := s.Snapshot()
			time.Sleep(20 * time.Millisecond)
			want, _ := m.committed.Load(tableNamed(snap, "clock").Value(1, 0).Int())
			t := tableNamed(snap, "t")
			_, err := t.Spatial(context.Background(), vectorColumn, function.Vector) // built on demand, and then kept up
			if err == nil {
				err = checkRows(t, want.([]row))
			}
			if err != nil {
				m.t.Errorf("reader: %v", err)
				return
			}
		}
	})
	stop = func() { cancel(); wg.Wait() }
	m.t.Cleanup(stop)
	return stop
}

func (m *workload) transaction() {
	type savepoint struct {
		Savepoint
		rows []row
	}
	var savepoints []savepoint
	before := m.rows
	for range 1 + m.IntN(8) {
		switch n := m.IntN(100); {
		case n < 12:
			savepoints = append(savepoints, savepoint{m.session.Savepoint(), m.rows})
		case n < 24 && len(savepoints) > 0:
			savepoints = savepoints[:1+m.IntN(len(savepoints))]
			p := savepoints[len(savepoints)-1]
			m.session.RollbackTo(p.Savepoint)
			m.rows = p.rows
		case n < 30:
			m.alter()
		case n == 30:
			must(m.t, m.session.Truncate(m.table().rel.OID))
			m.rows = nil
		default:
			m.write()
		}
	}
	m.checkLookup(m.table())
	if m.IntN(4) == 0 {
		must(m.t, checkRows(m.table(), m.rows))
		m.session.Rollback()
		m.rows = before
		return
	}
	m.clock++
	m.committed.Store(int64(m.clock), m.rows)
	must(m.t, end(m.session, update(m.session, "clock", 0, 1, number(m.clock))))
	must(m.t, checkRows(latest(m.db, "t"), m.rows))
}

// table starts a statement that writes.
func (m *workload) table() *Table {
	snap, err := m.session.Statement(context.Background(), Writes)
	must(m.t, err)
	return tableNamed(snap, "t")
}

// alter adds a column, or drops the oldest that was added.
func (m *workload) alter() {
	rel := m.table().rel.Clone()
	drop := len(rel.Columns) > fixedColumns && m.IntN(2) == 0
	m.rows = convert(m.rows, func(r row) row {
		if drop {
			return slices.Delete(slices.Clone(r), fixedColumns, fixedColumns+1)
		}
		return append(slices.Clone(r), types.Null)
	})
	if drop {
		rel.Columns = slices.Delete(rel.Columns, fixedColumns, fixedColumns+1)
	} else {
		rel.Columns = append(rel.Columns, col(fmt.Sprint("c", rel.LastColumn), types.Int4))
	}
	must(m.t, m.session.Define(rel))
}

func (m *workload) value(column int) types.Value {
	x, y := float64(m.IntN(60)), m.Float64()*80
	switch n := m.IntN(1000); {
	case column == idColumn:
		m.lastID++
		return number(m.lastID * 7919 % 1000003)
	case n < 100:
		return types.Null
	case column == codeColumn:
		m.lastID++
		return types.NewStr(fmt.Sprint("a long prefix ", m.lastID))
	case column == noteColumn:
		return types.NewStr(strings.Repeat(string(rune('a'+n%3)), []int{0, 1, 9, maxInline, maxInline + 1}[n%5]))
	case column == placeColumn && n < 150:
		return types.NewStr(geo.NewPoint(1, 1, 0))
	case column == shapesColumn && n < 103:
		return types.NewStr(geo.NewLineString([]float64{x, y, x + 1, y + 1}, 4326))
	case column == placeColumn || column == shapesColumn:
		return point(x, y)
	case column == vectorColumn:
		return types.NewArray(types.Float8, row{types.NewFloat(x), types.NewFloat(y), types.NewFloat(x * y)})
	}
	return number(m.IntN(20) - 10)
}

// size returns a number of rows for each of the ways that changes are made and stored.
func (m *workload) size() int {
	return []int{0, 0, 1, 1, 3, 30, 200, 1100}[m.IntN(8)]
}

// write runs a statement that updates, deletes and inserts, and at times ends with a duplicate key.
func (m *workload) write() {
	rows, duplicate := slices.Clone(m.rows), m.IntN(10) == 0
	err := change(m.session, "t", func(t *Table, w *Writer) error {
		ids := allIDs(t)
		for range min(m.size(), len(rows)) {
			i, columns := m.IntN(len(rows)), m.Perm(len(t.columns))[:1+m.IntN(3)]
			values := convert(columns, m.value)
			must(m.t, w.Update(ids[i], columns, values))
			rows[i] = slices.Clone(rows[i])
			for j, c := range columns {
				rows[i][c] = values[j]
			}
		}
		for range min(m.size(), len(rows)) {
			i := m.IntN(len(rows))
			_, err := w.Delete(ids[i])
			must(m.t, err)
			rows, ids = slices.Delete(rows, i, i+1), slices.Delete(ids, i, i+1)
		}
		added := make([]row, min(m.size(), max(1, 1500-len(rows))))
		for i := range added {
			for c := range t.columns {
				added[i] = append(added[i], m.value(c))
			}
		}
		rows = append(rows, added...)
		if duplicate = duplicate && len(rows) > 0; duplicate {
			added = append(added, rows[m.IntN(len(rows))])
		}
		return insertRows(w, added)
	})
	if duplicate {
		wantCode(m.t, err, pgerr.UniqueViolation)
		return
	}
	must(m.t, err)
	m.rows = rows
}

// checkLookup compares a range of an index, and a filter, with a pass over the rows.
func (m *workload) checkLookup(t *Table) {
	low, high := Bound{m.value(groupColumn), m.IntN(2) == 0}, Bound{m.value(groupColumn), m.IntN(2) == 0}
	above := func(a, b types.Value, inclusive bool) bool {
		return a.IsNull() || b.IsNull() || a.Int() > b.Int() || (inclusive && a == b)
	}
	var inRange, equal []RowID
	for i, id := range allIDs(t) {
		v := m.rows[i][groupColumn]
		if (low.Value.IsNull() && high.Value.IsNull()) || (!v.IsNull() && above(v, low.Value, low.Inclusive) && above(high.Value, v, high.Inclusive)) {
			inRange = append(inRange, id)
		}
		if !v.IsNull() && v == low.Value {
			equal = append(equal, id)
		}
	}
	var r KeyRange
	r.Reset(t, t.rel.Indexes[2].OID, nil, low, high)
	whole := r.Rest(nil)
	if got := distinct(slices.Clone(whole)); !slices.Equal(got, inRange) {
		m.t.Fatalf("the range from %v to %v has rows %v, want %v", low, high, got, inRange)
	}
	var front, back []RowID
	r.Reset(t, t.rel.Indexes[2].OID, nil, low, high)
	for r.more {
		front, back = r.Take(front, 1+m.IntN(200), false), r.Take(back, 1+m.IntN(200), true)
	}
	slices.Reverse(back)
	if !slices.Equal(slices.Concat(front, back), whole) {
		m.t.Fatalf("from its ends the range gave %v and %v, want %v", front, back, whole)
	}
	if got := t.Filter(groupColumn, function.Equal, low.Value, allIDs(t)); !slices.Equal(got, equal) {
		m.t.Fatalf("the rows equal to %v are %v, want %v", low.Value, got, equal)
	}
}
