// Package memory keeps the process within its limit on memory. Go cannot recover
// from a failed allocation, so a Guard refuses what would not fit, and cancels
// statements while the heap is full.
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
	// usableShare of the limit may be live. The rest is room for the collector to work in.
	usableShare = 0.8
	// growthStep is how many bytes Grow takes on trust between two looks at the heap.
	growthStep = 1 << 20
)

// A Guard knows how much of the limit is in use. Any goroutine may call its
// methods. A nil Guard admits everything.
type Guard struct {
	limit int64
	log   *slog.Logger

	full      atomic.Bool
	unchecked atomic.Int64 // what Grow has taken on trust
	reserved  atomic.Int64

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
		WithHint("Drop or truncate a table, close cursors, or start the server with a higher --max-memory.")
}

// Admit refuses something small that would last, while memory is full. Otherwise it costs one atomic load.
func (g *Guard) Admit() error {
	if g != nil && g.full.Load() {
		return g.check(0)
	}
	return nil
}

// Grow admits about that many bytes, which the caller is going to keep on the
// heap. There is nothing to give back, since the collector sees when they go.
func (g *Guard) Grow(bytes int64) error {
	if g == nil {
		return nil
	}
	if g.unchecked.Add(bytes) < growthStep && !g.full.Load() {
		return nil
	}
	g.unchecked.Store(0)
	return g.check(bytes)
}

// Reserve sets aside bytes that the collector does not see, or that are yet to be
// allocated. Unless it fails, the caller must Release them.
func (g *Guard) Reserve(bytes int64) error {
	if g == nil {
		return nil
	}
	g.reserved.Add(bytes)
	err := g.check(0)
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

// room returns how large the live heap may be.
func (g *Guard) room() int64 { return int64(usableShare*float64(g.limit)) - g.reserved.Load() }

// check fails unless the heap has room for more bytes.
func (g *Guard) check(more int64) error {
	if metric(heapInUse)+more <= g.room() {
		return nil
	}
	g.collect()
	if g.look() || metric(liveHeap)+more > g.room() {
		return g.Refusal()
	}
	return nil
}

// look sets full from the last collection, and returns it.
func (g *Guard) look() bool {
	full := metric(liveHeap) > g.room()
	g.full.Store(full)
	return full
}

// collect waits for a collection that begins after the call, so that what has just
// been dropped does not count. Callers that wait together share one.
func (g *Guard) collect() {
	since := time.Now()
	g.collecting.Lock()
	defer g.collecting.Unlock()
	if g.collected.Before(since) {
		g.collected = time.Now()
		runtime.GC()
	}
}

// The runtime's metrics.
const (
	liveHeap  = "/gc/heap/live:bytes"                // as of the last collection
	heapInUse = "/memory/classes/heap/objects:bytes" // with garbage
)

func metric(name string) int64 {
	sample := [1]metrics.Sample{{Name: name}}
	metrics.Read(sample[:])
	return int64(sample[0].Value.Uint64())
}
