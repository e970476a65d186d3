package mirror

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// tableCopy changes the rows of one table.
type tableCopy struct {
	*generator
	def *definition
	// writer has the changes since the last commit, or is nil.
	writer  *storage.Writer
	row     []types.Value
	columns [][]types.Value // row, as a batch

	// incomplete has the rows whose generated columns are yet to be computed.
	incomplete map[storage.RowID]bool

	// twins lists, in a table with no key, the rows that have each set of values.
	// It is made when first needed, and is good while the table's End is twinsEnd.
	twins    map[uint64][]storage.RowID
	twinsEnd storage.RowID
}

func newTableCopy(g *generation, d *definition, rel *catalog.Relation) *tableCopy {
	c := &tableCopy{generator: newGenerator(g, d, rel), def: d, row: make([]types.Value, len(rel.Columns))}
	for i := range c.row {
		c.columns = append(c.columns, c.row[i:i+1])
	}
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

// complete gives some rows their generated columns.
func (c *tableCopy) complete(ctx context.Context, ids []storage.RowID) error {
	rows := make([][]types.Value, len(ids))
	for i, id := range ids {
		rows[i] = c.writer.Row(id, nil)
	}
	err := c.fill(ctx, rows)
	for i := 0; i < len(ids) && err == nil; i++ {
		err = c.writer.Update(ids[i], c.outputs, pick(rows[i], c.outputs))
	}
	return err
}
