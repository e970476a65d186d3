package relay

import (
	"bytes"
	"maps"
	"time"

	"github.com/pgknn/pgknn/wire"
)

// History is what the upstream's replies tell of a session. It goes by command
// tags, as no text shows what a statement does: any query may call a function
// that writes, or that changes the role.
//
//	reply             Block  Changes  Wrote  Endings
//	BEGIN             true
//	SELECT 1                 +1
//	UPDATE 3                 +1       true
//	COMMIT            false  +1       false  +1       and WroteAt is now
type History struct {
	Status   wire.Status // at the last ReadyForQuery
	Encoding string
	Reports  *Reports
	// Block and Failed follow the transaction between one ReadyForQuery and the next.
	// Wrote is set if it is known to have written.
	Block, Failed, Wrote bool

	// Changes counts the events after which what the session has said of itself may no longer hold.
	Changes uint64
	// Settings counts those of them that were meant to change it, such as SET.
	Settings uint64
	// Endings counts the ends of transactions, which close portals.
	Endings uint64
	// Runs counts the statements that may have done anything, and Deallocations
	// those of a kind that drops prepared statements.
	Runs, Deallocations uint64
	// Discards counts the times that DISCARD ALL has reset the session.
	Discards uint64
	// Undoings counts the errors and rollbacks, even to a savepoint.
	Undoings uint64
	// Alterations counts the statements that may have taken a table's key away.
	Alterations uint64
	// DateChanges counts the reports of a new setting by which dates are read.
	DateChanges uint64
	// WroteAt is a time after the last commit that may have written.
	WroteAt time.Time

	// touched is set if the transaction's end is a change, mayWrite if it may commit
	// a write, and rolledBack if the last thing that it did was ROLLBACK.
	touched, mayWrite, rolledBack bool
}

// touch records what may have changed the session's role or settings.
func (h *History) touch() {
	h.Changes++
	h.touched = true
}

// set records what is meant to.
func (h *History) set() {
	h.Settings++
	h.touch()
}

// ran records what may have done anything. Outside a block, that includes a commit.
func (h *History) ran() {
	h.touch()
	h.Runs++
	h.mayWrite, h.rolledBack = true, false
	if !h.Block {
		h.WroteAt = time.Now()
	}
}

// notified records a notification. The client will look for what its sender wrote,
// so that must show as the session's own writes do.
func (h *History) notified() {
	h.Changes++
	h.WroteAt = time.Now()
}

// reported records a ParameterStatus.
func (h *History) reported(m wire.Message) {
	name, rest := wire.CutString(m.Body())
	value, _ := wire.CutString(rest)
	readsDates := string(name) == "TimeZone" || string(name) == "DateStyle"
	if readsDates && string(value) != h.Reports.Value(string(name)) {
		h.DateChanges++
	}
	h.Reports = h.Reports.with(string(name), string(value))
	h.Encoding = h.Reports.Value("client_encoding")
}

// Reports has the settings that a session has reported. It is immutable, and nil has none. From PostgreSQL 14
// on, a change is reported only just before ReadyForQuery.
type Reports struct{ values map[string]string }

// Value returns that of a setting, or "".
func (r *Reports) Value(name string) string {
	if r == nil {
		return ""
	}
	return r.values[name]
}

func (r *Reports) with(name, value string) *Reports {
	next := &Reports{map[string]string{}}
	if r != nil {
		maps.Copy(next.values, r.values)
	}
	next.values[name] = value
	return next
}

// completed records a command tag. setsIsolation says that a BEGIN may have set an isolation level.
func (h *History) completed(tag []byte, setsIsolation bool) {
	verb, _, _ := bytes.Cut(tag, []byte(" "))
	switch string(verb) {
	case "BEGIN", "START":
		h.Block = true
		if setsIsolation {
			h.set()
		}
	case "COMMIT":
		if len(verb) < len(tag) { // COMMIT PREPARED
			h.ran()
		}
		h.Endings++
		h.rolledBack = false
		h.settle()
	case "ROLLBACK":
		if !h.Block { // in one, it may be only to a savepoint
			h.Endings++
		}
		h.Undoings++
		h.rolledBack = true
		h.settle()
	case "SAVEPOINT", "RELEASE", "SHOW":
	case "LISTEN", "UNLISTEN", "CLOSE":
		h.touch()
	case "SET", "RESET":
		h.set()
	case "DISCARD", "DEALLOCATE":
		if string(tag) == "DISCARD ALL" {
			h.Discards++
		}
		h.Deallocations++
		h.set()
	case "DO", "CALL":
		h.Deallocations++
		h.ran()
	case "ALTER", "DROP":
		if string(tag) == "ALTER TABLE" || string(tag) == "DROP INDEX" {
			h.Alterations++
		}
		h.ran()
	case "INSERT", "UPDATE", "DELETE", "MERGE":
		h.Wrote = h.Wrote || !bytes.HasSuffix(tag, []byte(" 0"))
		h.ran()
	default:
		h.ran()
	}
}

// settle records that a transaction may have ended.
func (h *History) settle() {
	h.Block, h.Failed, h.Wrote = false, false, false
	if h.touched {
		h.Changes++
	}
	if h.mayWrite && !h.rolledBack {
		h.WroteAt = time.Now()
	}
}

// ready records a ReadyForQuery, which the client sees unless it is hidden.
func (h *History) ready(status wire.Status, hidden bool) {
	if status == wire.Idle {
		h.settle()
		h.touched, h.mayWrite = false, false
		if !hidden {
			h.Endings++
		}
	}
	h.Status, h.rolledBack = status, false
	h.Block, h.Failed = status != wire.Idle, status == wire.Failed
}
