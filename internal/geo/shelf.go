package geo

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
	"weak"

	"github.com/pgknn/pgknn/internal/memory"
)

// A shapeShelf keeps prepared shapes for as long as their values live.
//
// A table hands out its own bytes and never changes them. So the address of a value
// names a version of a row, in whatever operator or function the value turns up:
//
//	table ──▶ bytes of the value ◀── weak ── prepared ──▶ vertices, meshes
//	            at address 0xc1000              ▲
//	shelf ──▶ 0xc1000 ──────────────────────────┘
//
// An UPDATE gives the row other bytes. When the last snapshot with the old ones is gone,
// the collector frees them, and that takes their prepared shape off the shelf.
type shapeShelf struct {
	byAddress sync.Map // from a uintptr to a *prepared
	// recent has some of those by a hash of their address, as the map takes several cache misses.
	recent [1 << recentBits]atomic.Pointer[prepared]
	// sightings counts how often values that are not on the shelf have come lately.
	// Each has a hash of the value above countBits, and the count in them.
	sightings [1 << sightingBits]atomic.Uint32

	bytes   atomic.Int64 // of all that is on the shelf
	sweptAt atomic.Int64 // in seconds since 1970
	mu      sync.Mutex   // is held to change byAddress, recent, bytes or a shelfPlace's bytes and cleanup
}

// A shelfPlace is what the shelf knows of a prepared shape.
type shelfPlace struct {
	address uintptr
	first   weak.Pointer[byte] // of the value
	size    int
	used    atomic.Bool // since the last sweep
	bytes   int64       // 0 once it is off the shelf
	cleanup runtime.Cleanup
}

const (
	// leastPrepared is the size of the smallest value that is worth it: one of about four vertices.
	leastPrepared = 72
	// preparedFactor is about how many times its value's size a prepared shape takes, with one mesh.
	preparedFactor = 4

	golden       = 0x9E3779B97F4A7C15 // for Fibonacci hashing
	recentBits   = 15
	sightingBits = 14
	countBits    = 4
	// sweepSeconds is how long a shape must lie unused on a full shelf before it gives way.
	sweepSeconds = 5
)

var shelf shapeShelf

func init() { memory.OnShortage(func() { shelf.removeIf(func(*prepared) bool { return true }) }) }

// PreparedBytes returns the memory that prepared shapes take.
func PreparedBytes() int64 { return shelf.bytes.Load() }

func addressOf(v string) uintptr { return uintptr(unsafe.Pointer(unsafe.StringData(v))) }

// sameBytes reports whether a and b are the same memory, and not only equal.
func sameBytes(a, b string) bool { return len(a) == len(b) && addressOf(a) == addressOf(b) }

func (s *shapeShelf) recentAt(address uintptr) *atomic.Pointer[prepared] {
	return &s.recent[uint64(address)*golden>>(64-recentBits)]
}

// find returns the prepared shape of v, or nil.
func (s *shapeShelf) find(v string) *prepared {
	p := s.recentAt(addressOf(v)).Load()
	if p == nil || p.place.address != addressOf(v) {
		found, ok := s.byAddress.Load(addressOf(v))
		if !ok {
			return nil
		}
		p = found.(*prepared)
	}
	// An address may be used again before the cleanup of its last value has run.
	if p.place.size != len(v) || p.place.first.Value() != unsafe.StringData(v) {
		return nil
	}
	if !p.place.used.Load() {
		p.place.used.Store(true)
	}
	return p
}

// offer returns a new prepared shape of v, if it has come often enough and there is room, or else nil.
func (s *shapeShelf) offer(v string, decoded *Shape) *prepared {
	if decoded.IsEmpty() || !s.sight(v) || !s.makeRoom(preparedFactor*int64(len(v))) {
		return nil
	}
	p := newPrepared(decoded)
	place := &p.place
	place.address, place.first, place.size = addressOf(v), weak.Make(unsafe.StringData(v)), len(v)
	place.used.Store(true)

	s.mu.Lock()
	defer s.mu.Unlock()
	if other := s.find(v); other != nil {
		return other
	}
	if stale, ok := s.byAddress.Swap(place.address, p); ok {
		s.remove(stale.(*prepared))
	}
	s.recentAt(place.address).Store(p)
	place.bytes = p.bytes()
	s.bytes.Add(place.bytes)
	place.cleanup = runtime.AddCleanup(unsafe.StringData(v), s.forget, p)
	return p
}

// sight counts a coming of v, and reports whether it has earned a place. The counts
// are few and overwrite each other, so a scan of a large table earns none.
func (s *shapeShelf) sight(v string) bool {
	// A small shape is nearly as quick to decode as to find.
	needed := uint32(2)
	if len(v) <= smallValue {
		needed = 6
	}
	// Computed values take each other's addresses, so some of their bytes go into the hash.
	const countMask = 1<<countBits - 1
	hash := (uint64(addressOf(v))*golden ^ uint64At(v, len(v)/2)) * golden
	hash = (hash ^ hash>>32 ^ uint64At(v, len(v)/2+8)) * golden
	slot, tag := &s.sightings[hash>>(64-sightingBits)], uint32(hash>>16)&^countMask
	old := slot.Load()
	switch {
	case old&^countMask == tag && old&countMask+1 >= needed:
		slot.Store(0)
		return true
	case old&^countMask == tag:
		slot.Store(old + 1)
	case old == 0 || rand.N(4) > 0: // by chance, so that two values that alternate do not shut each other out
		slot.Store(tag + 1)
	}
	return false
}

// makeRoom reports whether so many more bytes fit. If not, it may first remove the shapes that lie unused.
func (s *shapeShelf) makeRoom(bytes int64) bool {
	room := memory.Running().CacheLimit() - bytes
	if s.bytes.Load() <= room {
		return true
	}
	now, last := time.Now().Unix(), s.sweptAt.Load()
	if room > 0 && now-last >= sweepSeconds && s.sweptAt.CompareAndSwap(last, now) {
		s.removeIf(func(p *prepared) bool { return !p.place.used.Swap(false) })
	}
	return s.bytes.Load() <= room
}

// grow counts a new mesh of p, or takes p off the shelf if that does not fit.
func (s *shapeShelf) grow(p *prepared, bytes int64) {
	fits := s.makeRoom(bytes)
	s.mu.Lock()
	defer s.mu.Unlock()
	if !fits {
		s.remove(p)
	} else if p.place.bytes > 0 {
		p.place.bytes += bytes
		s.bytes.Add(bytes)
	}
}

// forget is called when the value of p has been freed.
func (s *shapeShelf) forget(p *prepared) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(p)
}

func (s *shapeShelf) removeIf(unwanted func(*prepared) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, found := range s.byAddress.Range {
		if p := found.(*prepared); unwanted(p) {
			s.remove(p)
		}
	}
}

// remove takes p off the shelf, if it is there. Shapes that borrow from it go on doing so. s.mu must be held.
func (s *shapeShelf) remove(p *prepared) {
	s.byAddress.CompareAndDelete(p.place.address, p)
	s.recentAt(p.place.address).CompareAndSwap(p, nil)
	s.bytes.Add(-p.place.bytes)
	p.place.bytes = 0
	p.place.cleanup.Stop()
}
