package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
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
	spare         []rowID      // for sorting
	held          memoryCharge // for found and spare
	share         share

	// counts is set if the reader needs only the number of the rows. A lookup may then
	// add some to counted, in place of listing them.
	counts  bool
	counted int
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

// table returns the rows of a stored table.
func (x *run) table(r *catalog.Relation) (*storage.Table, error) {
	if t := x.snap.Table(r.OID); t != nil {
		return t, nil
	}
	return nil, pgerr.New(pgerr.UndefinedTable, `relation "%s" does not exist`, r.Name)
}

// load sets the store.
func (s *selection) load() (err error) {
	x := s.run
	if s.loaded == x.serial && s.plan.Fixed {
		return nil
	}
	switch {
	case s.plan.Stored():
		if s.table, err = x.table(s.plan.Table); err != nil {
			return err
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
	return s.start(!s.counts)
}

// start is open for a selection that has been loaded, and need not be ordered.
func (s *selection) start(ordered bool) (err error) {
	s.listed, s.tested, s.next, s.sequential = nil, nil, s.share.from, false
	s.more, s.stride, s.counted = nil, firstStride, 0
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
		if err == nil {
			err = s.chargeIDs(s.found)
		}
		if mayRepeat(s.plan.Lookup) {
			s.found, s.spare = sortIDs(s.found, s.spare)
			s.found = slices.Compact(s.found)
		} else if ordered {
			s.found, s.spare = sortIDs(s.found, s.spare)
		}
		s.listed = s.found
	default:
		s.sequential = true
	}
	return err
}

// chargeIDs accounts for a list of candidates, and for as much again to sort it. Its room is kept for later scans.
func (s *selection) chargeIDs(ids []rowID) error {
	const idBytes = 2 * 4
	return s.held.raiseTo(s.run, idBytes*cap(ids))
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
		if s.share.to > 0 && from >= s.share.to {
			return false, nil
		}
		s.tested, s.next = s.recheck.scan(s.store, from, s.chunk)
		if s.share.to > 0 && s.next > s.share.to {
			end, _ := slices.BinarySearch(s.tested, s.share.to)
			s.tested = s.tested[:end]
		}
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
	coordinates  *coordinates // or nil
	out          Batch
}

func (x *run) newScan(n *planner.Scan) operator {
	from := x.newSelection(n.From)
	if x.actuals != nil {
		from.walks = x.actual(n)
	}
	from.counts = len(n.Cols) == 0
	op := &scan{
		selection: from, node: n, first: from,
		fetch: newFetcher(n.Cols, n.From.Cols, n.From.RowID), out: newBatch(len(n.Cols)),
	}
	x.scans[n] = op
	return op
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
	if op.counted > 0 {
		op.out.Len = min(want, op.counted)
		op.counted -= op.out.Len
		return &op.out, nil
	}
	ids, err := op.nextIDs(want)
	if len(ids) == 0 {
		return nil, err
	}
	fetch := op.fetch
	if op.coordinates != nil {
		fetch = op.coordinates.read(op, ids)
	}
	fetch.fill(&op.out, op.store, ids)
	return &op.out, nil
}
