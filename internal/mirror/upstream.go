package mirror

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/types"
)

// settings fix the text forms of values, and keep the role's own from ending long work.
var settings = map[string]string{
	"application_name": "pgknn mirror", "client_encoding": "UTF8", "search_path": "pg_catalog",
	"datestyle": "ISO, MDY", "intervalstyle": "postgres", "timezone": "UTC", "extra_float_digits": "3", "bytea_output": "hex",
	"statement_timeout": "0", "lock_timeout": "0", "idle_in_transaction_session_timeout": "0",
	"default_transaction_isolation": "read committed", "synchronous_commit": "local", "jit": "off", "plan_cache_mode": "force_generic_plan",
	// A policy then raises an error, where it would hide rows from the copy.
	"row_security": "off",
	// If this host vanishes during a load, its slot and its locks go in two minutes, not the usual two hours.
	"tcp_keepalives_idle": "60", "tcp_keepalives_interval": "10", "tcp_keepalives_count": "6",
}

// patience is how long the upstream may take to connect, or to answer a small question.
const patience = 30 * time.Second

func (m *Mirror) connConfig() *pgx.ConnConfig {
	config := m.conn.Copy()
	maps.Copy(config.RuntimeParams, settings)
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheStatement
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = patience
	}
	// A version that lacks one of these would refuse it at login.
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		return conn.Exec(ctx, "SELECT set_config(name, '0', false) FROM pg_settings WHERE name IN ('idle_session_timeout', 'transaction_timeout')").Close()
	}
	return config
}

func (m *Mirror) connect(ctx context.Context) (*pgx.Conn, error) {
	return pgx.ConnectConfig(ctx, m.connConfig())
}

// hangUp closes a connection, and waits a little for a statement that was cut short to be cancelled.
func hangUp(conn *pgconn.PgConn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx)
	select {
	case <-conn.CleanupDone():
	case <-ctx.Done():
	}
}

// resolve sets searchPath, and finds the schemas of the tables by it.
func (m *Mirror) resolve(ctx context.Context) error {
	conn, err := pgx.ConnectConfig(ctx, m.conn)
	if err != nil {
		return fmt.Errorf("cannot reach the upstream: %w", err)
	}
	defer hangUp(conn.PgConn())
	for _, given := range m.config.Tables {
		var name tableName
		err := conn.QueryRow(ctx, `SELECT nspname, relname FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
			WHERE c.oid = pg_catalog.to_regclass($1)`, given).Scan(&name.schema, &name.table)
		switch {
		case errors.Is(err, pgx.ErrNoRows):
			return refusal("Name it as SQL does, with its schema if that is not on the role's search path.", "the upstream has no table %s", given)
		case err != nil:
			return fmt.Errorf("looking for table %s: %w", given, err)
		case !slices.Contains(m.names, name):
			m.names = append(m.names, name)
		}
	}
	return conn.QueryRow(ctx, "SHOW search_path").Scan(&m.searchPath)
}

// postGIS returns the schema of PostGIS and the OIDs of its types.
func postGIS(ctx context.Context, conn *pgx.Conn) (schema string, oids map[*types.Type]uint32, err error) {
	rows, _ := conn.Query(ctx, `SELECT nspname, typname, t.oid FROM pg_extension e
		JOIN pg_namespace n ON n.oid = extnamespace JOIN pg_type t ON typnamespace = n.oid WHERE extname = 'postgis'`)
	var name string
	var oid uint32
	oids = map[*types.Type]uint32{}
	_, err = pgx.ForEachRow(rows, []any{&schema, &name, &oid}, func() error {
		if t := types.ByName(name); t != nil && t.OID >= types.FirstUserOID {
			oids[t] = oid
		}
		return nil
	})
	return schema, oids, err
}

// anySynchronous is true if the upstream takes any replication connection for a synchronous
// standby. Its commits would then wait for the mirror, and pass for safe with a copy only in memory.
const anySynchronous = `strpos(current_setting('synchronous_standby_names'), '*') > 0`

// checkReplication names the setting that logical replication lacks, if any.
func checkReplication(ctx context.Context, conn *pgx.Conn) error {
	const orRefresh = " Without logical replication, use --refresh."
	var level string
	var standby, anyIsSynchronous bool
	var slots, senders int
	err := conn.QueryRow(ctx, `SELECT current_setting('wal_level'), pg_is_in_recovery(), `+anySynchronous+`,
		current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots),
		current_setting('max_wal_senders')::int - (SELECT count(*) FROM pg_stat_replication)`).Scan(&level, &standby, &anyIsSynchronous, &slots, &senders)
	switch {
	case err != nil:
		return err
	case standby:
		return refusal("Give the primary as the upstream."+orRefresh, "the upstream is a standby")
	case level != "logical":
		return refusal("Run ALTER SYSTEM SET wal_level = logical, and restart the upstream."+orRefresh, "the upstream's wal_level is %s", level)
	case anyIsSynchronous:
		return refusal("Name the standbys in place of the *."+orRefresh, "the upstream's synchronous_standby_names would count the mirror as a standby")
	case slots < 1:
		return refusal("Raise max_replication_slots, and restart the upstream."+orRefresh, "the upstream has no free replication slot")
	case senders < 1:
		return refusal("Raise max_wal_senders, and restart the upstream."+orRefresh, "the upstream has no free WAL sender")
	}
	return nil
}

// denied adds a hint to an error about privileges.
func denied(err error, hint string, args ...any) error {
	if fault, ok := errors.AsType[*pgconn.PgError](err); ok && fault.Code == "42501" {
		return refusal(fmt.Sprintf(hint, args...), "%s", fault.Message)
	}
	return err
}

// ownPrefix starts the name of a slot or a publication that a mirror has made.
const ownPrefix = "pgknn_mirror_"

func newName() string { return ownPrefix + strings.ToLower(rand.Text()) }

// createPublication publishes the tables. conn holds an advisory lock on the name
// for as long as it lives, by which others can tell a publication that is in use
// from one that a crash has left.
func (m *Mirror) createPublication(ctx context.Context, conn *pgx.Conn, name string, tables []*definition) error {
	if _, err := conn.Exec(ctx, "SELECT pg_advisory_lock(hashtextextended($1, 0))", name); err != nil {
		return err
	}
	var list []string
	for _, d := range tables {
		list = append(list, d.name.quoted())
	}
	statement := "CREATE PUBLICATION " + name
	if len(list) > 0 {
		statement += " FOR TABLE " + strings.Join(list, ", ")
	}
	_, err := conn.Exec(ctx, statement)
	return denied(err, "Role %s must own the tables and have CREATE on the database. Or let their owner run CREATE PUBLICATION pgknn FOR TABLE %s, and give --publication pgknn.",
		types.QuoteName(m.conn.User), strings.Join(list, ", "))
}

// dropPublications removes those of this role's mirrors that are not in use, and the one that is named.
func (m *Mirror) dropPublications(ctx context.Context, name string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	conn, err := m.connect(ctx)
	if err != nil {
		return // the next generation will
	}
	defer hangUp(conn.PgConn())
	rows, _ := conn.Query(ctx, `SELECT pubname FROM pg_publication WHERE CASE
		WHEN starts_with(pubname, $1) AND pg_has_role(pubowner, 'USAGE') THEN pubname = $2 OR pg_try_advisory_lock(hashtextextended(pubname, 0)) END`, ownPrefix, name)
	unused, err := pgx.CollectRows(rows, pgx.RowTo[string])
	for i := 0; i < len(unused) && err == nil; i++ {
		_, err = conn.Exec(ctx, "DROP PUBLICATION IF EXISTS "+pgx.Identifier{unused[i]}.Sanitize())
	}
	if err != nil {
		m.config.Log.Warn("cannot remove a publication", "error", err)
	}
}

// publicationQuery gives a text that changes when the publication $1 does, or
// what it sends of the tables $2. Each of its tables and schemas has a row
// in pg_depend. The text also changes with anySynchronous.
const publicationQuery = `SELECT concat(` + anySynchronous + `, (SELECT concat(p.xmin,
		' ', (SELECT string_agg(xmin::text, ' ' ORDER BY objid) FROM pg_depend WHERE refclassid = p.tableoid AND refobjid = p.oid),
		' ', (SELECT count(*) FROM pg_get_publication_tables(p.pubname::text) WHERE relid = ANY ($2::oid[])))
	FROM pg_publication p WHERE pubname = $1))`

// checkPublished returns an error unless a publication sends every change to a table, as it is.
func checkPublished(ctx context.Context, conn *pgx.Conn, publication string, d *definition) error {
	var parts []uint32
	for _, p := range d.Parts {
		parts = append(parts, p.OID)
	}
	var whole bool
	err := conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_publication p
		WHERE pubname = $1 AND pubinsert AND pubupdate AND pubdelete AND pubtruncate
		AND $2::oid[] <@ ARRAY(SELECT format('%I.%I', schemaname, tablename)::regclass::oid FROM pg_publication_tables t WHERE t.pubname = $1)
		AND NOT EXISTS (SELECT FROM pg_publication_rel r WHERE prpubid = p.oid AND prrelid = ANY ($2)
			AND coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') IS NOT NULL))`, publication, append([]uint32{}, parts...)).Scan(&whole)
	if err == nil && !whole {
		return refusal("It must exist, and publish every operation on the table, with no row filter, column list or publish_via_partition_root.",
			"publication %s does not send all of table %v", types.QuoteName(publication), d.name)
	}
	return err
}
