package mirror

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ParseURL reads the upstream's URL or connection string. Its errors quote no part of
// that: where the text is malformed, any part may be the password.
func ParseURL(url string) (*pgx.ConnConfig, error) {
	const escapes = "write a password's special characters as %XX in a URL, and put it in single quotes otherwise"
	config, err := pgx.ParseConfig(url)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("--upstream: %w", file)
	}
	switch {
	case err != nil:
		return nil, errors.New("--upstream is not a valid PostgreSQL URL or connection string: " +
			"check its port, sslmode and other options, " + escapes)
	case strings.Contains(url, "://") && !strings.Contains(url, "%40") && strings.Contains(config.Database, "@"):
		return nil, errors.New("--upstream has an @ in its database's name: " + escapes)
	}
	for _, other := range config.Fallbacks {
		if other.Host != config.Host || other.Port != config.Port {
			return nil, errors.New("--upstream must name one server, so that clients and the mirror reach the same")
		}
	}
	return config, nil
}

// settings fix the text forms of values, and keep the role's and the URL's own from changing or ending work.
var settings = map[string]string{
	"application_name": "pgknn mirror", "client_encoding": "UTF8", "client_min_messages": "error",
	"datestyle": "ISO, MDY", "intervalstyle": "postgres", "timezone": "UTC", "extra_float_digits": "3",
	"bytea_output": "hex", "standard_conforming_strings": "on", "array_nulls": "on", "quote_all_identifiers": "off",
	"statement_timeout": "0", "lock_timeout": "0", "idle_in_transaction_session_timeout": "0",
	"default_transaction_isolation": "read committed", "default_transaction_read_only": "off",
	"synchronous_commit": "local", "jit": "off", "plan_cache_mode": "force_generic_plan",
	// A policy then raises an error, where it would hide rows from the copy.
	"row_security": "off",
	// If this host vanishes, its slot and its locks go in two minutes, not the usual two hours.
	"tcp_keepalives_idle": "60", "tcp_keepalives_interval": "10", "tcp_keepalives_count": "6",
}

// afterLogin sets what a version that lacks it would refuse at login. It sets the search
// path too, so that the role's own stays the default, by which the tables' names are resolved.
// It is one statement, as the replication connections of early releases of 13 take no more.
const afterLogin = `SELECT pg_catalog.set_config(name, value, false)
	FROM (VALUES ('search_path', 'pg_catalog'), ('idle_session_timeout', '0'), ('transaction_timeout', '0'),
		('client_connection_check_interval', '0')) setting(name, value)
	WHERE pg_catalog.current_setting(name, true) IS NOT NULL`

// patience is how long the upstream may take to connect, or to answer a small question.
const patience = 10 * time.Second

func (m *Mirror) connConfig() *pgx.ConnConfig {
	config := m.conn.Copy()
	// The upstream ignores the case of a setting's name, and would take whichever spelling came last.
	maps.DeleteFunc(config.RuntimeParams, func(name, _ string) bool {
		_, ours := settings[strings.ToLower(name)]
		return ours || name == "replication"
	})
	maps.Copy(config.RuntimeParams, settings)
	config.DefaultQueryExecMode, config.StatementCacheCapacity = pgx.QueryExecModeCacheStatement, 64
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = patience
	}
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		return conn.Exec(ctx, afterLogin).Close()
	}
	return config
}

// dial connects to whichever server the URL reaches.
func (m *Mirror) dial(ctx context.Context) (*pgx.Conn, error) {
	return pgx.ConnectConfig(ctx, m.connConfig())
}

// verify fails unless a new connection has reached the link's server.
func (l *link) verify(ctx context.Context, conn *pgconn.PgConn) error {
	results, err := conn.Exec(ctx, "SELECT "+ServerSQL).ReadAll()
	if err == nil && string(results[0].Rows[0][0]) != l.server {
		l.probeWanted.send()
		return errMoved
	}
	return err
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

// The upstream's SQLSTATEs that the mirror acts on.
const (
	insufficientPrivilege = "42501"
	lockNotAvailable      = "55P03"
)

func hasCode(err error, code string) bool {
	fault, ok := errors.AsType[*pgconn.PgError](err)
	return ok && fault.Code == code
}

// denied adds a hint to an error about privileges.
func denied(err error, hint string, args ...any) error {
	if fault, ok := errors.AsType[*pgconn.PgError](err); ok && fault.Code == insufficientPrivilege {
		return refusal(fmt.Sprintf(hint, args...), "%s", fault.Message)
	}
	return err
}

// literal quotes text for a statement that takes no parameters.
func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func lsn(position int64) pglogrepl.LSN { return pglogrepl.LSN(position) }
