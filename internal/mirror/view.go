package mirror

import (
	"errors"
	"slices"
	"time"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// State is what a table's copy is doing.
type State string

// The states.
const (
	Loading   State = "loading"
	Streaming State = "streaming" // it is loaded, and follows the upstream
	Failed    State = "failed"    // it will be tried again
)

// Table describes one copy. It is immutable.
type Table struct {
	Schema, Name string
	OID          uint32 // upstream, or 0 if there is no such table
	State        State
	// Err is why it has Failed. It may quote a row.
	Err error
	// Loads counts the times that it has been loaded.
	Loads int64
	// Local is the copy's definition while it is Streaming. Its columns have their
	// upstream numbers. Each load has new OIDs.
	Local *catalog.Relation
	// Columns has an entry for each of Local.Columns.
	Columns []Column
	// KeyIsPrimary says that the primary key of Local is the upstream's, and not another replica identity.
	KeyIsPrimary bool
}

// Problem returns the cause of a failure and its remedy, or "".
func (t *Table) Problem() string { return explain(t.Err) }

func explain(err error) string {
	if err == nil {
		return ""
	}
	if fault, ok := errors.AsType[*pgerr.Error](err); ok && fault.Hint != "" {
		return err.Error() + ". " + fault.Hint
	}
	return err.Error()
}

// Column is what the upstream says of a column, beyond its local definition.
type Column struct {
	// TypeOID and Length are those of the column's type, or of a domain's base.
	TypeOID uint32
	Length  int16
	// TypeSchema holds that type. Domain says that the column's own type is a domain over it.
	TypeSchema string
	Domain     bool
	// Opaque marks a type that pgknn does not know. The values are its text forms
	// under the default settings and UTC, and they compare as bytes, which the type may not.
	Opaque bool
	// Collated marks text that the upstream does not order by its bytes.
	Collated bool
	// OwnCollation marks text whose collation is not the database's. Collation is the OID of either.
	OwnCollation bool
	Collation    uint32
	// Enum marks an opaque type whose text depends on no setting.
	Enum bool
	// Missing, unless it is empty, says why the copy lacks some of the column's values.
	// No statement may read such a column. The catalog is a new one whenever this changes.
	Missing string
}

// View describes the mirror at one moment. It is immutable.
type View struct {
	// AsOf is a time such that the Streaming tables have every change, to their rows
	// and their definitions, that was committed before it. It is zero if none is known.
	// It is kept recent only under Config.MaxStaleness, or while Latest is being called.
	AsOf time.Time
	// Server is the Horizon.Server that is followed, or "" while none can be reached.
	Server string
	Tables []Table
	// TypeOIDs has the upstream's OIDs for PostGIS's types and their arrays. PostGIS
	// is the schema that holds them. Both are empty if the upstream has no PostGIS.
	TypeOIDs map[*types.Type]uint32
	PostGIS  string
	// Snapshot, unless it is empty, is a Horizon.Snapshot all of whose commits the tables have.
	Snapshot string
	// Dialect is as current as the tables, and stays the same pointer while it says the same.
	// It is nil until the upstream has first been reached.
	Dialect *Dialect
}

// Table returns the Streaming table with that local OID, or nil.
func (v *View) Table(local uint32) *Table {
	for i := range v.Tables {
		if t := &v.Tables[i]; t.Local != nil && t.Local.OID == local {
			return t
		}
	}
	return nil
}

// Version is the rows of the View's Streaming tables. It has no commit that the upstream still hides.
type Version struct {
	View     *View
	Snapshot *storage.Snapshot
}

// published is the latest Version, and how far it is known to reach.
type published struct {
	Version
	// confirmed is the text of the snapshot in which the definitions were last checked, or "".
	confirmed string
}

// facts is what the watcher has learned of the server.
type facts struct {
	// server is "" while there is no link. tried is set once a link has been made or has failed.
	server  string
	standby bool
	tried   bool
	dialect *Dialect
	// altered lists the last few transactions that changed a definition.
	altered []xid
}

// View returns the latest View, for a caller that does not rely on its AsOf.
func (m *Mirror) View() *View { return m.published.Load().View }

// Latest returns the latest Version. No earlier call, of it or of At, has had a later one.
// Calls of it keep View.AsOf recent.
func (m *Mirror) Latest() Version {
	if !m.askedLatest.Load() {
		m.askedLatest.Store(true)
		m.commitArrived.send()
	}
	return m.published.Load().Version
}

// publish hands out the timeline's rows, if anything has changed. It needs mu.
func (m *Mirror) publish() {
	for _, e := range m.entries {
		if e.arriving != nil && m.rows.Table(e.arriving.Local.OID) != nil {
			m.arrive(e)
		}
	}
	old, redescribed := m.published.Load(), m.tables == nil
	if redescribed {
		m.describeTables()
	}
	view := View{AsOf: m.asOf, Server: m.facts.server, Tables: m.tables, Snapshot: m.settledText()}
	if d := m.facts.dialect; d != nil {
		view.Dialect, view.PostGIS, view.TypeOIDs = d, d.postGIS, d.typeOIDs
	}
	confirmed := m.confirmed.text
	if m.facts.standby {
		view.Snapshot, confirmed = "", "" // a standby's snapshots do not list what is running
	}
	if redescribed || old.Snapshot != m.rows || old.confirmed != confirmed || !old.View.saysTheSame(&view) {
		m.db.Show(m.rows)
		m.published.Store(&published{Version{new(view), m.rows}, confirmed})
	}

	select {
	case <-m.loaded:
	default:
		if m.facts.tried && !slices.ContainsFunc(m.tables, func(t Table) bool { return t.State == Loading }) {
			close(m.loaded)
		}
	}
}

// saysTheSame compares all but the tables.
func (v *View) saysTheSame(other *View) bool {
	return v.AsOf.Equal(other.AsOf) && v.Server == other.Server && v.Snapshot == other.Snapshot &&
		v.Dialect == other.Dialect
}

func (m *Mirror) describeTables() {
	m.tables = make([]Table, 0, len(m.entries))
	for _, e := range m.entries {
		if !e.duplicate {
			m.tables = append(m.tables, e.table)
		}
	}
}

// Status is what a monitor wants to know, beside View.Tables.
type Status struct {
	// Reachable says that the upstream answered when it was last asked, which is at least once a second.
	Reachable bool
	// Lag is how long the oldest change that is known to be missing has waited.
	// Under Config.Refresh it is the age of the copies.
	Lag time.Duration
	// LagBytes is the log that the upstream had flushed when it was last asked, and that is not yet applied.
	LagBytes int64
	// RetainedLog is the bytes of log that the slot keeps the upstream from removing.
	RetainedLog int64
}

// Status returns the present Status.
func (m *Mirror) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := Status{Reachable: m.facts.server != "", RetainedLog: m.retainedLog.Load()}
	status.Lag, status.LagBytes = m.lag()
	return status
}

// Published is Latest, for a caller that does not rely on AsOf.
func (m *Mirror) Published() Version { return m.published.Load().Version }
