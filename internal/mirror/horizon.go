package mirror

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pglogrepl"
)

// Horizon is what the upstream said at one moment, in one statement.
type Horizon struct {
	// Server tells one running server from another, such as a promoted standby or the same after a restart.
	Server string
	// Snapshot says which transactions had ended.
	Snapshot string
	// Position is where the log ended, after the snapshot was taken. It is 0 on a standby.
	Position uint64
}

// These expressions give a Horizon's fields, as text, text and bigint. Any role can run them on
// PostgreSQL 13 to 18. They cannot fail, and no setting or search path changes their results.
const (
	ServerSQL = `pg_catalog.concat(pg_catalog.pg_is_in_recovery(), ` +
		`pg_catalog.encode(pg_catalog.timestamptz_send(pg_catalog.pg_postmaster_start_time()), 'hex'))`
	SnapshotSQL = `pg_catalog.pg_current_snapshot()::pg_catalog.text`
	PositionSQL = `CASE WHEN pg_catalog.pg_is_in_recovery() THEN 0 ` +
		`ELSE pg_catalog.pg_wal_lsn_diff(pg_catalog.pg_current_wal_insert_lsn(), '0/0')::pg_catalog.int8 END`
)

// ServerName is ServerSQL, given pg_is_in_recovery() and the binary form of pg_postmaster_start_time().
func ServerName(inRecovery bool, startTime string) string {
	return fmt.Sprintf("%.1s%x", strconv.FormatBool(inRecovery), startTime)
}

// Obstacle is why the mirror has no Version for a Horizon.
type Obstacle uint8

// The obstacles.
const (
	NoObstacle Obstacle = iota
	Behind
	Ahead
	CommitHidden
	DefinitionChanged
	TableLoading
	TableFailed
	NotMirrored
	AnotherServer
	Unreachable
)

// String returns a reason that users can read.
func (o Obstacle) String() string {
	return [...]string{
		NoObstacle:        "the mirror is current",
		Behind:            "the mirror is behind",
		Ahead:             "the mirror has passed the session's snapshot",
		CommitHidden:      "the upstream still hides a commit",
		DefinitionChanged: "a definition has just changed",
		TableLoading:      "a table is being loaded",
		TableFailed:       "a table could not be mirrored",
		NotMirrored:       "a table is not mirrored",
		AnotherServer:     "the session is on another server than the mirror follows",
		Unreachable:       "the mirror cannot reach the upstream",
	}[o]
}

// maxChecks is how many checks one call of At asks for. The first covers its snapshot. Later
// ones look for a commit that the stream gave a moment before the upstream showed it.
const maxChecks = 3

// At returns the earliest Version in which the tables with these upstream OIDs have every commit
// that h shows. They have none that was made after h, or that the upstream still hides. Their
// definitions and the Dialect were the same in h and at a check no earlier than h.
// With no tables it confirms only the server and the definitions.
//
// It waits for up to the patience. With an obstacle, the Version is only the latest.
// If h names another server, the mirror finds out whether new connections go there, and follows them.
func (m *Mirror) At(h Horizon, tables []uint32, patience time.Duration) (Version, Obstacle) {
	p := m.published.Load()
	obstacle := p.View.lacks(h.Server, tables)
	switch {
	case obstacle == AnotherServer:
		m.probeWanted.send()
	case obstacle != NoObstacle:
	case h.Snapshot == "" || h.Snapshot != p.confirmed || (len(tables) > 0 && h.Snapshot != p.View.Snapshot):
		return m.catchUp(h, tables, patience)
	}
	return p.Version, obstacle
}

// lacks returns the obstacle that no short wait would remove.
func (v *View) lacks(server string, tables []uint32) Obstacle {
	switch {
	case v.Server == "":
		return Unreachable
	case v.Server != server:
		return AnotherServer
	}
	for _, oid := range tables {
		state := State("")
		for i := 0; i < len(v.Tables) && state != Streaming; i++ {
			if v.Tables[i].OID == oid {
				state = v.Tables[i].State
			}
		}
		switch state {
		case Streaming:
		case Loading:
			return TableLoading
		case Failed:
			return TableFailed
		default:
			return NotMirrored
		}
	}
	return NoObstacle
}

// request is a call of At that has to look closer.
type request struct {
	server   string
	snapshot snapshot
	position pglogrepl.LSN
	tables   []uint32
	// checks counts those that it has asked for. The last has at least the number awaitedCheck.
	checks       int
	awaitedCheck uint64
}

func (m *Mirror) catchUp(h Horizon, tables []uint32, patience time.Duration) (Version, Obstacle) {
	s, err := parseSnapshot(h.Snapshot)
	if err != nil {
		return m.published.Load().Version, Behind
	}
	r := request{server: h.Server, snapshot: s, position: pglogrepl.LSN(h.Position), tables: tables}
	var expiry *time.Timer
	for expired := patience <= 0; ; {
		m.mu.Lock()
		version := m.published.Load().Version
		obstacle, passing := m.judge(&r, version.View)
		if obstacle == NoObstacle && len(tables) > 0 {
			version, obstacle = m.rewind(version, &r)
		}
		if !passing || expired {
			m.mu.Unlock()
			return version, obstacle
		}
		progressed := m.nextProgress()
		m.mu.Unlock()
		if expiry == nil {
			expiry = time.NewTimer(patience)
			defer expiry.Stop()
		}
		select {
		case <-progressed:
		case <-expiry.C:
			expired = true
		}
	}
}

// judge returns what keeps the latest Version from a request, and whether waiting may help.
// It sets going whatever would. It needs mu.
func (m *Mirror) judge(r *request, view *View) (obstacle Obstacle, passing bool) {
	obstacle = view.lacks(r.server, r.tables)
	switch {
	case obstacle != NoObstacle:
		return obstacle, false
	case m.facts.standby:
		return Behind, false
	case !m.confirmed.covers(r.snapshot):
		return Behind, m.checkFor(r)
	case slices.ContainsFunc(m.facts.altered, func(x xid) bool { return !r.snapshot.shows(x) }):
		// The session's rights are those of before the change, and the rows may be from after it.
		return DefinitionChanged, false
	case len(r.tables) == 0:
		return NoObstacle, false
	case !m.expect(r.snapshot, r.position):
		if m.flushHelps() {
			m.flushWanted.send()
		}
		return Behind, m.source == fromStream
	case m.withheld()&m.tableSet(r.tables) == 0:
		return NoObstacle, false
	case m.hides():
		return CommitHidden, m.checkFor(r)
	}
	return Behind, true // generated columns are on their way
}

// rewind goes back from the latest Version to the one for a request. It needs mu.
func (m *Mirror) rewind(latest Version, r *request) (Version, Obstacle) {
	rows := m.past.earliest(latest.Snapshot, m.tableSet(r.tables), r.snapshot, r.position)
	if rows == nil || (m.source == fromSnapshots && !r.snapshot.covers(m.complete)) {
		return latest, Ahead
	}
	return Version{latest.View, rows}, NoObstacle
}

// checkFor makes sure that a check is coming, unless the request has had its share.
func (m *Mirror) checkFor(r *request) bool {
	if r.awaitedCheck <= m.lastCheck {
		if r.checks == maxChecks {
			return false
		}
		r.checks++
		r.awaitedCheck = m.checks + 1
	}
	if m.checks < r.awaitedCheck {
		m.checkWanted.send()
	}
	return true
}

func (m *Mirror) tableSet(oids []uint32) (tables tableSet) {
	for _, e := range m.entries {
		if slices.Contains(oids, e.table.OID) {
			tables |= e.bit
		}
	}
	return tables
}
