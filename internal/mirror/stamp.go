package mirror

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
)

// stamp is a cheap way to tell that no definition has changed. It has two queries.
//
// The first lists the xmin of each catalog row that the definitions were read from, or that
// would be added to them. It finds them by index, and it is exact for its snapshot.
//
// The second covers what would be dear to list: the indexes, the publication's members, and each partition's
// own properties. It names the tables as constants, so the upstream plans it again when any is
// invalidated, and a literal 'now' is the time of that planning. An invalidation is sent a moment
// after its commit shows. But what it covers changes no row until a later transaction writes.
type stamp struct{ query, replanQuery string }

// reading is what a stamp's queries gave.
type reading struct {
	snapshot          snapshot
	position, flushed pglogrepl.LSN
	xmins             []uint32
	replanned         time.Time
}

func newStamp(defs []*definition, dialect *Dialect, publication string) stamp {
	var relations, columnsOf, parents, children, enums, adopted, schemas, parts []uint32
	var absent []string
	for _, d := range defs {
		if d.OID == 0 {
			absent = append(absent, d.name.table)
			continue
		}
		for _, holder := range d.Lineage {
			relations, schemas = append(relations, holder.OID), append(schemas, holder.Schema)
		}
		if len(d.Lineage) > 1 {
			children = append(children, oidsOf(d.Lineage)...)
		}
		columnsOf, parts = append(columnsOf, d.OID), append(parts, d.OID)
		if d.HasChildren {
			parents = append(parents, d.OID)
		}
		for _, c := range d.Columns {
			adopted = append(adopted, c.Adoptable.OID, c.Adoptable.ArrayOID)
			schemas = append(schemas, c.Adoptable.SchemaOID)
			for _, t := range c.Within {
				enums, columnsOf = append(enums, t.Enum), append(columnsOf, t.Composite)
			}
		}
		parents = append(parents, d.Partitioned...)
		for _, p := range d.Parts {
			parts = append(parts, p.OID)
		}
	}
	names := slices.Collect(maps.Keys(dialect.watched))

	var rows []string
	list := func(catalog, column, values string) {
		if values != "" {
			rows = append(rows, fmt.Sprintf("SELECT xmin FROM %s WHERE %s = ANY (%s)", catalog, column, values))
		}
	}
	list("pg_class", "oid", oidArray(relations))
	list("pg_class", "relname", nameArray(absent))
	list("pg_attribute", "attnum > 0 AND attrelid", oidArray(columnsOf))
	list("pg_inherits", "inhparent", oidArray(parents))
	list("pg_inherits", "inhrelid", oidArray(children))
	list("pg_enum", "enumtypid", oidArray(enums))
	list("pg_type", "oid", oidArray(adopted))
	list("pg_namespace", "oid", oidArray(append(schemas, dialect.schemas...)))
	list("pg_proc", "proname", nameArray(names))
	list("pg_proc", "oid", oidArray(dialect.functions))
	if publication != "" { // the stream finds it by name, and renaming one invalidates no table
		list("pg_publication", "pubname", nameArray([]string{publication}))
	}
	rows = append(rows, "SELECT xmin FROM pg_operator WHERE oid >= 16384",
		"SELECT xmin FROM pg_cast WHERE oid >= 16384",
		"SELECT xmin FROM pg_extension WHERE oid > 0")
	const flushedSQL = "CASE WHEN pg_is_in_recovery() THEN 0 ELSE (pg_current_wal_flush_lsn() - '0/0')::int8 END"
	s := stamp{query: fmt.Sprintf("SELECT %s, %s, ARRAY(%s), %s",
		SnapshotSQL, PositionSQL, strings.Join(rows, " UNION ALL "), flushedSQL)}

	if len(parts) > 0 {
		var constants []string
		for _, oid := range distinct(append(parts, parents...)) {
			constants = append(constants, fmt.Sprintf("'%d'::regclass", oid))
		}
		// To lock a catalog that the first query has not is to take in the invalidations sent since.
		s.replanQuery = "SELECT 'now'::timestamptz FROM (SELECT) once LEFT JOIN pg_am ON false WHERE ARRAY[" +
			strings.Join(constants, ", ") + "] IS NOT NULL"
	}
	return s
}

// distinct returns the OIDs in order, once each, and without 0.
func distinct(oids []uint32) []uint32 {
	sorted := slices.Compact(slices.Sorted(slices.Values(oids)))
	return slices.DeleteFunc(sorted, func(oid uint32) bool { return oid == 0 })
}

// oidArray returns a constant for SQL, or "" if it would be empty.
func oidArray(oids []uint32) string {
	var texts []string
	for _, oid := range distinct(oids) {
		texts = append(texts, strconv.FormatUint(uint64(oid), 10))
	}
	if len(texts) == 0 {
		return ""
	}
	return "'{" + strings.Join(texts, ",") + "}'::oid[]"
}

// nameArray is oidArray for names.
func nameArray(names []string) string {
	var texts []string
	for _, name := range slices.Sorted(slices.Values(names)) {
		texts = append(texts, literal(name))
	}
	if len(texts) == 0 {
		return ""
	}
	return "ARRAY[" + strings.Join(texts, ", ") + "]::name[]"
}

// read runs the queries in one round trip.
func (s stamp) read(ctx context.Context, conn *pgx.Conn) (r reading, err error) {
	var text string
	var position, flushed int64
	var batch pgx.Batch
	batch.Queue(s.query).QueryRow(func(row pgx.Row) error { return row.Scan(&text, &position, &r.xmins, &flushed) })
	if s.replanQuery != "" {
		batch.Queue(s.replanQuery).QueryRow(func(row pgx.Row) error { return row.Scan(&r.replanned) })
	}
	if err := conn.SendBatch(ctx, &batch).Close(); err != nil {
		return r, err
	}
	r.position, r.flushed = lsn(position), lsn(flushed)
	r.snapshot, err = parseSnapshot(text)
	return r, err
}

func (r *reading) sameAs(earlier *reading) bool {
	return r.replanned.Equal(earlier.replanned) && slices.Equal(r.xmins, earlier.xmins)
}

// changesSince lists the transactions that wrote the stamp's rows after an earlier reading, if there was one.
func (r *reading) changesSince(earlier *reading) (changes []xid) {
	for _, low := range r.xmins {
		x := r.snapshot.widen(low)
		endedBetween := r.snapshot.shows(x) && !earlier.snapshot.shows(x)
		if earlier.snapshot.text != "" && endedBetween && !slices.Contains(changes, x) {
			changes = append(changes, x)
		}
	}
	return changes
}
