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

const (
	// A chunk has at most so many probes, and so many rows of results.
	maxChunkProbes = 1 << 15
	maxChunkRows   = 1 << 18
	// probeBlock is how many probes a goroutine takes at a time.
	probeBlock = 64
)

// probeJoin is the KNN join: an Apply whose right side is a bounded search. It
// takes a chunk of left rows, runs their searches in Hilbert order on every core,
// and gives the results in the order of the left rows.
type probeJoin struct {
	pairing
	x        *run
	node     *planner.Apply
	left     operator
	k        scalar
	quota    quota
	probers  []*prober
	ended    bool
	size     int // of the last chunk
	probes   buffer
	results  []span                     // for each probe
	fault    atomic.Pointer[probeFault] // the first in the chunk
	places   []float64
	probe    int // the next to give
	consumed int // of its results
}

// span is where the results of one probe are.
type span struct{ prober, from, count int32 }

// prober is one goroutine's copy of the right side, with the results that it has found.
type prober struct {
	inner
	target  scalar // on the left's rows, or nil
	rows    buffer
	touched byte // what warm has read, so that the compiler keeps the reads
}

func (x *run) newProbeJoin(n *planner.Apply) operator {
	return &probeJoin{
		pairing: newPairing(n.Cols, n.Left, n.Right), x: x, node: n, left: x.build(n.Left),
		k: x.compile(n.Probe.Spec.K, nil), quota: x.newQuota(n.Probe.Quota), probes: newBuffer(len(n.Left.Base().Cols)),
	}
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

// brief brings a fork up to date. That raises no notices, which only x may send.
func (x *run) brief(w *run) {
	env := w.env
	env.Context, env.Format, env.Catalog, env.Session = x.env.Context, x.env.Format, x.env.Catalog, x.env.Session
	env.Format.Notice, env.Memory.Limit = nil, x.env.Memory.Limit
	env.Memory.Reset(0)
	copy(w.slots, x.slots)
}

func (op *probeJoin) open() error {
	op.ended, op.size, op.probe, op.consumed = false, 0, 0, 0
	op.probes.reset(op.x)
	return op.left.open()
}

func (op *probeJoin) next(want int) (*Batch, error) {
	op.out.Len = 0
	for op.out.Len == 0 && (op.probe < op.probes.Len || !op.ended) {
		if op.probe == op.probes.Len {
			if err := op.readChunk(want); err != nil {
				return nil, err
			}
			op.searchChunk()
		}
		if err := op.emit(want); err != nil {
			return nil, err
		}
	}
	return op.out.orNil(), nil
}

func (op *probeJoin) emit(want int) error {
	op.warmResults(want)
	for op.out.Len < want && op.probe < op.probes.Len {
		if err := op.failed(op.probe); err != nil && op.out.Len == 0 {
			return err
		} else if err != nil {
			break
		}
		r := op.results[op.probe]
		switch n := min(want-op.out.Len, int(r.count)-op.consumed); {
		case r.count > 1 && op.node.Kind == ir.SingleJoin:
			return errSecondRow()
		case n > 0:
			op.add(&op.probes.Batch, op.probe, &op.probers[r.prober].rows.Batch, int(r.from)+op.consumed, n)
			op.consumed += n
		case keepsLeft(op.node.Kind):
			op.add(&op.probes.Batch, op.probe, nil, 0, 1)
		}
		if op.consumed == int(r.count) {
			op.probe, op.consumed = op.probe+1, 0
		}
	}
	return op.x.poll()
}

// warmResults reads, as warm does, about so many of the results that come next.
func (op *probeJoin) warmResults(rows int) {
	const valuesInLine = 2
	for probe := op.probe; rows > 0 && probe < op.probes.Len && op.failed(probe) == nil; probe++ {
		r := op.results[probe]
		p, n := op.probers[r.prober], min(int(r.count), rows)
		for _, col := range p.rows.Cols {
			for i := 0; i < n; i += valuesInLine {
				p.touched += byte(col[int(r.from)+i].Int())
			}
		}
		rows -= max(n, 1)
	}
}

// readChunk takes the next probes. Chunks start small and grow, as the reader may stop early.
func (op *probeJoin) readChunk(want int) error {
	// A fault in these is the search's to raise, if it ever runs.
	k, _ := evalK(op.k, unbounded)
	total, _ := op.quota.total()
	perProbe := max(min(k, total), 1)
	op.size = max(min(max(8*op.size, want/perProbe), maxChunkProbes, maxChunkRows/perProbe), 1)
	op.probes.reset(op.x)
	for op.probe = 0; op.probes.Len < op.size; {
		b, err := op.left.next(min(op.size-op.probes.Len, batchSize))
		if op.ended = b == nil; op.ended {
			return err
		}
		if err := op.probes.add(op.x, b, 0, b.Len); err != nil {
			return err
		}
	}
	return nil
}

func (op *probeJoin) searchChunk() {
	op.fault.Store(nil)
	n := op.probes.Len
	op.results = slices.Grow(op.results[:0], n)[:n]
	workers := min(planner.Cores(), max(n/(2*probeBlock), 1))
	for len(op.probers) < workers {
		w := op.x.fork()
		p := &prober{inner: w.newInner(op.node), rows: newBuffer(len(op.node.Right.Base().Cols))}
		if target := op.node.Probe.Spec.Target; !ir.Uses(target).Subquery {
			p.target = w.compile(target, op.node.Left.Base().Cols)
		}
		op.probers = append(op.probers, p)
	}
	for _, p := range op.probers {
		op.x.brief(p.x)
		p.rows.reset(p.x)
	}
	order := op.hilbertOrder()
	var taken atomic.Int64
	var running sync.WaitGroup
	for i := 1; i < workers; i++ {
		running.Go(func() { op.work(i, order, &taken) })
	}
	op.work(0, order, &taken)
	running.Wait()
}

// hilbertOrder returns the order in which to take the probes, or nil for their own.
func (op *probeJoin) hilbertOrder() []uint32 {
	target := op.probers[0].target
	if target == nil || op.probes.Len <= probeBlock {
		return nil
	}
	op.places = op.places[:0]
	for row := range op.probes.Len {
		v, _ := target(&op.probes.Batch, row) // the search will raise the fault
		x, y := spatial.Locality(v, op.node.Probe.Metric)
		op.places = append(op.places, x, y)
	}
	return index.HilbertOrder(index.Plane, op.places)
}

// work runs blocks of probes on one prober, until none are left.
func (op *probeJoin) work(number int, order []uint32, taken *atomic.Int64) {
	p, n := op.probers[number], op.probes.Len
	var fault error
	defer func() {
		if fault != nil {
			op.fail(0, fault)
		}
	}()
	defer pgerr.Recover(&fault)
	keep := func(b *Batch) error { return p.rows.add(p.x, b, 0, b.Len) }
	for {
		first := int(taken.Add(probeBlock)) - probeBlock
		if first >= n {
			return
		}
		if fault = p.x.poll(); fault != nil {
			return
		}
		if order != nil {
			p.warm(&op.probes.Batch, order[first:min(first+probeBlock, n)])
		}
		for i := first; i < min(first+probeBlock, n); i++ {
			probe, from := i, p.rows.Len
			if order != nil {
				probe = int(order[i])
			}
			if op.failed(probe) != nil {
				continue
			}
			p.bind.set(p.x, &op.probes.Batch, probe)
			if err := p.x.drain(p.op, keep); err != nil {
				op.fail(probe, err)
			}
			op.results[probe] = span{int32(number), int32(from), int32(p.rows.Len - from)}
		}
	}
}

// warm reads what the searches of some probes will. They lie far apart, and here their cache misses overlap.
func (p *prober) warm(probes *Batch, rows []uint32) {
	for _, c := range p.bind {
		for _, row := range rows {
			if s := probes.Cols[c.from][row].Str(); s != "" {
				p.touched += s[0] + s[len(s)-1]
			}
		}
	}
}

// probeFault is the error of a probe. It is raised only if the reader gets that far.
type probeFault struct {
	probe int
	err   error
}

// fail records an error, unless an earlier probe has one.
func (op *probeJoin) fail(probe int, err error) {
	for {
		old := op.fault.Load()
		if old != nil && old.probe <= probe || op.fault.CompareAndSwap(old, &probeFault{probe, err}) {
			return
		}
	}
}

// failed returns the error of a probe, or of an earlier one.
func (op *probeJoin) failed(probe int) error {
	if f := op.fault.Load(); f != nil && f.probe <= probe {
		return f.err
	}
	return nil
}
