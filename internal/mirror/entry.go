package mirror

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// entry is one of Config.Tables. Mirror.mu guards the fields that change.
type entry struct {
	given string
	bit   tableSet
	// redefined says that def has changed in a way that may let a failed table load.
	redefined signal

	// name is only a guess until it is resolved. duplicate marks one that an earlier entry has.
	name                tableName
	resolved, duplicate bool
	// def is as of the last check. It is nil without a link, and under Config.Refresh.
	def *definition

	table Table
	// attempt is the one that is under way or has succeeded, or nil.
	attempt *attempt
	// arriving describes its copy while that waits in the timeline.
	arriving *Table
}

// attempt is one life of a table's copy, which rests on one definition.
type attempt struct {
	entry *entry
	def   *definition
	// ctx ends with the attempt, and its cause is the reason.
	ctx    context.Context
	cancel context.CancelCauseFunc
}

// changed is a reason to load a table again at once. It is no failure. Each of them is errChanged.
type changed string

const errChanged = changed("the table has been altered")

func (c changed) Error() string        { return string(c) }
func (c changed) Is(target error) bool { return target == errChanged }

type tableName struct{ schema, table string }

func (n tableName) String() string { return types.QuoteName(n.schema) + "." + types.QuoteName(n.table) }

// quoted is the name for a statement. Unlike String, it does not rely on a list of keywords.
func (n tableName) quoted() string { return pgx.Identifier{n.schema, n.table}.Sanitize() }

func newEntry(place int, given string) *entry {
	e := &entry{given: given, bit: 1 << (place % 64), redefined: newSignal()}
	unquoted := func(part string) string {
		if strings.HasPrefix(part, `"`) {
			return strings.Trim(part, `"`)
		}
		return strings.ToLower(part)
	}
	e.name = tableName{catalog.PublicSchema, unquoted(given)}
	if schema, table, qualified := strings.Cut(given, "."); qualified {
		e.name = tableName{unquoted(schema), unquoted(table)}
	}
	e.table = Table{Schema: e.name.schema, Name: e.name.table, State: Loading}
	return e
}

// resolve finds, by the role's own search path, the schemas of the tables that have not yet been found.
// It returns the name of each entry, which is zero if that is unresolved or a duplicate.
func (m *Mirror) resolve(ctx context.Context, conn *pgx.Conn) ([]tableName, error) {
	names := make([]tableName, len(m.entries))
	for i, e := range m.entries {
		m.mu.Lock()
		name, resolved := e.name, e.resolved
		m.mu.Unlock()
		if !resolved {
			err := lookUp(ctx, conn, e.given, &name)
			if _, refused := errors.AsType[*pgconn.PgError](err); refused || errors.Is(err, pgx.ErrNoRows) {
				continue
			}
			if err != nil {
				return nil, err
			}
			m.update(func() {
				e.name, e.resolved, e.duplicate = name, true, slices.Contains(names, name)
				e.table.Schema, e.table.Name, m.tables = name.schema, name.table, nil
			})
		}
		if !slices.Contains(names, name) {
			names[i] = name
		}
	}
	return names, nil
}

func lookUp(ctx context.Context, conn *pgx.Conn, given string, name *tableName) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SET LOCAL search_path TO DEFAULT"); err != nil {
			return err
		}
		return tx.QueryRow(ctx, `SELECT nspname, relname FROM pg_catalog.pg_class c, pg_catalog.pg_namespace n
			WHERE n.oid OPERATOR(pg_catalog.=) relnamespace
			AND c.oid OPERATOR(pg_catalog.=) pg_catalog.to_regclass($1)::pg_catalog.oid`,
			given).Scan(&name.schema, &name.table)
	})
}

// redefine takes a table's latest definition, and ends an attempt that rests on another. It needs mu.
func (m *Mirror) redefine(e *entry, def *definition) {
	altered := e.def == nil || e.def.shape != def.shape || explain(e.def.problem) != explain(def.problem)
	if !altered && e.def.fingerprint == def.fingerprint {
		return
	}
	e.def = def
	if e.attempt != nil && e.attempt.def.fingerprint != def.fingerprint {
		m.withdraw(e, errChanged)
	}
	e.table.OID, m.tables = def.OID, nil
	if altered {
		e.redefined.send()
	}
	m.tablesChanged.send()
}

// withdraw ends a table's attempt, if it has one, and says why it has no copy. It needs mu.
func (m *Mirror) withdraw(e *entry, reason error) {
	if e.attempt != nil {
		e.attempt.cancel(reason)
	}
	old := e.table
	e.attempt, e.arriving, m.tables = nil, nil, nil
	e.table = Table{Schema: old.Schema, Name: old.Name, OID: old.OID, Loads: old.Loads, State: Loading}
	switch {
	case errors.Is(reason, context.Canceled):
	case !errors.Is(reason, errChanged):
		e.table.State, e.table.Err = Failed, reason
		if problem := explain(reason); problem != old.Problem() && !e.duplicate {
			m.config.Log.Warn("a table is not mirrored", "table", e.name.String(), "error", problem)
		}
		m.tablesChanged.send()
	case old.State == Streaming:
		m.config.Log.Info("a table will be loaded again", "table", e.name.String(), "reason", reason)
	}
}

// withdrawAll says that nothing keeps the tables current any longer. It needs mu.
func (m *Mirror) withdrawAll(reason error) {
	for _, e := range m.entries {
		m.withdraw(e, reason)
	}
	m.source, m.steps = noSource, nil
}

// end withdraws a table, unless the attempt has already ended.
func (m *Mirror) end(a *attempt, reason error) {
	m.update(func() {
		if a.entry.attempt == a {
			m.withdraw(a.entry, reason)
		}
	})
}

// arrive makes a table Streaming, now that the rows that are handed out have its copy. It needs mu.
func (m *Mirror) arrive(e *entry) {
	loads := e.table.Loads + 1
	if e.table.State != Streaming {
		rows := m.rows.Table(e.arriving.Local.OID).Len()
		m.config.Log.Info("a table is mirrored", "table", e.name.String(), "rows", rows)
	}
	e.table, e.arriving, m.tables = *e.arriving, nil, nil
	e.table.Loads = loads
}
