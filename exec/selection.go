package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/planner"
)

// firstStride is how many ids a lazy lookup finds at first, as its reader may want only a few.
const firstStride = 16

// selection finds the ids of the rows of a planner.Selection.
type selection struct {
	run  *run
	plan *planner.Selection
	// store holds the rows. table is the same if they are a stored table's.
	store  rowStore
	table  *storage.Table
	loaded uint64 // the run in which store was set

	input    operator
	computed *bufferStore
	lookup   lookup // or nil
	grouper  *grouper
	recheck  *rowFilter
	retests  bool            // recheck also has the conditions of the groups
	walks    *planner.Actual // if set, it counts the work of a region's lookup

	// The candidates to come are those of listed, or the rows from next on, or if
	// more is set those that it appends, stride at a time.
	listed, found []rowID
	sequential    bool
	next          rowID
	more          func(dst []rowID, n int) ([]rowID, error)
	stride        int
	keys          storage.KeyRange // of a key's lookup
	// tested, a part of chunk, are candidates that have passed the filter's tests.
	chunk, tested []rowID
}

func (x *run) newSelection(plan *planner.Selection) *selection {
	s := &selection{run: x, plan: plan, recheck: x.newRowFilter(plan, plan.Recheck)}
	if lookup, ok := plan.Lookup.(*planner.GroupLookup); ok {
		s.grouper = x.newGrouper(lookup)
	}
	s.lookup = s.newLookup(plan.Lookup)
	if !plan.Stored() && s.grouper == nil {
		s.computed = &bufferStore{newBuffer(len(plan.Cols)), plan.Cols}
		if plan.Input != nil {
			s.input = x.build(plan.Input)
		}
	}
	x.releases = append(x.releases, func() {
		s.store, s.table, s.listed = nil, nil, nil
		s.keys.Release()
	})
	return s
}

// load sets the store.
func (s *selection) load() (err error) {
	x := s.run
	if s.loaded == x.serial && s.plan.Fixed {
		return nil
	}
	switch {
	case s.plan.Stored():
		if s.table = x.snap.Table(s.plan.Table.OID); s.table == nil {
			return pgerr.New(pgerr.UndefinedTable, `relation "%s" does not exist`, s.plan.Table.Name)
		}
		s.store = s.table
	case s.grouper != nil:
		var groups *groups
		groups, err = s.grouper.groups()
		s.store = groups.store
	case s.input != nil:
		s.store, err = s.computed, s.computed.rows.fill(x, s.input)
	default:
		s.store, err = s.computed, s.computed.set(x, s.plan.Table.Rows(x.snap.Catalog(), x.env.Session))
	}
	if err == nil {
		s.loaded = x.serial
	}
	return err
}

// open starts to give ids, in the order of a planner.Scan.
func (s *selection) open() error {
	if err := s.load(); err != nil {
		return err
	}
	return s.start(true)
}

// start is open for a selection that has been loaded, and need not be ordered.
func (s *selection) start(ordered bool) (err error) {
	s.listed, s.tested, s.next, s.sequential = nil, nil, 0, false
	s.more, s.stride = nil, firstStride
	if s.store.Len() == 0 {
		return nil
	}
	if err := s.recheck.prepare(); err != nil || s.recheck.rejectsAll {
		return err
	}
	switch {
	case s.grouper != nil:
		var g *group
		if g, err = s.currentGroup(); g != nil {
			s.listed = g.ids
		}
	case s.lookup != nil:
		s.found, s.sequential, err = s.lookup(s.found[:0])
		if len(s.found) > batchSize {
			s.run.large.Store(true)
		}
		if ordered || mayRepeat(s.plan.Lookup) {
			slices.Sort(s.found)
			s.found = slices.Compact(s.found)
		}
		s.listed = s.found
	default:
		s.sequential = true
	}
	return err
}

// currentGroup returns the group that the keys now name, or nil. Its rows must still pass s.recheck.
func (s *selection) currentGroup() (*group, error) {
	g, err := s.grouper.current()
	if g != nil && s.grouper.made.doubted && !s.retests {
		s.retests = true
		for _, c := range s.grouper.plan.Rows.Recheck {
			s.recheck.add(s.plan, c.Expr)
		}
	}
	return g, err
}

// nextIDs returns 1 to want ids, or none at the end. They are valid until the next call.
func (s *selection) nextIDs(want int) ([]rowID, error) {
	for {
		for len(s.tested) == 0 {
			if took, err := s.takeChunk(); !took {
				return nil, err
			}
			if err := s.run.poll(); err != nil {
				return nil, err
			}
		}
		ids := s.tested[:min(want, len(s.tested))]
		s.tested = s.tested[len(ids):]
		if ids, err := s.recheck.sift(s.store, ids); len(ids) > 0 || err != nil {
			return ids, err
		}
	}
}

// takeChunk tests the next candidates, and reports whether there were any.
func (s *selection) takeChunk() (took bool, err error) {
	if s.sequential {
		from := s.next
		s.chunk = slices.Grow(s.chunk[:0], min(batchSize, s.store.Len()))
		s.tested, s.next = s.recheck.scan(s.store, from, s.chunk)
		return s.next != from, nil
	}
	if s.more != nil {
		if s.chunk, err = s.more(s.chunk[:0], s.stride); err != nil {
			return false, err
		}
		s.stride = min(2*s.stride, batchSize)
	} else {
		s.chunk = append(s.chunk[:0], s.listed[:min(batchSize, len(s.listed))]...)
		s.listed = s.listed[len(s.chunk):]
	}
	s.tested = s.recheck.narrow(s.store, s.chunk)
	return len(s.chunk) > 0, nil
}

// each gives the ids of a selection that has been loaded to use, some at a time and in any order.
func (s *selection) each(use func(ids []rowID) error) error {
	if err := s.start(false); err != nil {
		return err
	}
	for {
		ids, err := s.nextIDs(batchSize)
		if len(ids) == 0 {
			return err
		}
		if err := use(ids); err != nil {
			return err
		}
	}
}

type scan struct {
	*selection   // first or later
	node         *planner.Scan
	first, later *selection
	serial       uint64 // the run whose scans are counted
	scans        int
	fetch        fetcher
	out          Batch
}

func (x *run) newScan(n *planner.Scan) operator {
	from := x.newSelection(n.From)
	if x.actuals != nil {
		from.walks = x.actual(n)
	}
	return &scan{
		selection: from, node: n, first: from,
		fetch: newFetcher(n.Cols, n.From.Cols, n.From.RowID), out: newBatch(len(n.Cols)),
	}
}

func (op *scan) open() error {
	if op.serial != op.run.serial {
		op.selection, op.serial, op.scans = op.first, op.run.serial, 0
	}
	op.scans++
	if op.node.Later != nil && op.scans > op.node.Patience {
		if op.later == nil {
			op.later = op.run.newSelection(op.node.Later)
		}
		op.selection = op.later
	}
	return op.selection.open()
}

func (op *scan) next(want int) (*Batch, error) {
	ids, err := op.nextIDs(want)
	if len(ids) == 0 {
		return nil, err
	}
	op.fetch.fill(&op.out, op.store, ids)
	return &op.out, nil
}
