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
