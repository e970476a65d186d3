package mirror

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

const (
	// fetchLockPatience is how long a fetch, and with it the applier, waits for a table's lock.
	fetchLockPatience = 5 * time.Millisecond
	// fetchPatience is how long fetches may fail to finish any row. The table is then
	// loaded again, since the versions of all the tables wait for it.
	fetchPatience = 250 * time.Millisecond
)

// generatedColumns fetches the stored generated columns that the stream leaves out, as it does
// before PostgreSQL 18. To compute them again could give other values: a function may have been replaced.
//
// It reads each changed row by its key, once the upstream shows the change. If the row's other
// columns are as the copy has them, it takes the generated ones. If not, the row has changed
// again, and waits for the stream to say so. Its methods do nothing if it is nil.
type generatedColumns struct {
	copy  *tableCopy
	query string
	// These are positions: of the key's columns, and of the generated ones.
	key, outputs []int

	// keys has the rows that are yet to be fetched, by the text of their keys.
	keys map[string][]types.Value
	// writers are the transactions that have changed them, and that no fetch has seen to have ended.
	writers map[uint32]bool
	// stalled is when fetches began to finish nothing, or zero.
	stalled time.Time
}

// newGeneratedColumns returns nil if there is nothing to fetch.
func newGeneratedColumns(c *tableCopy) *generatedColumns {
	g := &generatedColumns{copy: c, keys: map[string][]types.Value{}, writers: map[uint32]bool{}}
	for i, column := range c.def.Columns {
		if column.Generated == stored && !c.def.sendsGenerated && !c.omitted[i] {
			g.outputs = append(g.outputs, i)
		}
	}
	if len(g.outputs) == 0 {
		return nil
	}
	var arrays, aliases, matches []string
	for i, number := range c.def.key().Columns {
		g.key = append(g.key, c.def.position(number))
		column := c.def.Columns[g.key[i]]
		operators := "pg_catalog"
		if column.Base {
			operators = column.TypeSchema
		}
		arrays, aliases = append(arrays, fmt.Sprintf("$%d::text[]", i+1)), append(aliases, fmt.Sprintf("k%d", i))
		matches = append(matches, fmt.Sprintf("%s OPERATOR(%s.=) given.k%d::%s",
			pgx.Identifier{"t", column.Name}.Sanitize(), pgx.Identifier{operators}.Sanitize(),
			i, pgx.Identifier{column.TypeSchema, column.Type}.Sanitize()))
	}
	g.query = fmt.Sprintf("SELECT t.* FROM unnest(%s) given(%s), LATERAL (SELECT %s FROM %s t WHERE %s LIMIT 1) t",
		strings.Join(arrays, ", "), strings.Join(aliases, ", "), c.selectList(), c.def.name.quoted(),
		strings.Join(matches, " AND "))
	return g
}

func (g *generatedColumns) keyText(row []types.Value) string {
	var text strings.Builder
	for _, at := range g.key {
		text.WriteString(g.copy.rel.Columns[at].Type.Text(row[at], nil))
		text.WriteByte(0)
	}
	return text.String()
}

// expect notes that a transaction has written a row.
func (g *generatedColumns) expect(id storage.RowID, writer uint32) {
	if g != nil {
		row := g.copy.writer.Row(id, nil)
		g.keys[g.keyText(row)], g.writers[writer] = pick(row, g.key), true
	}
}

// forget notes that a row is about to go, or to change.
func (g *generatedColumns) forget(id storage.RowID) {
	if g != nil && len(g.keys) > 0 {
		delete(g.keys, g.keyText(g.copy.writer.Row(id, nil)))
	}
}

func (g *generatedColumns) unfinished() bool { return g != nil && len(g.keys) > 0 }

// fetch finishes the rows that it can.
func (g *generatedColumns) fetch(ctx context.Context, fetcher *line) error {
	if !g.unfinished() {
		return nil
	}
	if err := g.copy.begin(ctx); err != nil {
		return err
	}
	before, hidden := len(g.keys), false
	err := fetcher.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		now, err := readMark(ctx, conn)
		if err != nil {
			return err
		}
		maps.DeleteFunc(g.writers, func(low uint32, _ bool) bool { return now.snapshot.shows(now.snapshot.widen(low)) })
		hidden = len(g.writers) > 0
		if hidden {
			return nil
		}
		for keys := range slices.Chunk(slices.Collect(maps.Values(g.keys)), batchRows) {
			if err := g.fetchRows(ctx, conn, keys); err != nil {
				return err
			}
		}
		return nil
	})
	switch {
	case err != nil && !hasCode(err, lockNotAvailable):
		return changed("cannot fetch its generated columns: " + err.Error())
	case hidden || len(g.keys) < before:
		g.stalled = time.Time{}
	case g.stalled.IsZero():
		g.stalled = time.Now()
	case err != nil && time.Since(g.stalled) > fetchPatience:
		return errInTheWay
	case time.Since(g.stalled) > patience:
		return changed("its rows change faster than their generated columns can be fetched")
	}
	return nil
}

func (g *generatedColumns) fetchRows(ctx context.Context, conn *pgx.Conn, keys [][]types.Value) error {
	c := g.copy
	args := []any{pgx.QueryResultFormats{pgx.TextFormatCode}}
	for i, at := range g.key {
		texts := make([]string, len(keys))
		for j, key := range keys {
			texts[j] = c.rel.Columns[at].Type.Text(key[i], nil)
		}
		args = append(args, texts)
	}
	rows, _ := conn.Query(ctx, g.query, args...)
	defer rows.Close()
	for rows.Next() {
		if err := c.parseRow(rows.RawValues()); err != nil {
			return err
		}
		if err := g.finish(c.row); err != nil {
			return err
		}
	}
	return rows.Err()
}

// finish takes the generated columns of a row that has been fetched, if the copy has the rest of it.
func (g *generatedColumns) finish(fetched []types.Value) error {
	c := g.copy
	id, found, err := c.writer.Conflict([]uint32{c.rel.PrimaryKey().OID}, fetched)
	if err != nil || !found {
		return err
	}
	row := c.writer.Row(id, nil)
	for _, at := range g.outputs {
		row[at] = fetched[at]
	}
	if !slices.Equal(row, fetched) {
		return nil
	}
	delete(g.keys, g.keyText(row))
	return c.writer.Update(id, g.outputs, pick(row, g.outputs))
}
