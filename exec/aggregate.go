package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// aggregator feeds the rows of one layout to the states of one aggregate call.
type aggregator struct {
	fn     *function.Func
	call   *function.Call
	args   []int
	filter int // or -1
	values []types.Value
}

func (x *run) newAggregator(c ir.AggregateCall, layout []*ir.Column) aggregator {
	return aggregator{
		fn: c.Func, call: newCall(x, c.Args, c.Column.T), args: positions(layout, c.Args),
		filter: slices.Index(layout, c.Filter), values: make([]types.Value, len(c.Args)),
	}
}

// read puts a row's arguments in a.values, and reports whether the aggregate takes them.
func (a *aggregator) read(b *Batch, row int) bool {
	for i, at := range a.args {
		if a.values[i] = b.Cols[at][row]; a.values[i].IsNull() && !a.fn.CallOnNull {
			return false
		}
	}
	return a.filter < 0 || b.Cols[a.filter][row].Bool()
}

// stateBytes is the charge for the state of one aggregate in one group.
const stateBytes = 96

// groupedCall is the states of one call, for every group.
type groupedCall struct {
	aggregator
	states []function.Aggregate
	// plain marks the usual call, such as count(*) or the sum of a number, which needs none of the rest.
	plain bool
	held  memoryCharge // by states that keep their input
	// widest has the longest value that each state has been given, as min and max keep one.
	widest []int
	// A call with DISTINCT or ORDER BY puts its rows aside, with the group of each,
	// and feeds them to the states at the end, in order.
	order    ordering
	distinct bool
	keyer    keyer
	seen     keySet
	aside    buffer
	groups   []int32
}

func (x *run) newGroupedCall(c ir.AggregateCall, layout []*ir.Column) *groupedCall {
	g := &groupedCall{aggregator: x.newAggregator(c, layout), distinct: c.Distinct, aside: newBuffer(len(layout))}
	keys := slices.Clip(c.OrderBy)
	if c.Distinct {
		g.keyer = x.newKeyer(layout, c.Args)
		// PostgreSQL finds distinct values by sorting, which shows in array_agg.
		for _, arg := range c.Args {
			if c.Column.T.Width == 0 {
				keys = append(keys, ir.SortKey{Column: arg})
			}
		}
	}
	g.order = newOrdering(layout, keys)
	g.plain = !c.Distinct && len(keys) == 0 && c.Filter == nil && !c.Func.Collects && !c.Func.CallOnNull &&
		(len(c.Args) == 0 || (len(c.Args) == 1 && c.Args[0].T.Width > 0))
	return g
}

func (g *groupedCall) reset(x *run) {
	clear(g.states)
	g.states, g.widest, g.groups = g.states[:0], g.widest[:0], g.groups[:0]
	g.held.refund(x)
	g.seen.reset(x)
	g.aside.reset(x)
}

// add takes a batch. groups has the group of each row.
func (g *groupedCall) add(x *run, b *Batch, groups []int32) error {
	if g.plain {
		return g.addPlain(b, groups)
	}
	for row, group := range groups {
		if !g.read(b, row) {
			continue
		}
		var err error
		if g.distinct {
			key := append(g.keyer.key(b, row), byte(group), byte(group>>8), byte(group>>16), byte(group>>24))
			var added bool
			if _, added, err = g.seen.number(x, key); !added {
				continue
			}
		}
		switch {
		case err != nil:
		case len(g.order) > 0:
			g.groups, err = append(g.groups, group), g.aside.add(x, b, row, 1)
		default:
			err = g.feed(x, group)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *groupedCall) addPlain(b *Batch, groups []int32) error {
	var args []types.Value
	if only, ok := g.states[0].(function.ColumnAggregate); ok && len(g.states) == 1 {
		if len(g.args) > 0 {
			args = b.Cols[g.args[0]][:b.Len]
		}
		return only.AddColumn(args, b.Len)
	}
	for row, group := range groups {
		if len(g.args) > 0 {
			if args = b.Cols[g.args[0]][row : row+1]; args[0].IsNull() {
				continue
			}
		}
		if err := g.states[group].Add(args); err != nil {
			return err
		}
	}
	return nil
}

// feed gives g.values to the state of a group.
func (g *groupedCall) feed(x *run, group int32) error {
	kept := 0
	for _, v := range g.values {
		if size := len(v.Str()); g.fn.Collects {
			kept += valueBytes + size
		} else if size > 0 && size > g.widest[group] {
			kept, g.widest[group] = kept+size-g.widest[group], size
		}
	}
	if kept > 0 {
		if err := g.held.charge(x, kept); err != nil {
			return err
		}
	}
	return g.states[group].Add(g.values)
}

// finish sets dst to the result of each group.
func (g *groupedCall) finish(x *run, dst []types.Value) error {
	rows, err := g.order.sorted(x, &g.aside.Batch, nil)
	for i := 0; i < len(rows) && err == nil; i++ {
		g.read(&g.aside.Batch, int(rows[i]))
		err = g.feed(x, g.groups[rows[i]])
	}
	for i := 0; i < len(g.states) && err == nil; i++ {
		dst[i], err = g.states[i].Result()
	}
	return err
}

// aggregate gives its groups in the order of their first rows.
type aggregate struct {
	replay
	run    *run
	input  operator
	keyer  keyer
	calls  []*groupedCall
	keys   keySet
	groups []int32 // of the rows of one batch
	result buffer
	// recent serves a key of one column whose values are numbers. It is made for the first full batch.
	hasNumberKey bool
	recent       *recentGroups
}

func (x *run) newAggregate(n *planner.Aggregate) operator {
	if n.Runs != nil {
		return x.newRunAggregate(n)
	}
	return x.aggregateOver(x.build(n.Input), n)
}

func (x *run) aggregateOver(input operator, n *planner.Aggregate) *aggregate {
	layout := n.Input.Base().Cols
	op := &aggregate{run: x, input: input, keyer: x.newKeyer(layout, n.GroupBy), result: newBuffer(len(n.Cols))}
	op.hasNumberKey = len(n.GroupBy) == 1 && n.GroupBy[0].T.Width > 0
	for _, c := range n.Calls {
		op.calls = append(op.calls, x.newGroupedCall(c, layout))
	}
	return op
}

func (op *aggregate) open() error {
	op.keys.reset(op.run)
	op.recent = nil
	op.result.reset(op.run)
	for _, c := range op.calls {
		c.reset(op.run)
	}
	if len(op.keyer.at) == 0 {
		if err := op.addGroup(nil, 0); err != nil {
			return err
		}
	}
	if err := op.run.drain(op.input, op.add); err != nil {
		return err
	}
	for i, c := range op.calls {
		if err := c.finish(op.run, op.result.Cols[len(op.keyer.at)+i]); err != nil {
			return err
		}
	}
	op.start(&op.result.Batch)
	return nil
}

func (op *aggregate) addGroup(b *Batch, row int) error {
	group := op.result.Len
	op.result.resize(group + 1)
	for i, at := range op.keyer.at {
		op.result.Cols[i][group] = b.Cols[at][row]
	}
	for _, c := range op.calls {
		c.states, c.widest = append(c.states, c.fn.NewAggregate(c.call)), append(c.widest, 0)
	}
	return op.result.charge(op.run, len(op.result.Cols)*valueBytes+len(op.calls)*stateBytes)
}

func (op *aggregate) add(b *Batch) error {
	// With no GROUP BY, every row stays in group 0.
	op.groups = slices.Grow(op.groups[:0], b.Len)[:b.Len]
	if err := op.findGroups(b); err != nil {
		return err
	}
	for _, c := range op.calls {
		if err := c.add(op.run, b, op.groups); err != nil {
			return err
		}
	}
	return nil
}

// findGroups sets op.groups.
func (op *aggregate) findGroups(b *Batch) error {
	if len(op.keyer.at) == 0 {
		return nil
	}
	isCached := op.hasNumberKey && (b.Len == batchSize || op.recent != nil)
	if isCached && op.recent == nil {
		op.recent = new(recentGroups)
	}
	keys := b.Cols[op.keyer.at[0]]
	for row := range op.groups {
		var slot *recentGroup
		if key := &keys[row]; isCached && !key.IsNull() {
			slot = op.recent.slot(key.Int())
			if slot.used && slot.key == key.Int() {
				op.groups[row] = slot.group
				continue
			}
		}
		group, added, err := op.keys.number(op.run, op.keyer.key(b, row))
		if added && err == nil {
			err = op.addGroup(b, row)
		}
		if err != nil {
			return err
		}
		op.groups[row] = group
		if slot != nil {
			*slot = recentGroup{keys[row].Int(), group, true}
		}
	}
	return nil
}

// recentGroups remembers the groups of some keys that are one number, to spare encoding and hashing them.
type recentGroups [1 << recentBits]recentGroup

const recentBits = 10

type recentGroup struct {
	key   int64
	group int32
	used  bool
}

func (r *recentGroups) slot(key int64) *recentGroup {
	const goldenRatio = 0x9e37_79b9_7f4a_7c15 // Fibonacci hashing (Knuth 1973, section 6.4)
	return &r[uint64(key)*goldenRatio>>(64-recentBits)]
}
