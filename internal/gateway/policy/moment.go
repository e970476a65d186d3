package policy

import (
	"encoding/binary"
	"time"

	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// Moment is where the upstream stood when it answered.
type Moment struct {
	Horizon mirror.Horizon
	// Wrote says that the session's transaction has.
	Wrote bool
	// Clock is now(). Reloaded is when the session last read the server's configuration.
	Clock, Reloaded time.Time
}

// wroteSQL says whether a transaction has. Inside one, the session's caches hear of a REVOKE or a new policy only
// when it takes a lock that it lacks. So this also takes and drops one, on an OID that is no relation's.
const wroteSQL = "pg_catalog.pg_relation_is_updatable(1, false) IS NULL OR " +
	"pg_catalog.pg_current_xact_id_if_assigned() IS NOT NULL"

// momentColumns returns the first columns of a Question. A binary form depends on no setting, and so needs no conversion.
func momentColumns(form Form) (columns []string, formats wire.Formats) {
	columns = []string{
		"pg_catalog.pg_current_snapshot()",
		"CASE WHEN NOT pg_catalog.pg_is_in_recovery() THEN pg_catalog.pg_current_wal_insert_lsn() END",
		"pg_catalog.now()",
		"pg_catalog.pg_conf_load_time()",
	}
	formats = wire.Formats{false, true, true, true}
	if form == Full {
		return append(columns, wroteSQL), append(formats, false)
	}
	return columns, formats
}

// CutMoment reads the first columns of an answer, and returns the rest. The Horizon lacks its Server, which is a fact.
func (q *Question) CutMoment(row relay.Row) (m Moment, facts relay.Row) {
	snapshot, row := row.Cut()
	position, row := row.Cut()
	clock, row := row.Cut()
	reloaded, row := row.Cut()
	m.Horizon = mirror.Horizon{Snapshot: string(snapshot), Position: readUint64(position)}
	m.Clock, m.Reloaded = readTimestamp(clock), readTimestamp(reloaded)
	if q.form == Full {
		var wrote []byte
		wrote, row = row.Cut()
		m.Wrote = string(wrote) != "f"
	}
	return m, row
}

// readUint64 takes NULL for 0.
func readUint64(value []byte) uint64 {
	if len(value) != 8 {
		return 0
	}
	return binary.BigEndian.Uint64(value)
}

func readTimestamp(value []byte) time.Time {
	return time.UnixMicro(int64(readUint64(value)) + types.UnixEpoch*types.Second)
}
