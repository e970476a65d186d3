package catalog

import "time"

// Watch is a row of pgknn.watches.
type Watch struct {
	ID                   int64
	ProcessID            uint32
	Role, Channel, Query string
	Created              time.Time
	// Sequence is that of its last notification. Runs counts those of its query, or is -1 if that is not to be shown.
	Sequence, Runs int64
}

// WatchLister is a Session of a server that has watches.
type WatchLister interface {
	// Watches lists those that the session may see, by number.
	Watches() []Watch
}
