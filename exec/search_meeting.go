package exec

import (
	"cmp"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/planner"
)

// meeting is the part of a search that ranks rows by the sum or the greatest of their
// distances to the target's members.
type meeting struct {
	aggregate scalar
	// active is set if the current search does. By the least distance, or among vectors, it is an ordinary one.
	active bool
	group  spatial.Group
	held   memoryCharge
	query  index.GroupQuery
	cursor index.GroupCursor
}

// newMeeting returns nil for a search that has no such argument.
func (x *run) newMeeting(n *planner.Search) *meeting {
	if n.Spec.Aggregate == nil {
		return nil
	}
	m := &meeting{aggregate: x.compile(n.Spec.Aggregate, nil)}
	x.releases = append(x.releases, m.cursor.Release)
	return m
}

func (op *search) meets() bool { return op.meeting != nil && op.meeting.active }

// reset readies m for the target of a search.
func (m *meeting) reset(op *search) error {
	m.active = false
	m.held.refund(op.run)
	word, err := evalChoice("aggregate", m.aggregate, "min", "sum", "max")
	if err != nil || word == "min" {
		return err
	}
	if a := op.algorithm; a.mqr || (a.method != index.BestFirst && a.method != index.Scan) {
		return pgerr.New(pgerr.InvalidParameterValue, `this algorithm cannot rank rows by the aggregate "%s"`, word).
			WithHint("Use one of auto, best_first or scan.")
	}
	if !op.target.Placed() {
		return nil
	}
	aggregate := index.Sum
	if word == "max" {
		aggregate = index.Max
	}
	err = m.group.Reset(&op.target, aggregate, func(bytes int) error {
		return cmp.Or(m.held.charge(op.run, bytes), op.run.env.Context.Err())
	})
	m.active = m.group.Len() > 0
	return err
}

// scans reports whether the search is to read every row.
func (m *meeting) scans(op *search) bool {
	if op.algorithm.forced {
		return op.algorithm.method == index.Scan
	}
	return op.node.Strategy == planner.FullScan
}

// measure sets op.distances to the aggregates of some rows.
func (m *meeting) measure(op *search, ids []rowID) (err error) {
	for i, v := range op.shapes(ids) {
		if op.distances[i], err = m.group.Distance(v); err != nil {
			return err
		}
		if err := op.run.env.Context.Err(); err != nil {
			return err
		}
	}
	if m.group.Wrapped() {
		op.run.noteWrapped()
	}
	return nil
}

// start begins the cursor of a walk, with the limits and the callbacks of its query.
func (m *meeting) start(w *walk) error {
	q, plain := &m.query, &w.query
	m.group.Aim(q, w.tree)
	q.MinDistance, q.MaxDistance, q.HasMaxDistance = plain.MinDistance, plain.MaxDistance, plain.HasMaxDistance
	q.Accept, q.Less, q.Poll = plain.Accept, plain.Less, plain.Poll
	q.Exact = func(id uint32) (d float64) {
		if w.err == nil {
			d, w.err = m.group.Distance(w.search.shapeOf(id))
		}
		return d
	}
	return m.cursor.Reset(w.tree.RTree, q)
}
