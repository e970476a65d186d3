package mirror

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Candidate is a table that might be mirrored.
type Candidate struct {
	OID          uint32
	Schema, Name string
	// EstimatedBytes is about what its copy would take in memory.
	EstimatedBytes int64
	// Blockers has a cause and a remedy for each thing that stands in the way, under the mirror's Config.
	Blockers []string
}

// sizeQuery gives the pages and the rows that the statistics have for some tables, which takes no lock on them.
// Until a table is first analysed, only its live rows are counted.
const sizeQuery = `SELECT coalesce(sum(greatest(c.relpages + coalesce(toast.relpages, 0), 0)), 0)::int8
		* current_setting('block_size')::int8,
	coalesce(sum(greatest(c.reltuples, pg_stat_get_live_tuples(c.oid))), 0)::int8
	FROM pg_class c LEFT JOIN pg_class toast ON toast.oid = c.reltoastrelid WHERE c.oid = ANY ($1::oid[])`

// Advise describes those of the tables with these upstream OIDs that still exist. It asks as
// the mirror's role, so the caller must decide who may see the answer.
func (m *Mirror) Advise(ctx context.Context, oids []uint32) ([]Candidate, error) {
	conn, err := m.dial(ctx)
	if err != nil {
		return nil, err
	}
	defer hangUp(conn.PgConn())
	l := &link{Mirror: m}
	if _, err := l.identify(ctx, conn); err != nil {
		return nil, err
	}
	rows, _ := conn.Query(ctx, `SELECT nspname, relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
		WHERE c.oid = ANY ($1::oid[]) ORDER BY array_position($1, c.oid)`, oids)
	names, err := pgx.CollectRows(rows, func(row pgx.CollectableRow) (name tableName, err error) {
		err = row.Scan(&name.schema, &name.table)
		return name, err
	})
	if err != nil {
		return nil, err
	}
	defs, err := l.describe(ctx, conn, names)
	if err != nil {
		return nil, err
	}
	common, err := l.serverProblem(ctx, conn)
	if err != nil {
		return nil, err
	}
	var candidates []Candidate
	for _, d := range defs {
		var diskBytes, count int64
		if err := conn.QueryRow(ctx, sizeQuery, d.partOIDs()).Scan(&diskBytes, &count); err != nil {
			return nil, err
		}
		c := Candidate{OID: d.OID, Schema: d.name.schema, Name: d.name.table}
		c.EstimatedBytes = d.estimate(diskBytes, count)
		if common != "" {
			c.Blockers = append(c.Blockers, common)
		}
		for _, problem := range l.problems(d) {
			c.Blockers = append(c.Blockers, explain(problem))
		}
		candidates = append(candidates, c)
	}
	return candidates, nil
}

// serverProblem returns what keeps any table from being mirrored, or "".
func (l *link) serverProblem(ctx context.Context, conn *pgx.Conn) (string, error) {
	l.mu.Lock()
	streaming := l.source == fromStream
	l.mu.Unlock()
	if streaming || l.config.Refresh > 0 {
		return "", nil
	}
	err := checkReplication(ctx, conn)
	if err == nil {
		var sender *pgconn.PgConn
		if sender, err = l.dialSender(ctx); err == nil {
			hangUp(sender)
		}
	}
	if _, refused := errors.AsType[*pgerr.Error](err); refused {
		return explain(err), nil
	}
	return "", err
}

// estimate returns the bytes of a copy, given the table's bytes on disk and its rows. A row's values
// take about as much here as there, where it also has a header. Trees and keys come on top.
func (d *definition) estimate(diskBytes, rows int64) int64 {
	const rowHeader, perValue, perTree, perKey = 28, 8, 40, 16
	perRow := int64(perKey * len(d.Indexes))
	for _, c := range d.Columns {
		if c.PostGIS || c.Type == "point" {
			perRow += perTree
		}
	}
	return max(diskBytes-rows*rowHeader, rows*int64(perValue*len(d.Columns))) + rows*perRow
}
