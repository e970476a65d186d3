package mirror

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// tableCopy changes the rows of one table.
type tableCopy struct {
	g   *generation
	def *definition
	rel *catalog.Relation
	// writer has the changes since the last commit, or is nil.
	writer  *storage.Writer
	row     []types.Value
	columns [][]types.Value // row, as a batch

	// The stream leaves out generated columns. generate is the query that computes
	// those at outputs from those at inputs, for the rows that are incomplete.
	generate        string
	inputs, outputs []int
	incomplete      map[storage.RowID]bool

	// twins lists, in a table with no key, the rows that have each set of values.
	// It is made when first needed, and is good while the table's End is twinsEnd.
	twins    map[uint64][]storage.RowID
	twinsEnd storage.RowID
}

func newTableCopy(g *generation, d *definition, rel *catalog.Relation) *tableCopy {
	c := &tableCopy{g: g, def: d, rel: rel, row: make([]types.Value, len(rel.Columns))}
	var results, arrays, aliases, casts []string
	for i, column := range d.Columns {
		c.columns = append(c.columns, c.row[i:i+1])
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
		arrays, aliases = append(arrays, fmt.Sprintf(", unnest($%d::text[])", len(c.inputs)+1)), append(aliases, fmt.Sprintf(", c%d", i))
		collate := ""
		if column.Collation != "" {
			collate = " COLLATE " + column.Collation
		}
		casts = append(casts, fmt.Sprintf("c%d::%s%s AS %s", i, column.Declared, collate, pgx.Identifier{column.Name}.Sanitize()))
	}
	c.generate = fmt.Sprintf("SELECT given.place, computed.* FROM ROWS FROM (generate_series(0, $1::int - 1)%s) given(place%s), LATERAL (SELECT %s FROM (SELECT %s) typed) computed",
		strings.Join(arrays, ""), strings.Join(aliases, ""), strings.Join(results, ", "), strings.Join(casts, ", "))
	return c
}

// read puts a tuple in s.row, and returns the positions that it has set. It leaves
// out a large value that an update did not change, which the stream does not send.
func (s *source) read(tuple *pglogrepl.TupleData) (set []int, err error) {
	clear(s.row)
	if len(tuple.Columns) != len(s.positions) {
		return nil, errChanged
	}
	for i, column := range tuple.Columns {
		at := s.positions[i]
		if column.DataType == pglogrepl.TupleDataTypeText {
			if s.row[at], err = parse(&s.rel.Columns[at], append([]byte{}, column.Data...)); err != nil {
				return nil, fmt.Errorf("table %v: %w", s.def.name, err)
			}
		}
		if column.DataType != pglogrepl.TupleDataTypeToast {
			set = append(set, at)
		}
	}
	return set, nil
}

// change replaces the row that old names by another. old is nil for an insertion,
// and next for a deletion. s is nil for a table that is not copied.
func (s *source) change(old, next *pglogrepl.TupleData) (err error) {
	if s == nil {
		return nil
	}
	if s.writer == nil {
		if s.writer, err = s.g.store.Write(s.rel.OID); err != nil {
			return err
		}
		if s.writer.End() != s.twinsEnd { // storage has reclaimed dead rows, and numbered the rest afresh
			s.twins = nil
		}
	}
	id := s.writer.End()
	if old != nil {
		if id, err = s.take(old); err != nil {
			return err
		}
	}
	if next == nil {
		delete(s.incomplete, id)
		_, err := s.writer.Delete(id)
		return err
	}
	set, err := s.read(next)
	if err != nil {
		return err
	}
	if old == nil {
		err = s.writer.Insert(s.columns, 1)
	} else {
		err = s.writer.Update(id, set, pick(s.row, set))
	}
	if err != nil {
		return err
	}
	if s.twins != nil {
		s.addTwin(id)
	}
	if len(s.outputs) > 0 {
		if s.incomplete == nil {
			s.incomplete = map[storage.RowID]bool{}
		}
		s.incomplete[id] = true
	}
	return nil
}

func pick(row []types.Value, positions []int) []types.Value {
	values := make([]types.Value, len(positions))
	for i, at := range positions {
		values[i] = row[at]
	}
	return values
}

// take finds the row that a tuple names.
func (s *source) take(old *pglogrepl.TupleData) (id storage.RowID, err error) {
	if _, err := s.read(old); err != nil {
		return 0, err
	}
	var found bool
	if key := s.rel.PrimaryKey(); key != nil {
		id, found, err = s.writer.Conflict([]uint32{key.OID}, s.row)
	} else {
		id, found = s.takeTwin()
	}
	if err == nil && !found {
		return 0, fmt.Errorf("table %v lacks a row that the upstream changed: %w", s.def.name, errChanged)
	}
	return id, err
}

// finish completes the changes, and makes them part of the transaction.
func (c *tableCopy) finish(ctx context.Context) error {
	if c.writer == nil {
		return nil
	}
	for ids := range slices.Chunk(slices.Sorted(maps.Keys(c.incomplete)), batchRows) {
		if err := c.complete(ctx, ids); err != nil {
			return fmt.Errorf("computing the generated columns of %v: %w", c.def.name, err)
		}
	}
	w := c.writer
	c.writer, c.incomplete, c.twinsEnd = nil, nil, w.End()
	return w.Finish()
}

// complete has the upstream compute some rows' generated columns. Their expressions
// are immutable, so this gives what it stored.
func (c *tableCopy) complete(ctx context.Context, ids []storage.RowID) error {
	texts := make([][]*string, len(c.inputs))
	for _, id := range ids {
		row := c.writer.Row(id, c.row[:0])
		for i, at := range c.inputs {
			var text *string
			if !row[at].IsNull() {
				text = new(c.rel.Columns[at].Type.Text(row[at], nil))
			}
			texts[i] = append(texts[i], text)
		}
	}
	args := []any{pgx.QueryResultFormats{pgx.TextFormatCode}, len(ids)}
	for _, list := range texts {
		args = append(args, list)
	}
	rows, err := c.g.reader.Query(ctx, c.generate, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	values := make([]types.Value, len(c.outputs))
	for err == nil && rows.Next() {
		var place int
		raw := rows.RawValues()
		place, err = strconv.Atoi(string(raw[0]))
		for i := 0; i < len(values) && err == nil; i++ {
			values[i], err = parse(&c.rel.Columns[c.outputs[i]], raw[i+1])
		}
		if err == nil {
			err = c.writer.Update(ids[place], c.outputs, values)
		}
	}
	return cmp.Or(err, rows.Err())
}
