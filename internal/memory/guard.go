// Package memory keeps the process within its limit on memory. Go cannot recover
// from a failed allocation, so a Guard refuses what would not fit, and cancels
// statements while the heap is full.
//
// The limit is shared out like this:
//
//	|──────────── usable: what lasts ────────────|─ what passes ─|─ reserved ─|
//	 tables, prepared statements, cursors          a sort, an      the store's buffers,
//	 (Admit, Grow)                                 index build,    the parser (Reserve)
//	                                               garbage (Fit)
package memory

import (
	"cmp"
	"log/slog"
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

const (
	// usableShare of the heap's limit may last. The rest is room for the collector to work in.
	usableShare = 0.8
	// plannedShare of the heap's limit may last or be kept free for a purpose. The rest is the runtime's own.
	plannedShare = 0.85
	// Step is how many bytes a Guard takes on trust, without a look at the heap.
	Step = 1 << 20
)

// A Guard knows how much of the limit is in use. Any goroutine may call its
// methods. A nil Guard admits everything.
type Guard struct {
	limit int64
	log   *slog.Logger

	full      atomic.Bool
	crowded   atomic.Bool  // too little is free for a cache to grow
	unchecked atomic.Int64 // what Grow has taken on trust
	reserved  atomic.Int64

	growing sync.Mutex // guards the next two
	grown   int64      // what Grow has admitted since the collector finished cycle
	cycle   int64

	collecting sync.Mutex // guards collected, and is held during a collection
	collected  time.Time

	sources sync.Map // its keys are of type *Source
}

// NewGuard returns a guard for a limit in bytes, or for DefaultLimit if that is 0.
// A nil log is slog's.
func NewGuard(limit int64, log *slog.Logger) *Guard {
	if limit == 0 {
		limit = DefaultLimit()
	}
	return &Guard{limit: limit, log: cmp.Or(log, slog.Default())}
}

// Limit returns the limit in bytes.
func (g *Guard) Limit() int64 { return g.limit }

// Refusal returns the error, 53200, for what does not fit.
func (g *Guard) Refusal() *pgerr.Error {
	return pgerr.New(pgerr.OutOfMemory, "out of memory").
		WithDetail("The server is at its limit of %d MB.", g.limit>>20).
		WithHint("Store or send less, or allow more memory: see --max-memory, which is now %d MB.", g.limit>>20)
}

// Admit refuses something small that would last, while memory is full. Otherwise it costs one atomic load.
func (g *Guard) Admit() error {
	if g == nil || !g.full.Load() {
		return nil
	}
	g.collect()
	if g.look() {
		return g.Refusal()
	}
	return nil
}

// Grow admits about that many bytes, which the caller is going to keep on the
// heap. There is nothing to give back, since the collector sees when they go.
func (g *Guard) Grow(bytes int64) error {
	return g.GrowLeaving(bytes, func() int64 { return 0 })
}

// GrowLeaving is Grow that also leaves some bytes free. It calls free at most once in a Step, or after a refusal.
func (g *Guard) GrowLeaving(bytes int64, free func() int64) error {
	if g == nil || g.unchecked.Add(bytes) < Step {
		return nil
	}
	trusted := max(g.unchecked.Swap(0)-bytes, 0)
	limit := float64(g.heapLimit())
	room := min(int64(usableShare*limit), int64(plannedShare*limit)-free())
	if g.claim(trusted, bytes, room) {
		return nil
	}
	g.collect()
	if g.claim(0, bytes, room) {
		return nil
	}
	g.unchecked.Store(Step) // or each refusal would let a Step more through
	return g.Refusal()
}

// claim counts bytes, and those already taken on trust, if the live heap can take
// them and stay within room. Between collections that heap can only be estimated.
func (g *Guard) claim(trusted, bytes, room int64) bool {
	g.growing.Lock()
	defer g.growing.Unlock()
	cycle := metric(collections)
	if cycle != g.cycle {
		g.cycle, g.grown = cycle, 0
	}
	g.grown += trusted
	if min(metric(heapObjects), metric(liveHeap)+g.grown)+bytes > room {
		return false
	}
	g.grown += bytes
	return true
}

// Fit fails unless the heap can take that many bytes for a while. It collects
// garbage first if it must, since the collector would not keep up with them.
func (g *Guard) Fit(bytes int64) error {
	if g == nil || bytes < Step || g.fits(bytes) {
		return nil
	}
	g.collect()
	if g.fits(bytes) {
		return nil
	}
	return g.Refusal()
}

// FitGrowth is Fit for the next few Steps of slices that hold that many bytes, and move as they grow.
func (g *Guard) FitGrowth(held int64) error {
	if hasDataLimit() {
		return g.Fit(4*Step + 2*held) // the place that a slice has left is too small for it
	}
	return g.Fit(4*Step + held/4)
}

// FitPiece is Fit for one allocation. Under ulimit -d, the heap's free pages may be too scattered to hold it.
func (g *Guard) FitPiece(bytes int64) error {
	const scatter = 8
	if g != nil && bytes >= Step && bytes > unmappedData()/2 {
		return g.Fit(scatter * bytes)
	}
	return g.Fit(bytes)
}

func (g *Guard) fits(bytes int64) bool {
	return metric(mapped)-metric(heapReleased)-metric(heapFree)+bytes <= g.heapLimit()
}

// Reserve sets aside bytes that C code is going to allocate, which the collector
// does not see. Unless it fails, the caller must Release them.
func (g *Guard) Reserve(bytes int64) error {
	if g == nil {
		return nil
	}
	// Go never unmaps its heap, so what is free there is of no use to C.
	if bytes > unmappedData() {
		return g.Refusal()
	}
	g.reserved.Add(bytes)
	err := g.Fit(Step)
	if err != nil {
		g.reserved.Add(-bytes)
	}
	return err
}

// Release gives back what Reserve set aside.
func (g *Guard) Release(bytes int64) {
	if g != nil {
		g.reserved.Add(-bytes)
	}
}

// heapLimit returns how much memory Go's runtime may have.
func (g *Guard) heapLimit() int64 {
	return max(min(g.limit, mappableHeap())-g.reserved.Load(), 0)
}

// look sets full and crowded from the last collection, and returns full.
func (g *Guard) look() bool {
	live, limit := float64(metric(liveHeap)), float64(g.heapLimit())
	g.crowded.Store(live > crowdedShare*limit)
	full := live > usableShare*limit
	g.full.Store(full)
	return full
}

// collect waits for a collection that begins after the call, so that what has just
// been dropped does not count, nor do caches. Callers that wait together share one.
func (g *Guard) collect() {
	since := time.Now()
	g.collecting.Lock()
	defer g.collecting.Unlock()
	if g.collected.Before(since) {
		g.collected = time.Now()
		for _, shed := range shedders {
			shed()
		}
		runtime.GC()
	}
}

// The runtime's metrics.
const (
	collections  = "/gc/cycles/total:gc-cycles"
	liveHeap     = "/gc/heap/live:bytes"                // as of the last collection
	heapObjects  = "/memory/classes/heap/objects:bytes" // with garbage
	heapFree     = "/memory/classes/heap/free:bytes"
	heapReleased = "/memory/classes/heap/released:bytes"
	mapped       = "/memory/classes/total:bytes"
)

func metric(name string) int64 {
	sample := [1]metrics.Sample{{Name: name}}
	metrics.Read(sample[:])
	return int64(sample[0].Value.Uint64())
}
