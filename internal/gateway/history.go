package gateway

import (
	"bytes"
	"time"

	"github.com/pgknn/pgknn/wire"
)

// history is what the upstream's replies tell of a session. It goes by command
// tags, as no text shows what a statement does: any query may call a function
// that writes, or that changes the role.
type history struct {
	status   wire.Status // at the last ReadyForQuery
	encoding string
	// block and failed follow the transaction between one ReadyForQuery and the next.
	block, failed bool

	// changes counts the events after which facts may no longer hold.
	changes uint64
	// endings counts the ends of transactions, which close portals.
	endings uint64
	// wroteAt is a time after the last commit that may have written.
	wroteAt time.Time
	// runs counts the statements that may have written, and writes those that are known to have.
	runs, writes uint64
	// deallocations counts those that may have dropped a prepared statement.
	deallocations uint64

	// touched is set if the transaction's end is a change, mayWrite if it may commit
	// a write, and rolledBack if the last thing that it did was ROLLBACK.
	touched, mayWrite, rolledBack bool
}

// touch records what may have changed the session's role or settings.
func (h *history) touch() {
	h.changes++
	h.touched = true
}

// ran records what may have done anything. Outside a block, that includes a commit.
func (h *history) ran() {
	h.touch()
	h.runs++
	h.mayWrite, h.rolledBack = true, false
	if !h.block {
		h.wroteAt = time.Now()
	}
}

// notified records a notification. The client will look for what its sender wrote,
// so that must show as the session's own writes do.
func (h *history) notified() {
	h.changes++
	h.wroteAt = time.Now()
}

// completed records a command tag. strict says that a BEGIN may have set an isolation level.
func (h *history) completed(tag []byte, strict bool) {
	verb, _, _ := bytes.Cut(tag, []byte(" "))
	switch string(tag) {
	case "BEGIN", "START TRANSACTION":
		h.block = true
		if strict {
			h.touch()
		}
		return
	case "COMMIT":
		h.endings++
		h.rolledBack = false
		h.settle()
		return
	case "ROLLBACK":
		if !h.block { // in one, it may be only to a savepoint
			h.endings++
		}
		h.rolledBack = true
		h.settle()
		return
	}
	switch string(verb) {
	case "SAVEPOINT", "RELEASE", "SHOW":
	case "SET", "RESET", "LISTEN", "UNLISTEN", "CLOSE":
		h.touch()
	case "DISCARD", "DEALLOCATE":
		h.deallocations++
		h.touch()
	case "DO", "CALL":
		h.deallocations++
		h.ran()
	case "INSERT", "UPDATE", "DELETE", "MERGE":
		h.writes++
		h.ran()
	default:
		h.ran()
	}
}

// settle records that a transaction may have ended.
func (h *history) settle() {
	h.block, h.failed = false, false
	if h.touched {
		h.changes++
	}
	if h.mayWrite && !h.rolledBack {
		h.wroteAt = time.Now()
	}
}

// ready records a ReadyForQuery, which the client sees unless it is hidden.
func (h *history) ready(status wire.Status, hidden bool) {
	if status == wire.Idle {
		h.settle()
		h.touched, h.mayWrite = false, false
		if !hidden {
			h.endings++
		}
	}
	h.status, h.block, h.failed, h.rolledBack = status, status != wire.Idle, status == wire.Failed, false
}
