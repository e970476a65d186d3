package exec

import (
	"math"
	"slices"
	"sync"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// ReadKind is how a Read names its rows.
type ReadKind uint8

// The kinds of Read.
const (
	NoRows  ReadKind = iota
	AllRows          // of the table
	ByKey            // those whose Column is Key
	ByReach          // those whose Column meets Reach
)

// A Read is a part of a table on which the result of a run has depended.
type Read struct {
	Kind   ReadKind
	Table  uint32
	Column int
	Key    types.Value
	Reach  spatial.Reach
}

// maxReads bounds those of a run. A scan that would add more counts as reading its whole table.
const maxReads = 256

// A Trace finds the parts of its tables on which a run depends. A commit that changes no
// row in them, as it was or as it is, cannot change the result. For the three nearest
// couriers to order 17:
//
//	Scan of orders        id = 17
//	Search of couriers    within the distance of the last row that it gave
//
// It belongs to one run at a time.
type Trace struct {
	mu    sync.Mutex // guards the rest, as a run may use several goroutines
	reads []Read
	// traced has the first column of each scan that has been opened under the trace.
	traced []*ir.Column
}

// NewTraced is New, for a Runner whose runs t follows.
func NewTraced(plan *planner.Plan, env *function.Env, t *Trace) *Runner {
	r := New(plan, env)
	r.statement.trace = t
	return r
}

// Reset readies t for a run.
func (t *Trace) Reset() { t.reads, t.traced = t.reads[:0], t.traced[:0] }

// Reads returns those of a run that has ended, of a query that has these scans. A scan
// that some other operator has served counts as reading its whole table.
func (t *Trace) Reads(scans []*ir.Scan) []Read {
	for _, scan := range scans {
		if len(scan.Cols) == 0 || !slices.Contains(t.traced, scan.Cols[0]) {
			t.addTable(scan.Table.OID)
		}
	}
	var reads []Read
	for _, r := range t.reads {
		if r.Kind == AllRows || (r.Kind != NoRows && !t.readsAll(r.Table)) {
			reads = append(reads, r)
		}
	}
	return reads
}

func (t *Trace) readsAll(table uint32) bool {
	return slices.ContainsFunc(t.reads, func(r Read) bool { return r.Kind == AllRows && r.Table == table })
}

func (t *Trace) addTable(table uint32) {
	if !t.readsAll(table) {
		t.reads = append(t.reads, Read{Kind: AllRows, Table: table})
	}
}

// begin returns the place of the Read of a new scan, or -1 if there is none.
func (t *Trace) begin(from *planner.Selection) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !slices.Contains(t.traced, from.Cols[0]) {
		t.traced = append(t.traced, from.Cols[0])
	}
	if len(t.reads) >= maxReads {
		t.addTable(from.Table.OID)
		return -1
	}
	t.reads = append(t.reads, Read{})
	return len(t.reads) - 1
}

func (t *Trace) set(place int, r Read) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if r.Kind == AllRows {
		t.addTable(r.Table)
	} else if place >= 0 {
		t.reads[place] = r
	}
}

// buildTraced is build under a Trace.
func (x *run) buildTraced(n planner.Node) operator {
	switch n := n.(type) {
	case *planner.Scan:
		if isTraceable(n.From) {
			return &tracedScan{operator: x.operatorOf(n), filter: x.newTracedFilter(n.From)}
		}
	case *planner.Search:
		if isTraceable(n.From) {
			return x.newTracedSearch(n)
		}
	case *planner.Apply:
		// A plain one opens its right side for each left row, where the trace sees it.
		plain := *n
		plain.Probe = nil
		return x.operatorOf(&plain)
	}
	return x.operatorOf(n)
}

func isTraceable(from *planner.Selection) bool { return from.Stored() && len(from.Cols) > 0 }

// tracedFilter finds the Read that holds all the rows of a selection.
type tracedFilter struct {
	trace             *Trace
	from              *planner.Selection
	confinement       planner.Confinement
	confined          bool
	key, shape, limit scalar
	target            spatial.Target
}

func (x *run) newTracedFilter(from *planner.Selection) *tracedFilter {
	f := &tracedFilter{trace: x.trace, from: from}
	f.confinement, f.confined = from.Confinement()
	f.key = x.compile(f.confinement.Key, nil)
	f.shape, f.limit = x.compile(f.confinement.Region.Shape, nil), x.compile(f.confinement.Region.Value, nil)
	return f
}

// read leaves any fault for the filter itself to raise.
func (f *tracedFilter) read() Read {
	c := &f.confinement
	whole := Read{Kind: AllRows, Table: f.from.Table.OID}
	if !f.confined {
		return whole
	}
	if c.Key != nil {
		key, err := f.key(nil, 0)
		if err != nil {
			return whole
		}
		return Read{Kind: ByKey, Table: whole.Table, Column: c.Column, Key: key}
	}
	shape, err := f.shape(nil, 0)
	if err != nil || f.target.Reset(shape, c.Region.Metric, false) != nil {
		return whole
	}
	limit, err := f.limit(nil, 0) // an overlap has none, and NULL reads as 0
	reach, bounded := f.target.Reach(limit.Float())
	if err != nil || !bounded {
		return whole
	}
	reach.Frame.AnySRID = c.Region.AnySRID
	return Read{Kind: ByReach, Table: whole.Table, Column: c.Column, Reach: reach}
}

type tracedScan struct {
	operator
	filter *tracedFilter
}

func (op *tracedScan) open() error {
	f := op.filter
	f.trace.set(f.trace.begin(f.from), f.read())
	return op.operator.open()
}

// tracedSearch notes how far a search has looked. No row beyond the last that it gave
// can have had any effect, whatever reads its rows.
type tracedSearch struct {
	*search
	filter *tracedFilter
	// distanceAt is the position of that column, which out lacks if it was added for the trace.
	distanceAt int
	out        Batch
	place      int
	rows       int
}

func (x *run) newTracedSearch(n *planner.Search) operator {
	measuring := *n
	if !slices.Contains(n.Cols, n.Spec.Distance) {
		measuring.Cols = append(slices.Clip(n.Cols), n.Spec.Distance)
	}
	return &tracedSearch{
		search: x.newSearch(&measuring).(*search), filter: x.newTracedFilter(n.From),
		distanceAt: slices.Index(measuring.Cols, n.Spec.Distance), out: newBatch(len(n.Cols)),
	}
}

func (op *tracedSearch) open() error {
	op.place, op.rows = op.filter.trace.begin(op.filter.from), 0
	return op.search.open()
}

func (op *tracedSearch) next(want int) (*Batch, error) {
	b, err := op.search.next(want)
	switch {
	case err != nil:
		return nil, err
	case b == nil && op.rows >= op.limit:
		return nil, nil
	case b == nil: // it would have given any row up to its limit of distance
		op.filter.trace.set(op.place, op.within(types.NewFloat(op.high)))
		return nil, nil
	}
	op.filter.trace.set(op.place, op.within(b.Cols[op.distanceAt][b.Len-1]))
	op.rows += b.Len
	op.out.Len = b.Len
	copy(op.out.Cols, b.Cols)
	return &op.out, nil
}

// within returns the Read of the rows up to a distance, which is NULL for one that has no place.
func (op *tracedSearch) within(distance types.Value) Read {
	spec := op.node.Spec
	if distance.IsNull() || math.IsInf(distance.Float(), 1) || spec.Farthest || spec.NullsFirst {
		return op.filter.read()
	}
	reach, bounded := op.target.Reach(distance.Float())
	if !bounded {
		return op.filter.read()
	}
	reach.Frame.BySRID = op.node.Metric == function.BySRID
	return Read{Kind: ByReach, Table: op.node.From.Table.OID, Column: op.node.Shape, Reach: reach}
}
