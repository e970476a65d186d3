package memory

import (
	"context"
	"os"
	"runtime/debug"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

const (
	// interval is how often the heap is looked at.
	interval = 50 * time.Millisecond
	// leastGarbage keeps writes to small tables from causing several collections a second.
	leastGarbage = 32 << 20
	// cancelGrace is how long a cancelled statement may keep the heap full before its session is ended.
	cancelGrace = 2 * time.Second
	// largeQuery is the least memory for which a query is blamed.
	largeQuery = 16 << 20
)

// Effect is what a statement does to the size of the database.
type Effect int8

// The effects. The zero value is that of a query.
const (
	FreesData Effect = iota - 1
	LeavesData
	AddsData
)

// A Statement is work that is running, and that a Guard may stop.
type Statement struct {
	// ProcessID and User say whose it is. With Began, ProcessID tells one statement from another.
	ProcessID uint32
	User      string
	Began     time.Time
	// Used is the memory that it has counted, in bytes.
	Used   int64
	Effect Effect
	// Cancel stops the statement. Terminate, which may be nil, ends the session of one that does not stop.
	Cancel, Terminate func(cause *pgerr.Error)
}

// A Source lists running statements, but for those that wait for a lock. The
// guard calls it from its own goroutine, and only while memory is full.
type Source func() []Statement

// Register has the guard choose among the source's statements too, until the result is called.
func (g *Guard) Register(source Source) (unregister func()) {
	if g == nil {
		return func() {}
	}
	g.sources.Store(&source, true)
	return func() { g.sources.Delete(&source) }
}

// running is the guard that has the collector's limit, of which a process has one.
var running atomic.Pointer[Guard]

// Running returns the guard whose Run is under way, or nil. It is for code that is far from any owner of one.
func Running() *Guard { return running.Load() }

// Run sets the collector's limit and pace, and cancels statements one by one while
// memory is full, until ctx ends. While one call runs, any other only waits.
func (g *Guard) Run(ctx context.Context) {
	if !running.CompareAndSwap(nil, g) {
		<-ctx.Done()
		return
	}
	defer running.Store(nil)
	limit := g.collectorLimit()
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(limit))
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	var last victim
	for percent := 100; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if now := g.collectorLimit(); now != limit {
			limit = now
			debug.SetMemoryLimit(limit)
		}
		wanted := gcPercent(metric(liveHeap))
		if wanted != percent && os.Getenv("GOGC") == "" {
			percent = wanted
			debug.SetGCPercent(percent)
		}
		if g.look() {
			g.relieve(&last)
		} else {
			last = victim{}
		}
	}
}

// collectorLimit returns the size within which the collector is to keep the heap. Under
// ulimit -d it keeps what lasts close together, so that the rest is free in one piece.
func (g *Guard) collectorLimit() int64 {
	limit := g.heapLimit()
	if !hasDataLimit() {
		return limit
	}
	return min(limit, max(limit/2, metric(liveHeap)+limit/6))
}

// gcPercent returns the GOGC that leaves a small heap up to leastGarbage between collections.
func gcPercent(live int64) int {
	factor := int64(1)
	for factor < 8 && 2*factor*live <= leastGarbage {
		factor *= 2
	}
	return int(100 * factor)
}

// victim is the statement that was last cancelled.
type victim struct {
	processID uint32
	cancelled time.Time
}

// relieve stops the costliest statement.
func (g *Guard) relieve(last *victim) {
	if g.costliest() == nil {
		return
	}
	g.collect() // the last collection may be from before a cancelled statement let go
	if !g.look() {
		return
	}
	switch s := g.costliest(); {
	case s == nil:
	case s.ProcessID != last.processID || s.Began.After(last.cancelled):
		*last = victim{s.ProcessID, time.Now()}
		g.log.Warn("memory is full: canceling a statement", "pid", s.ProcessID, "user", s.User, "limit", g.limit)
		s.Cancel(g.Refusal())
	case time.Since(last.cancelled) > cancelGrace && s.Terminate != nil: // it is blocked on its client
		s.Terminate(g.Refusal())
	}
}

// costliest returns the statement that is likeliest to be filling the heap: the one
// that counts the most memory, or else adds data, or else has run longest. It spares
// those that are short or free memory.
func (g *Guard) costliest() (worst *Statement) {
	var most [3]int64
	for source := range g.sources.Range {
		for _, s := range (*source.(*Source))() {
			age := time.Since(s.Began)
			if s.Effect == FreesData || age < interval {
				continue
			}
			cost := [3]int64{s.Used / largeQuery, int64(s.Effect), int64(age)}
			if slices.Compare(cost[:], most[:]) > 0 {
				worst, most = &s, cost
			}
		}
	}
	return worst
}
