package exec

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/planner"
)

// probeBlock is how many probes a goroutine takes at a time.
const probeBlock = 128

// probers runs the right side of a KNN join for a chunk of left rows, in Hilbert
// order and on every core.
//
// If the curve passes probes 2, 0 and 1 in that order, and each finds two rows:
//
//	order     2 0 1
//	turn      1 2 0
//	results   {prober 0, from 0, count 2}  {0, 2, 2}  {1, 0, 2}
//
// Probe 0 had turn 1, so its results are rows 2 and 3 of prober 0.
type probers struct {
	run    *run
	node   *planner.Apply
	all    []*prober
	probes buffer
	places []float64
	// order has the probes as they are taken, and turn is its inverse. results follows
	// order, so that each goroutine writes to cache lines of its own.
	order, turn []uint32
	results     []span
	fault       atomic.Pointer[probeFault] // the first in the chunk
}

// span is where the results of one probe are.
type span struct{ prober, from, count int32 }

// prober is one goroutine's copy of the right side, with the results that it has found.
type prober struct {
	inner
	target scalar // on the left's rows, or nil
	rows   packedRows
	ahead  lookahead
}

// fork returns the state of another goroutine in the same statement.
func (x *run) fork() *run {
	w := newRun(x.statement, &function.Env{})
	if x.actuals != nil {
		w.actuals = map[planner.Node]*planner.Actual{}
	}
	x.workers = append(x.workers, w)
	return w
}

// refreshFork brings a fork up to date. That raises no notices, which only x may send.
func (x *run) refreshFork(w *run) {
	env := w.env
	env.Context, env.Format, env.Catalog, env.Session = x.env.Context, x.env.Format, x.env.Catalog, x.env.Session
	env.Format.Notice, env.Memory.Limit = nil, x.env.Memory.Limit
	env.Upstream, env.TextSortsByBytes = x.env.Upstream, x.env.TextSortsByBytes
	env.Memory.Reset(0)
	copy(w.slots, x.slots)
}

func (ps *probers) newProber() *prober {
	w := ps.run.fork()
	w.searches = map[*planner.Search]*search{}
	p := &prober{inner: w.newInner(ps.node), rows: newPackedRows(ps.node.Right.Base().Cols)}
	p.ahead.search = w.searches[ps.node.Probe]
	w.releases = append(w.releases, p.ahead.release)
	if target := ps.node.Probe.Spec.Target; !ir.Uses(target).Subquery {
		p.target = w.compile(target, ps.node.Left.Base().Cols)
	}
	return p
}

// search finds the results of all the probes.
func (ps *probers) search() {
	n := ps.probes.Len
	workers := min(planner.Cores(), max(n/probeBlock, 1))
	for len(ps.all) < workers {
		ps.all = append(ps.all, ps.newProber())
	}
	// The last chunk tells how many results to expect.
	expected := 0
	for _, p := range ps.all {
		expected += p.rows.len * n / max(len(ps.results), 1)
	}
	for _, p := range ps.all {
		ps.run.refreshFork(p.run)
		p.rows.reset(p.run, min(expected+expected/8, ps.budget()/p.rows.rowBytes)/len(ps.all))
	}
	ps.fault.Store(nil)
	ps.results = slices.Grow(ps.results[:0], n)[:n]
	ps.arrange()
	var taken atomic.Int64
	var running sync.WaitGroup
	for i := 1; i < workers; i++ {
		running.Go(func() { ps.work(i, &taken) })
	}
	ps.work(0, &taken)
	running.Wait()
}

// budget returns about how much a chunk may be charged.
func (ps *probers) budget() int {
	if limit := ps.run.memory.Limit; limit > 0 {
		return int(min(maxChunkBytes, 1+limit/4))
	}
	return maxChunkBytes
}

// charged returns the memory of the last chunk's probes and results, or 0 if there are no probes.
func (ps *probers) charged() (bytes int) {
	if ps.probes.Len == 0 {
		return 0
	}
	for _, p := range ps.all {
		bytes += p.rows.bytes
	}
	return bytes + ps.probes.memoryCharge.bytes
}

func (ps *probers) resultsOf(probe int) span { return ps.results[ps.turn[probe]] }

// arrange sets the order in which to take the probes.
func (ps *probers) arrange() {
	n, target := ps.probes.Len, ps.all[0].target
	ps.places = ps.places[:0]
	if target != nil && n > probeBlock {
		ps.places = slices.Grow(ps.places, 2*n)
		for row := range n {
			v, _ := target(&ps.probes.Batch, row) // the search will raise the fault
			x, y := spatial.Locality(v, ps.node.Probe.Metric)
			ps.places = append(ps.places, x, y)
		}
		ps.order = index.HilbertOrder(index.Plane, ps.places)
	} else {
		ps.order = ps.order[:0]
		for row := range n {
			ps.order = append(ps.order, uint32(row))
		}
	}
	ps.turn = slices.Grow(ps.turn[:0], n)[:n]
	for i, probe := range ps.order {
		ps.turn[probe] = uint32(i)
	}
}

// work runs blocks of probes on one prober, until none are left.
func (ps *probers) work(number int, taken *atomic.Int64) {
	p := ps.all[number]
	var fault error
	defer func() {
		if fault != nil {
			ps.fail(0, fault)
		}
	}()
	defer pgerr.Recover(&fault)
	for {
		first := int(taken.Add(probeBlock)) - probeBlock
		if first >= len(ps.order) {
			return
		}
		if fault = p.run.poll(); fault != nil {
			return
		}
		block := ps.order[first:min(first+probeBlock, len(ps.order))]
		p.warm(&ps.probes.Batch, block)
		p.ahead.prepare(block, ps.places)
		for i, probe := range block {
			p.ahead.offer(i)
			if ps.failed(int(probe)) != nil {
				continue
			}
			from := p.rows.len
			if err := p.searchFor(&ps.probes.Batch, int(probe)); err != nil {
				ps.fail(int(probe), err)
			}
			ps.results[first+i] = span{int32(number), int32(from), int32(p.rows.len - from)}
		}
	}
}

// searchFor adds the results of one probe to p.rows.
func (p *prober) searchFor(probes *Batch, probe int) error {
	err := p.start(probes, probe)
	for err == nil {
		var b *Batch
		if b, err = p.right.next(batchSize); b == nil {
			break
		}
		err = p.rows.add(p.run, b)
	}
	return err
}

// probeFault is the error of a probe. It is raised only if the reader gets that far.
type probeFault struct {
	probe int
	err   error
}

// fail records an error, unless an earlier probe has one.
func (ps *probers) fail(probe int, err error) {
	for {
		old := ps.fault.Load()
		if (old != nil && old.probe <= probe) || ps.fault.CompareAndSwap(old, &probeFault{probe, err}) {
			return
		}
	}
}

// failed returns the error of a probe, or of an earlier one.
func (ps *probers) failed(probe int) error {
	if f := ps.fault.Load(); f != nil && f.probe <= probe {
		return f.err
	}
	return nil
}
