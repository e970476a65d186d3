package memory

import (
	"math"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// DefaultLimit is GOMEMLIMIT, or else four fifths of the least memory that the
// process's limit, its container and the machine allow, or what ulimit -d leaves for a heap if that is less.
func DefaultLimit() int64 {
	limit := debug.SetMemoryLimit(-1)
	if limit != math.MaxInt64 {
		return limit
	}
	for _, source := range []memlimit.Provider{dataLimit, memlimit.FromCgroup, memlimit.FromSystem} {
		bytes, err := source()
		if err == nil && bytes < math.MaxInt64 {
			limit = min(limit, int64(bytes/5*4))
		}
	}
	return min(limit, mappableHeap())
}

// threadRoom is kept for the stacks of threads that have yet to start.
const threadRoom = 16 << 20

// hasDataLimit reports whether ulimit -d is set. It counts what Go's heap has ever
// spanned, so free pages that are too scattered for a large allocation count too.
func hasDataLimit() bool {
	limit, err := dataLimit()
	return err == nil && limit < math.MaxInt64
}

// unmappedData returns how much more the process may map under ulimit -d. That
// limit counts memory that was never touched, of which an idle server has 100 MB.
func unmappedData() int64 {
	if !hasDataLimit() {
		return math.MaxInt64
	}
	limit, _ := dataLimit()
	return int64(limit) - mappedData() - threadRoom
}

// leastScatter is what a few large values leave scattered, however small the heap is.
const leastScatter = 48 << 20

// mappableHeap returns how much memory Go's runtime may have under ulimit -d. An
// eighth is left for scattered pages, or leastScatter up to a third.
func mappableHeap() int64 {
	if !hasDataLimit() {
		return math.MaxInt64
	}
	room := unmappedData() + metric(mapped)
	return room - max(room/8, min(leastScatter, room/3))
}
