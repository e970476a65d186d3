package session

import (
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// DurationBounds are the upper bounds of the buckets in which statements are counted.
var DurationBounds = [...]time.Duration{
	10 * time.Microsecond, 30 * time.Microsecond, 100 * time.Microsecond, 300 * time.Microsecond,
	time.Millisecond, 3 * time.Millisecond, 10 * time.Millisecond, 30 * time.Millisecond, 100 * time.Millisecond,
	300 * time.Millisecond, time.Second, 3 * time.Second, 10 * time.Second, time.Minute,
}

// Counts are running totals. Each session keeps its own, so that statements on
// different cores write to no common memory.
type Counts struct {
	Sessions uint64
	// Statements has a bucket for each of DurationBounds, and one for the rest.
	Statements [len(DurationBounds) + 1]uint64
	Duration   time.Duration
	Errors     map[pgerr.Code]uint64
	// CacheHits and CacheMisses count the queries that skipped the parser, and those that did not.
	CacheHits, CacheMisses uint64
}

// Observe counts a statement.
func (c *Counts) Observe(d time.Duration) {
	i := 0
	for i < len(DurationBounds) && d > DurationBounds[i] {
		i++
	}
	c.Statements[i]++
	c.Duration += d
}

// Fail counts an error.
func (c *Counts) Fail(code pgerr.Code) { c.addErrors(code, 1) }

// maxErrorCodes is more than PostgreSQL defines. Behind a gateway, RAISE can make up any number.
const maxErrorCodes = 500

func (c *Counts) addErrors(code pgerr.Code, n uint64) {
	if c.Errors == nil {
		c.Errors = map[pgerr.Code]uint64{}
	}
	if len(c.Errors) >= maxErrorCodes && c.Errors[code] == 0 {
		code = "other"
	}
	c.Errors[code] += n
}

// Add adds other to c.
func (c *Counts) Add(other *Counts) {
	c.Sessions += other.Sessions
	c.Duration += other.Duration
	c.CacheHits += other.CacheHits
	c.CacheMisses += other.CacheMisses
	for i, n := range other.Statements {
		c.Statements[i] += n
	}
	for code, n := range other.Errors {
		c.addErrors(code, n)
	}
}

// Counts returns the totals of all the clients' sessions so far, and how many
// are now in each state of pg_stat_activity.
func (e *Engine) Counts() (total Counts, states map[string]int) {
	states = NoStates()
	departed := e.roster.each(func(s *Session) {
		total.Add(&s.activity.counts)
		states[State(s.activity.active, s.activity.status)]++
	})
	total.Add(&departed)
	return total, states
}
