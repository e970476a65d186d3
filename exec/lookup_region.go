package exec

import (
	"math"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/planner"
)

// regionLookup finds the candidates of a selection in a column's tree.
//
// Where a spatial.Area can decide some conditions, it tests those itself, on the few rows that the tree
// leaves in doubt, and tells the selection's filter to skip them. If nothing else is asked of the other
// rows, it only counts them.
type regionLookup struct {
	*selection
	plan    *planner.RegionLookup
	regions *regions
	walk    *walkerLease
	area    spatial.Area
	edges   memoryCharge // for area
	matches index.Matches
	query   index.Query // in place of area
	// These are fromArea and fromRange, made once.
	moreOfArea, moreOfRange func(dst []rowID, n int) ([]rowID, error)
}

func (s *selection) newRegionLookup(plan *planner.RegionLookup) lookup {
	l := &regionLookup{selection: s, plan: plan, regions: s.run.newRegions(plan.Regions), walk: s.run.newWalkerLease()}
	l.moreOfArea, l.moreOfRange, l.area.Region.Poll = l.fromArea, l.fromRange, s.run.poll
	if l.isWhole() {
		s.recheck.markDecided(plan.Decides)
	}
	s.run.releases = append(s.run.releases, l.area.Release)
	return l.find
}

// isWhole reports whether l is the selection's lookup, and not one arm of it.
func (l *regionLookup) isWhole() bool { return l.selection.plan.Lookup == planner.Lookup(l.plan) }

func (l *regionLookup) find(dst []rowID) (ids []rowID, all bool, err error) {
	tree, err := l.table.Spatial(l.run.env.Context, l.plan.Column, l.plan.Metric)
	if err != nil {
		return dst, true, nil // the filter may keep only the rows that can be measured
	}
	if ok, err := l.regions.evaluate(); !ok {
		return dst, false, err
	}
	more := l.moreOfArea
	if l.regions.enclose(&l.area, tree) {
		l.recheck.skipsDecided = l.area.Decides && l.isWhole()
		l.matches.CountOnly = l.counts && !l.plan.Lazy && l.recheck.isDecided()
		err = l.walk.get().region.Reset(tree.RTree, &l.area.Region)
	} else {
		more, l.query = l.moreOfRange, index.Query{Poll: l.area.Region.Poll}
		l.regions.narrow(&l.query, tree, nil)
		if l.query.Window.Min == nil && !l.query.HasMaxDistance {
			return dst, true, nil
		}
		err = l.walk.get().ranger.Reset(tree.RTree, &l.query)
	}
	if err != nil {
		return dst, false, err
	}
	if l.walks != nil {
		l.walks.Searches++
	}
	if l.plan.Lazy {
		l.more = more
		return dst, false, nil
	}
	dst, err = more(dst, unbounded)
	return dst, false, err
}

// fromArea appends at least n candidates, or all that are left.
func (l *regionLookup) fromArea(dst []rowID, n int) ([]rowID, error) {
	searcher, m := &l.walk.get().region, &l.matches
	before, had := searcher.Stats(), len(dst)
	m.Certain = dst
	for len(m.Certain)-had < n && !searcher.Done() {
		m.Count, m.Doubtful = 0, m.Doubtful[:0]
		if err := searcher.Find(m, min(n, batchSize)); err != nil {
			return nil, err
		}
		if m.CountOnly {
			l.counted += m.Count
		}
		passed, err := l.recheck.confirm(l.store, m.Doubtful)
		if err != nil {
			return nil, err
		}
		m.Certain = append(m.Certain, passed...)
		if err := l.chargeIDs(m.Certain); err != nil {
			return nil, err
		}
		if err := l.edges.raiseTo(l.run, l.area.Bytes()); err != nil {
			return nil, err
		}
	}
	l.countWalk(before, searcher.Stats())
	return m.Certain, nil
}

// fromRange appends n candidates, or all that are left.
func (l *regionLookup) fromRange(dst []rowID, n int) ([]rowID, error) {
	r := &l.walk.get().ranger
	before := r.Stats()
	for range n {
		found, ok := r.Next()
		if !ok {
			break
		}
		dst = append(dst, found.ID)
	}
	l.countWalk(before, r.Stats())
	return dst, r.Err()
}

func (l *regionLookup) countWalk(before, after index.Stats) {
	if l.walks != nil {
		l.walks.Nodes += int64(after.Nodes - before.Nodes)
		l.walks.Leaves += int64(after.Leaves - before.Leaves)
	}
}

// enclose sets an area to the regions, which have been evaluated, and reports whether it can stand for them.
func (r *regions) enclose(area *spatial.Area, tree *spatial.Index) bool {
	area.Reset(tree, r.env)
	for i := range r.list {
		if !r.list[i].confine(area) {
			return false
		}
	}
	return true
}

func (r *region) confine(area *spatial.Area) bool {
	switch {
	case r.circle != nil:
		return false
	case r.Kind == planner.Near:
		return area.Near(r.given, r.Metric, r.limit)
	case r.Kind == planner.AtLeast:
		return area.Axis(r.Axis, r.limit, math.Inf(1))
	case r.Kind == planner.AtMost:
		return area.Axis(r.Axis, math.Inf(-1), r.limit)
	case r.Kind == planner.Far:
		return true // the filter tests it
	case r.Encloses && !r.OnBoxes:
		return area.WithinShape(r.given)
	}
	return area.Overlaps(r.given, r.Metric, r.AnySRID)
}

// sortIDs sorts ids, with the help of spare, and returns the two slices, which may have changed places.
func sortIDs(ids, spare []rowID) (sorted, _ []rowID) {
	const fewest, digitBits = 48, 8
	if len(ids) < fewest {
		slices.Sort(ids)
		return ids, spare
	}
	spare = slices.Grow(spare[:0], len(ids))[:len(ids)]
	var used rowID
	for _, id := range ids {
		used |= id
	}
	for shift := 0; used>>shift != 0; shift += digitBits {
		var starts [1 << digitBits]uint32
		for _, id := range ids {
			starts[uint8(id>>shift)]++
		}
		var total uint32
		for digit, count := range starts {
			starts[digit], total = total, total+count
		}
		for _, id := range ids {
			digit := uint8(id >> shift)
			spare[starts[digit]] = id
			starts[digit]++
		}
		ids, spare = spare, ids
	}
	return ids, spare
}
