package catalog

import (
	"net/netip"
	"time"

	"github.com/pgknn/pgknn/internal/types"
)

// The settings by which a PostgreSQL that mounts this server describes itself.
const (
	// PostGISSchemaSetting is the schema by which the client names PostGIS's functions, operators and types.
	PostGISSchemaSetting = "pgknn.postgis_schema"
	// ClientCollatesSetting is on, off or auto: whether the client must compare text by a locale of its own.
	ClientCollatesSetting = "pgknn.client_collates"
)

// Session is what system relations show of the session that reads them.
type Session interface {
	User() string
	Database() string
	SearchPath() []string
	// Setting returns a setting as SHOW prints it.
	Setting(name string) (string, error)
	// TableSize returns the rows of a table, and about how many bytes their values
	// take. Both are 0 for any other OID.
	TableSize(oid uint32) (rows, bytes int64)
	// SequenceState returns a sequence's last value, and whether that has been given out.
	SequenceState(oid uint32) (last int64, called bool)
	// ReadOnly reports whether the login may only read.
	ReadOnly() bool
	// Activity lists the server's sessions, by process ID.
	Activity() []Activity
	// Settings, PreparedStatements and Cursors list the session's own, by name.
	Settings() []Setting
	PreparedStatements() []PreparedStatement
	Cursors() []Cursor
}

// Activity is a row of pg_stat_activity. A zero field stands for NULL.
type Activity struct {
	ProcessID                   uint32
	User, Database, Application string
	Client                      netip.AddrPort
	Encrypted                   bool
	// The times are those of backend_start, xact_start, query_start and state_change.
	Connected, TransactionStart, QueryStart, StateChange time.Time
	WaitEventType, WaitEvent, State, Query               string
}

// Setting is a row of pg_settings.
type Setting struct {
	Name string
	// Value, Boot and Reset are the current, built-in and RESET values, as numbers of Unit if there is one.
	Value, Boot, Reset string
	Unit               string // "ms", "kB" or empty
	Fixed              bool   // SET cannot change it
}

// PreparedStatement is a row of pg_prepared_statements.
type PreparedStatement struct {
	Name, SQL string
	Prepared  time.Time
	Params    []*types.Type
	FromSQL   bool
}

// Cursor is a row of pg_cursors.
type Cursor struct {
	Name, SQL            string
	Hold, Binary, Scroll bool
	Created              time.Time
}
