package mirror

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// batchRows is how many rows are stored, or sent upstream, at a time.
const batchRows = 1024

// load replaces the copies by the tables as they are in an exported snapshot, or
// with none, as they are now. A table that cannot be copied fails alone.
func (g *generation) load(ctx context.Context, snapshot string) error {
	return givingWay(ctx, g.reader, g.control, func() error { return g.loadTables(ctx, snapshot) })
}

func (g *generation) loadTables(ctx context.Context, snapshot string) error {
	if err := g.beginSnapshot(ctx, snapshot); err != nil {
		return err
	}
	defer g.store.Rollback()
	before, err := g.store.Statement(ctx, storage.Writes)
	if err != nil {
		return err
	}
	for _, name := range g.names {
		if old := before.Catalog().Lookup(name.schema, name.table, nil); old != nil && old.Rows == nil {
			if err := g.store.Drop(old); err != nil {
				return err
			}
		}
	}
	for i, t := range g.tables {
		if t.State == Failed {
			continue
		}
		if _, err := g.reader.Exec(ctx, "SAVEPOINT loading"); err != nil {
			return err
		}
		mark := g.store.Savepoint()
		if err := g.loadTable(ctx, g.names[i], t.Local); errors.Is(err, errChanged) {
			return err
		} else if err != nil {
			if _, lost := g.reader.Exec(ctx, "ROLLBACK TO loading"); lost != nil {
				return err
			}
			g.store.RollbackTo(mark)
			g.fail(i, denied(fmt.Errorf("copying table %v: %w", g.names[i], err),
				"Run GRANT SELECT ON %v TO %s. A table with row security also needs BYPASSRLS.", g.names[i], types.QuoteName(g.conn.User)))
		}
	}
	if _, err := g.reader.Exec(ctx, "COMMIT"); err != nil {
		return err
	}
	return g.store.Commit()
}

func (g *generation) beginSnapshot(ctx context.Context, snapshot string) error {
	script := "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;"
	if snapshot != "" {
		script += "SET TRANSACTION SNAPSHOT " + literal(snapshot)
	}
	if _, err := g.reader.Exec(ctx, script); err != nil {
		return err
	}
	return g.unchanged(ctx)
}

// unchanged returns errChanged unless the reader sees the definitions that were described.
func (g *generation) unchanged(ctx context.Context) error {
	now, err := g.fingerprint(ctx, g.reader)
	if err == nil && now != g.definedAs {
		return errChanged
	}
	return err
}

// literal quotes text for a command that takes no parameters.
func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func (g *generation) loadTable(ctx context.Context, name tableName, rel *catalog.Relation) error {
	if _, ok := g.store.Snapshot().Catalog().Schema(rel.Schema); !ok {
		if err := g.store.CreateSchema(rel.Schema); err != nil {
			return err
		}
	}
	if err := g.store.Define(rel); err != nil {
		return err
	}
	w, err := g.store.Write(rel.OID)
	if err != nil {
		return err
	}
	var names []string
	columns := make([][]types.Value, len(rel.Columns))
	for i, c := range rel.Columns {
		names, columns[i] = append(names, pgx.Identifier{c.Name}.Sanitize()), make([]types.Value, batchRows)
	}
	rows := g.reader.PgConn().ExecParams(ctx, "SELECT "+strings.Join(names, ", ")+" FROM "+name.quoted(), nil, nil, nil, nil)
	n := 0
	for err == nil && rows.NextRow() {
		for i, text := range rows.Values() {
			if columns[i][n], err = parse(&rel.Columns[i], text); err != nil {
				break
			}
		}
		n++
		if n == batchRows && err == nil {
			n, err = 0, w.Insert(columns, n)
		}
	}
	if _, failed := rows.Close(); failed != nil {
		return failed
	}
	if err == nil {
		err = w.Insert(columns, n)
	}
	if err == nil {
		err = w.Finish()
	}
	if err == nil && g.config.Refresh > 0 {
		return g.checkNotRewritten(ctx, name)
	}
	return err
}

// checkNotRewritten fails if TRUNCATE or ALTER TABLE has given the table new files
// since the snapshot, to which it then looks empty. With replication, the stream
// or the watcher finds that out before the copy is used.
func (g *generation) checkNotRewritten(ctx context.Context, name tableName) error {
	var rewritten bool
	err := g.reader.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class
		WHERE (oid = $1::text::regclass OR oid IN (SELECT relid FROM pg_partition_tree($1::text::regclass))) AND relfilenode <> pg_relation_filenode(oid))`,
		name.quoted()).Scan(&rewritten)
	if err == nil && rewritten {
		return errChanged
	}
	return err
}

// parse reads the upstream's text form of a value, which is nil for NULL.
func parse(c *catalog.Column, text []byte) (types.Value, error) {
	if text == nil {
		return types.Null, nil
	}
	v, err := c.Type.Parse(string(text), nil)
	if err != nil {
		return v, fmt.Errorf("column %s: %w", types.QuoteName(c.Name), err)
	}
	return v, nil
}
