package session

import (
	"context"
	"math"
	"os"
	"regexp"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

const (
	// memoryInterval is how often the heap is looked at.
	memoryInterval = 50 * time.Millisecond
	// usableShare of MaxMemory may be live. The rest is room for the collector to work in.
	usableShare = 0.8
	// leastGarbage keeps writes to small tables from causing several collections a second.
	leastGarbage = 32 << 20
	// cancelGrace is how long a cancelled statement may keep the heap full before its session is ended.
	cancelGrace = 2 * time.Second
	// largeQuery is the least memory for which a query is blamed.
	largeQuery = 16 << 20
	// defaultQueryMemory applies where it is under a quarter of MaxMemory.
	defaultQueryMemory = 1 << 30
)

// defaultMaxMemory is GOMEMLIMIT, or else four fifths of the least memory that
// the process's limit, its container and the machine allow.
func defaultMaxMemory() int64 {
	limit := debug.SetMemoryLimit(-1)
	if limit != math.MaxInt64 {
		return limit
	}
	for _, source := range []struct {
		path, pattern string
		unit          int64
	}{
		{"/proc/self/limits", `Max data size\s+(\d+)`, 1},
		{"/sys/fs/cgroup/memory.max", `^(\d+)`, 1},
		{"/sys/fs/cgroup/memory/memory.limit_in_bytes", `^(\d+)`, 1},
		{"/proc/meminfo", `MemTotal:\s*(\d+) kB`, 1 << 10},
	} {
		text, _ := os.ReadFile(source.path)
		if m := regexp.MustCompile(source.pattern).FindSubmatch(text); m != nil {
			if n, err := strconv.ParseInt(string(m[1]), 10, 64); err == nil {
				limit = min(limit, n*source.unit/5*4)
			}
		}
	}
	return limit
}

// heapGuard knows whether the live heap is over the server's limit.
type heapGuard struct {
	limit int64
	full  atomic.Bool

	mu        sync.Mutex // guards collected, and is held during a collection
	collected time.Time
}

// liveHeap returns the bytes that survived the last collection.
func liveHeap() uint64 {
	sample := [1]metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(sample[:])
	return sample[0].Value.Uint64()
}

// gcPercent returns the GOGC that leaves a small heap up to leastGarbage between collections.
func gcPercent(live uint64) int {
	factor := uint64(1)
	for factor < 8 && 2*factor*live <= leastGarbage {
		factor *= 2
	}
	return int(100 * factor)
}

// look sets full from the last collection, and returns it.
func (g *heapGuard) look() bool {
	full := float64(liveHeap()) > usableShare*float64(g.limit)
	g.full.Store(full)
	return full
}

// confirm is look after a collection that begins after the call, so that what has
// just been dropped does not count. Callers that wait together share one.
func (g *heapGuard) confirm() bool {
	since := time.Now()
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.collected.Before(since) {
		g.collected = time.Now()
		runtime.GC()
	}
	return g.look()
}

func (g *heapGuard) refusal() *pgerr.Error {
	return pgerr.New(pgerr.OutOfMemory, "out of memory").
		WithDetail("The server is at its limit of %d MB.", g.limit>>20).
		WithHint("Drop or truncate a table, close cursors, or start the server with a higher --max-memory.")
}

// admit refuses something that would last, while the heap is full.
func (g *heapGuard) admit() error {
	if g.full.Load() && g.confirm() {
		return g.refusal()
	}
	return nil
}

// effect is what a statement does to the size of the database.
type effect int8

const (
	freesData effect = iota - 1
	leavesData
	addsData
)

// admitWrite notes the effect of a statement that writes, and refuses one that a full heap has no room for.
func (s *Session) admitWrite(stmt ir.Statement) error {
	e := addsData
	switch stmt := stmt.(type) {
	case *ir.Drop, *ir.Truncate, *ir.Maintain:
		e = freesData
	case *ir.Query:
		if stmt.Command == "DELETE" {
			e = freesData
		}
	}
	s.activity.mu.Lock()
	s.activity.effect = e
	s.activity.mu.Unlock()
	if e == freesData {
		return nil
	}
	return s.engine.heap.admit()
}

// GuardMemory keeps the process within Config.MaxMemory until ctx ends. While the
// heap is full, sessions refuse to store more, and it cancels statements one by one.
func (e *Engine) GuardMemory(ctx context.Context) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(e.heap.limit))
	ticker := time.NewTicker(memoryInterval)
	defer ticker.Stop()
	var victim *Session
	var condemned time.Time
	for percent := 100; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if wanted := gcPercent(liveHeap()); wanted != percent && os.Getenv("GOGC") == "" {
			percent = wanted
			debug.SetGCPercent(percent)
		}
		if !e.heap.look() {
			victim = nil
			continue
		}
		// The last collection may be from before a cancelled statement let go.
		if s, _ := e.costliest(); s == nil || !e.heap.confirm() {
			continue
		}
		switch s, began := e.costliest(); {
		case s == nil:
		case s != victim || began.After(condemned):
			victim, condemned = s, time.Now()
			e.config.Log.Warn("memory is full: canceling a statement", "pid", s.ProcessID(), "user", s.user, "limit", e.heap.limit)
			s.Cancel(e.heap.refusal())
		case time.Since(condemned) > cancelGrace: // it is blocked on its client
			s.conn.Terminate(e.heap.refusal())
		}
	}
}

// costliest returns the session whose statement is likeliest to be filling the
// heap: the one that counts the most memory, or else adds data, or else has run
// longest. It spares those that are short, wait for a lock or free memory.
func (e *Engine) costliest() (worst *Session, began time.Time) {
	var most [3]int64
	e.roster.each(func(s *Session) {
		a := &s.activity
		age := time.Since(a.queryStart)
		if !a.timing || a.waiting || a.effect == freesData || age < memoryInterval {
			return
		}
		if cost := [3]int64{s.env.Memory.Used() / largeQuery, int64(a.effect), int64(age)}; slices.Compare(cost[:], most[:]) > 0 {
			worst, began, most = s, a.queryStart, cost
		}
	})
	return worst, began
}
