package memory

// A cache holds what only saves time, and can be made again. It never stands in the way of
// data or of a statement: a Guard has it emptied before refusing or cancelling anything.

const (
	// cacheShare of the limit may be in a cache, while no more than crowdedShare is in use.
	cacheShare   = 0.125
	crowdedShare = 0.7
	// unguardedCache is the limit of a cache in a process that has no Guard.
	unguardedCache = 256 << 20
)

// shedders empty the caches. It is written only while packages are initialised.
var shedders []func()

// OnShortage has shed called whenever memory runs short. Call it from an init function.
func OnShortage(shed func()) { shedders = append(shedders, shed) }

// CacheLimit returns the size in bytes to which a cache may now grow.
func (g *Guard) CacheLimit() int64 {
	switch {
	case g == nil:
		return unguardedCache
	case g.crowded.Load():
		return 0
	}
	return int64(cacheShare * float64(g.limit))
}
