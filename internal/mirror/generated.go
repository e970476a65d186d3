package mirror

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// generator has the upstream compute a table's generated columns, which the stream
// leaves out. Their expressions are immutable, so this gives what it stored.
type generator struct {
	g   *generation
	rel *catalog.Relation
	// query computes the columns at outputs from those at inputs.
	query           string
	inputs, outputs []int
	// needsPath is set once a function has not found a name in its body in pg_catalog alone.
	needsPath bool
}

func newGenerator(g *generation, d *definition, rel *catalog.Relation) *generator {
	c := &generator{g: g, rel: rel}
	var results, arrays, aliases, casts []string
	for i, column := range d.Columns {
		if column.Generated != "" {
			c.outputs, results = append(c.outputs, i), append(results, fmt.Sprintf("(%s)::%s", column.Generated, column.Declared))
		}
	}
	for i, column := range d.Columns {
		// This finds the columns that are read, and perhaps some more.
		if column.Generated != "" || !strings.Contains(strings.Join(results, ""), strings.ReplaceAll(column.Name, `"`, `""`)) {
			continue
		}
		c.inputs = append(c.inputs, i)
		arrays, aliases = append(arrays, fmt.Sprintf(", pg_catalog.unnest($%d::text[])", len(c.inputs)+1)), append(aliases, fmt.Sprintf(", c%d", i))
		collate := ""
		if column.Collation != "" {
			collate = " COLLATE " + column.Collation
		}
		casts = append(casts, fmt.Sprintf("c%d::%s%s AS %s", i, column.Declared, collate, pgx.Identifier{column.Name}.Sanitize()))
	}
	c.query = fmt.Sprintf("SELECT given.place, computed.* FROM ROWS FROM (generate_series(0, $1::int - 1)%s) given(place%s), LATERAL (SELECT %s FROM (SELECT %s) typed) computed",
		strings.Join(arrays, ""), strings.Join(aliases, ""), strings.Join(results, ", "), strings.Join(casts, ", "))
	return c
}

// try computes the columns of a loaded table's first row. If that fails, so would
// each change to the table, and each would load all the tables again.
func (c *generator) try(ctx context.Context, table *storage.Table) error {
	ids, _ := table.Scan(0, make([]storage.RowID, 1))
	if len(ids) == 0 || len(c.outputs) == 0 {
		return nil
	}
	row := make([]types.Value, len(c.rel.Columns))
	for i := range row {
		row[i] = table.Value(i, ids[0])
	}
	return c.fill(ctx, [][]types.Value{row})
}

// fill sets the generated columns of some rows.
func (c *generator) fill(ctx context.Context, rows [][]types.Value) error {
	if !c.needsPath {
		err := c.ask(ctx, rows)
		const nameOrAccessClass = "42"
		if fault, ok := errors.AsType[*pgconn.PgError](err); !ok || !strings.HasPrefix(fault.Code, nameOrAccessClass) {
			return err
		}
		c.needsPath = true
	}
	return pgx.BeginFunc(ctx, c.g.reader, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SELECT set_config('search_path', 'pg_catalog, ' || $1, true)", c.g.searchPath); err != nil {
			return err
		}
		return c.ask(ctx, rows)
	})
}

func (c *generator) ask(ctx context.Context, rows [][]types.Value) error {
	args := []any{pgx.QueryResultFormats{pgx.TextFormatCode}, len(rows)}
	for _, at := range c.inputs {
		texts := make([]*string, len(rows))
		for i, row := range rows {
			if !row[at].IsNull() {
				texts[i] = new(c.rel.Columns[at].Type.Text(row[at], nil))
			}
		}
		args = append(args, texts)
	}
	computed, _ := c.g.reader.Query(ctx, c.query, args...)
	defer computed.Close()
	for computed.Next() {
		raw := computed.RawValues()
		place, err := strconv.Atoi(string(raw[0]))
		for i := 0; i < len(c.outputs) && err == nil; i++ {
			rows[place][c.outputs[i]], err = parse(&c.rel.Columns[c.outputs[i]], raw[i+1])
		}
		if err != nil {
			return err
		}
	}
	return computed.Err()
}
