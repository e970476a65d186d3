package memory

import (
	"math"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// DefaultLimit is GOMEMLIMIT, or else four fifths of the least memory that the
// process's limit, its container and the machine allow.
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
	return limit
}

// threadRoom is kept for the stacks of threads that have yet to start.
const threadRoom = 16 << 20

// unmappedData returns how much more the process may map under ulimit -d. That
// limit counts memory that was never touched, of which an idle server has 100 MB.
func unmappedData() int64 {
	limit, err := dataLimit()
	if err != nil || limit >= math.MaxInt64 {
		return math.MaxInt64
	}
	return int64(limit) - mappedData() - threadRoom
}

// mappableHeap returns how much memory Go's runtime may have under ulimit -d. An
// eighth is left, since the heap's free pages may be too scattered to use.
func mappableHeap() int64 {
	unmapped := unmappedData()
	if unmapped == math.MaxInt64 {
		return unmapped
	}
	return (unmapped + metric(mapped)) / 8 * 7
}
