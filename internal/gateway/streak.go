package gateway

import "sync/atomic"

// streak remembers that an effort has been in vain many times in a row, so that
// it is then made only now and then. Any goroutine may use it.
type streak struct {
	failures, skipped atomic.Uint32
}

// After longStreak failures, only one effort in trialInterval is made.
const (
	longStreak    = 32
	trialInterval = 8
)

// note records how an effort went.
func (s *streak) note(inVain bool) {
	if inVain {
		s.failures.Store(min(s.failures.Load()+1, longStreak))
	} else if s.failures.Load() != 0 {
		s.failures.Store(0)
	}
}

// skips reports whether this effort should not be made.
func (s *streak) skips() bool {
	return s.failures.Load() >= longStreak && s.skipped.Add(1)%trialInterval != 0
}
