package mirror

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/types"
)

// batchRows is how many rows are stored, or asked for, at a time.
const batchRows = 1024

const beginSnapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

// loadAlone fills a copy in a transaction of its own, and returns that transaction's snapshot.
func (l *link) loadAlone(ctx context.Context, conn *pgx.Conn, c *tableCopy) (taken mark, err error) {
	// The lock comes before the snapshot: to one that is older than a rewrite, the table looks empty.
	if _, err := conn.Exec(ctx, beginSnapshot+"; LOCK "+c.def.name.quoted()+" IN ACCESS SHARE MODE"); err != nil {
		return taken, err
	}
	if taken, err = readMark(ctx, conn); err != nil {
		return taken, err
	}
	now, err := l.describe(ctx, conn, []tableName{c.def.name})
	if err != nil {
		return taken, err
	}
	if now[0].fingerprint != c.def.fingerprint {
		return taken, errChanged
	}
	if err := c.load(ctx, conn); err != nil {
		return taken, err
	}
	_, err = conn.Exec(ctx, "COMMIT")
	return taken, err
}

// readMark returns the connection's snapshot, and a position after it.
func readMark(ctx context.Context, conn *pgx.Conn) (m mark, err error) {
	var text string
	var position int64
	if err := conn.QueryRow(ctx, "SELECT "+SnapshotSQL+", "+PositionSQL).Scan(&text, &position); err != nil {
		return m, err
	}
	m.position = lsn(position)
	m.snapshot, err = parseSnapshot(text)
	return m, err
}

// selectList returns the table's columns as a query gives them, with NULL for those that a copy never has.
func (c *tableCopy) selectList() string {
	var list []string
	for i, column := range c.rel.Columns {
		if c.omitted[i] {
			list = append(list, "NULL")
		} else {
			list = append(list, pgx.Identifier{"t", column.Name}.Sanitize())
		}
	}
	return strings.Join(list, ", ")
}

// load fills the copy with the rows that conn sees.
func (c *tableCopy) load(ctx context.Context, conn *pgx.Conn) error {
	if err := c.begin(ctx); err != nil {
		return err
	}
	columns := make([][]types.Value, len(c.rel.Columns))
	for i := range columns {
		columns[i] = make([]types.Value, batchRows)
	}
	query := "SELECT " + c.selectList() + " FROM " + c.def.name.quoted() + " t"
	rows := conn.PgConn().ExecParams(ctx, query, nil, nil, nil, nil)
	var err error
	n := 0
	for err == nil && rows.NextRow() {
		err = cmp.Or(c.growth.add(rowSize(rows.Values())), c.parseRow(rows.Values()))
		for i, v := range c.row {
			columns[i][n] = v
		}
		n++
		if n == batchRows && err == nil {
			n, err = 0, c.writer.Insert(columns, n)
		}
	}
	if err != nil {
		_ = conn.PgConn().CancelRequest(ctx) // or the rest of the rows would have to be read
	}
	if _, failed := rows.Close(); err == nil {
		err = failed
	}
	if err == nil {
		err = c.writer.Insert(columns, n)
	}
	if err == nil {
		err = c.commit()
	}
	if err != nil {
		return c.failure(fmt.Errorf("copying table %v: %w", c.def.name, err))
	}
	return nil
}

func rowSize(texts [][]byte) (bytes int) {
	for _, text := range texts {
		bytes += len(text)
	}
	return bytes
}

// parseRow reads the text forms of all of a row's values into c.row.
func (c *tableCopy) parseRow(texts [][]byte) (err error) {
	for i := 0; i < len(texts) && err == nil; i++ {
		c.row[i], err = c.parse(i, texts[i])
	}
	return err
}
