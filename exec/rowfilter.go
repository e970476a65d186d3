package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// rowFilter tests the rows of a store by their ids. A column is fetched only for
// the rows that passed the conditions before the one that reads it.
type rowFilter struct {
	run        *run
	gates      []scalar // read no column of the row
	tests      []test
	conds      []condition
	rejectsAll bool // a gate is not true
	one        [1]rowID
	// A lenient filter passes a row on which a condition fails with an error, and sets doubted.
	lenient, doubted bool
	// skipsDecided is set, until the next prepare, if the rows to come are known to pass the decided conditions.
	skipsDecided bool
}

// test is a condition that the store evaluates, and that cannot fail.
type test struct {
	*planner.Test
	eval  scalar
	value types.Value
}

type condition struct {
	eval   scalar
	fetch  fetcher
	values Batch
	expr   ir.Expr
	// decided is set if the selection's lookup may settle it.
	decided bool
}

func (x *run) newRowFilter(s *planner.Selection, conds []planner.Cond) *rowFilter {
	f := &rowFilter{run: x}
	for _, c := range conds {
		usage := ir.Uses(c.Expr)
		switch layout := usage.Columns.Keep(append(slices.Clip(s.Cols), s.RowID)); {
		case c.Test != nil:
			f.tests = append(f.tests, test{Test: c.Test, eval: x.compile(c.Test.Value, nil)})
		case len(layout) == 0 && !usage.Volatile:
			f.gates = append(f.gates, x.compile(c.Expr, nil))
		default:
			f.add(s, c.Expr)
		}
	}
	return f
}

// add appends a condition on the rows of s.
func (f *rowFilter) add(s *planner.Selection, cond ir.Expr) {
	layout := ir.Uses(cond).Columns.Keep(append(slices.Clip(s.Cols), s.RowID))
	eval, fetch := f.run.compile(cond, layout), newFetcher(layout, s.Cols, s.RowID)
	f.conds = append(f.conds, condition{eval: eval, fetch: fetch, values: newBatch(len(layout)), expr: cond})
}

// markDecided notes the conditions that a lookup may settle.
func (f *rowFilter) markDecided(conds []ir.Expr) {
	for i := range f.conds {
		f.conds[i].decided = slices.Contains(conds, f.conds[i].expr)
	}
}

// isDecided reports whether the lookup has settled the whole filter.
func (f *rowFilter) isDecided() bool {
	for i := range f.conds {
		if !f.conds[i].decided {
			return false
		}
	}
	return f.skipsDecided && len(f.tests) == 0
}

// confirm keeps, in place, the rows that pass the conditions that sift will skip.
func (f *rowFilter) confirm(store rowStore, ids []rowID) ([]rowID, error) {
	if !f.skipsDecided || len(ids) == 0 {
		return ids, nil
	}
	return f.siftBy(true, store, f.narrow(store, ids))
}

// isFaultOfRow reports whether an error comes from the values of a row, and not from the state of the server.
func isFaultOfRow(err error) bool {
	switch pgerr.From(err).Code[:2] {
	case "53", "57": // resources; cancellation
		return false
	}
	return true
}

// trivial reports whether the filter, unless rejectsAll is set, passes every row.
func (f *rowFilter) trivial() bool { return len(f.tests)+len(f.conds) == 0 }

// prepare evaluates what is the same for all the rows of one scan.
func (f *rowFilter) prepare() error {
	f.skipsDecided = false
	open, err := allTrue(f.gates, nil, 0)
	for i := 0; open && i < len(f.tests); i++ {
		t := &f.tests[i]
		t.value, err = t.eval(nil, 0)
		open = err == nil && !t.value.IsNull()
	}
	f.rejectsAll = !open
	return err
}

// narrow keeps, in place, the rows that pass the tests.
func (f *rowFilter) narrow(store rowStore, ids []rowID) []rowID { return narrow(f.tests, store, ids) }

// scan is the store's Scan, of the rows that pass the tests. At the end, next is from.
func (f *rowFilter) scan(store rowStore, from rowID, dst []rowID) (ids []rowID, next rowID) {
	if len(f.tests) == 0 {
		return store.Scan(from, dst)
	}
	t := &f.tests[0]
	ids, next = store.ScanWhere(t.Column, t.Compare, t.value, from, dst)
	return narrow(f.tests[1:], store, ids), next
}

func narrow(tests []test, store rowStore, ids []rowID) []rowID {
	for i := range tests {
		t := &tests[i]
		ids = store.Filter(t.Column, t.Compare, t.value, ids)
	}
	return ids
}

// sift keeps, in place, the rows that pass the other conditions.
func (f *rowFilter) sift(store rowStore, ids []rowID) ([]rowID, error) {
	return f.siftBy(false, store, ids)
}

// siftBy tests the conditions that the lookup has settled, or else the rest.
func (f *rowFilter) siftBy(settled bool, store rowStore, ids []rowID) ([]rowID, error) {
	for i := range f.conds {
		c := &f.conds[i]
		if (c.decided && f.skipsDecided) != settled {
			continue
		}
		c.fetch.fill(&c.values, store, ids)
		kept := ids[:0]
		for row, id := range ids {
			v, err := c.eval(&c.values, row)
			if err != nil && f.lenient && isFaultOfRow(err) {
				v, err, f.doubted = types.NewBool(true), nil, true
			}
			if err == nil && row%slowRows == slowRows-1 {
				err = f.run.poll()
			}
			if err != nil {
				return nil, err
			}
			if v.Bool() {
				kept = append(kept, id)
			}
		}
		ids = kept
	}
	return ids, nil
}

func (f *rowFilter) passes(store rowStore, id rowID) (bool, error) {
	f.one[0] = id
	ids := f.narrow(store, f.one[:])
	if len(ids) == 0 || len(f.conds) == 0 {
		return len(ids) > 0, nil
	}
	ids, err := f.sift(store, ids)
	return len(ids) > 0, err
}
