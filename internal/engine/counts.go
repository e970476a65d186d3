package engine

import (
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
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

// State is that of pg_stat_activity.
func State(active bool, status wire.Status) string {
	switch {
	case active:
		return "active"
	case status == wire.InTransaction:
		return "idle in transaction"
	case status == wire.Failed:
		return "idle in transaction (aborted)"
	}
	return "idle"
}

// NoStates returns a count of 0 for each State.
func NoStates() map[string]int {
	return map[string]int{State(true, wire.Idle): 0, State(false, wire.Idle): 0, State(false, wire.InTransaction): 0, State(false, wire.Failed): 0}
}

// maxShownQuery is how much of a statement pg_stat_activity and the log show, in bytes.
const maxShownQuery = 1024

// Shown returns as much of a statement as is shown, in whole characters. It keeps no long text in memory.
func Shown(text string) string {
	if len(text) <= maxShownQuery {
		return text
	}
	return strings.ToValidUTF8(strings.Clone(text[:maxShownQuery]), "")
}
