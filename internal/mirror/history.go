package mirror

import (
	"slices"
	"time"

	"github.com/jackc/pglogrepl"

	"github.com/pgknn/pgknn/internal/storage"
)

// history keeps the last few versions. A session's rights are those of its Horizon, so it must
// not read a row that was committed after that: its right may have been revoked in between.
type history struct {
	changes []transition // oldest first
	// forgotten is the end of the last commit that is no longer among them.
	forgotten pglogrepl.LSN
}

// transition is the commits that replaced a version.
type transition struct {
	time    time.Time
	before  *storage.Snapshot
	commits []commit
}

// A Horizon is a few hundred microseconds old when it is used. These bound the memory that old versions keep.
const maxHistory, historyAge = 256, 250 * time.Millisecond

func (h *history) add(before *storage.Snapshot, commits []commit) {
	if len(commits) > 0 {
		h.changes = append(h.changes, transition{time.Now(), before, commits})
	}
}

func (h *history) trim() {
	for len(h.changes) > maxHistory || (len(h.changes) > 0 && time.Since(h.changes[0].time) > historyAge) {
		for _, c := range h.changes[0].commits {
			h.forgotten = max(h.forgotten, c.end)
		}
		h.changes[0] = transition{}
		h.changes = h.changes[1:]
	}
}

// earliest goes back from the latest version to the first in which some tables have all that a
// snapshot shows. It returns nil if that has a commit to them from beyond the position.
func (h *history) earliest(
	latest *storage.Snapshot, tables tableSet, s snapshot, position pglogrepl.LSN,
) *storage.Snapshot {
	rows := latest
	for _, change := range slices.Backward(h.changes) {
		var touches, needed, late bool
		for _, c := range change.commits {
			if c.tables&tables != 0 {
				touches, needed, late = true, needed || s.shows(c.xid), late || c.end > position
			}
		}
		switch {
		case needed && late:
			return nil
		case needed:
			return rows
		case touches:
			rows = change.before
		}
	}
	if h.forgotten > position {
		return nil
	}
	return rows
}
