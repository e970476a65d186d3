package mirror

import (
	"context"
	"errors"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// tableCopy holds the rows of one table, in a DB of its own, so that it is loaded and fails alone.
// Its keeper uses it until the applier has adopted it.
type tableCopy struct {
	attempt *attempt // nil under Config.Refresh
	def     *definition
	rel     *catalog.Relation
	// table describes it. redescribed is set when a column goes Missing.
	table       Table
	redescribed bool
	// omitted marks the columns that it never has, and vital those that it cannot do without.
	omitted, vital []bool

	store *storage.Session
	// schemaOID is for the table's schema, if no other copy has brought that.
	schemaOID uint32
	// writer has the changes since the last commit, or is nil.
	writer  *storage.Writer
	row     []types.Value
	columns [][]types.Value // row, as a batch
	sources map[uint32]*source
	growth  growth

	// loadedIn is the snapshot of its load.
	loadedIn snapshot
	// backlog has the changes that came before it was adopted. The applier's lock guards these three.
	backlog       []change
	backlogGrowth growth
	adopted       bool

	generated *generatedColumns // nil unless some must be fetched

	// twins lists, in a table with no key, the rows that have each set of values.
	// It is made when first needed, and is good while the table's End is twinsEnd.
	twins    map[uint64][]storage.RowID
	twinsEnd storage.RowID
}

// newTableCopy returns a copy with no rows.
func newTableCopy(l *link, d *definition) (*tableCopy, error) {
	streamed, guard := l.config.Refresh == 0, l.db.Memory()
	db, err := storage.Open(storage.Options{Memory: guard})
	if err != nil {
		return nil, err
	}
	c := &tableCopy{def: d, table: d.table(streamed), store: db.NewSession(), sources: map[uint32]*source{}}
	c.rel, c.growth.guard, c.backlogGrowth.guard = c.table.Local, guard, guard
	c.row = make([]types.Value, len(c.rel.Columns))
	key := d.key()
	for i, column := range d.Columns {
		inKey := key != nil && slices.Contains(key.Columns, column.Number)
		c.columns = append(c.columns, c.row[i:i+1])
		c.omitted = append(c.omitted, c.table.Columns[i].Missing != "" && column.Generated != "")
		c.vital = append(c.vital, inKey || column.PostGIS)
	}
	if streamed {
		c.generated = newGeneratedColumns(c)
	}

	// The copies meet in one catalog, so their OIDs come from its DB.
	numbers := l.db.NewSession()
	c.rel.OID, c.schemaOID = numbers.NewOID(), numbers.NewOID()
	for i := range c.rel.Indexes {
		c.rel.Indexes[i].OID = numbers.NewOID()
	}
	before, err := c.store.Statement(context.Background(), storage.Writes)
	if err != nil {
		return nil, err
	}
	if _, found := before.Catalog().Schema(c.rel.Schema); !found {
		if err := c.store.CreateSchema(c.rel.Schema); err != nil {
			return nil, err
		}
	}
	if err := c.store.Define(c.rel); err != nil {
		return nil, err
	}
	return c, c.store.Commit()
}

// addTo returns a snapshot with the copy's committed rows, in place of any that it had.
func (c *tableCopy) addTo(rows *storage.Snapshot) *storage.Snapshot {
	if _, found := rows.Catalog().Schema(c.rel.Schema); !found {
		rows = rows.WithSchema(catalog.Schema{OID: c.schemaOID, Name: c.rel.Schema})
	}
	return c.addTypesTo(rows).With(c.store.Snapshot().Table(c.rel.OID))
}

// begin makes sure that there is a writer.
func (c *tableCopy) begin(ctx context.Context) (err error) {
	if c.writer != nil {
		return nil
	}
	if _, err := c.store.Statement(ctx, storage.Writes); err != nil {
		return err
	}
	if c.writer, err = c.store.Write(c.rel.OID); err != nil {
		return err
	}
	if c.writer.End() != c.twinsEnd { // storage has reclaimed dead rows, and numbered the rest afresh
		c.twins = nil
	}
	return nil
}

func (c *tableCopy) commit() error {
	w := c.writer
	if w == nil {
		return nil
	}
	c.writer, c.twinsEnd = nil, w.End()
	if err := w.Finish(); err != nil {
		return err
	}
	return c.store.Commit()
}

// failure gives an error of the copy's its remedy.
func (c *tableCopy) failure(err error) error {
	fault, _ := errors.AsType[*pgerr.Error](err)
	switch {
	case fault == nil:
	case fault.Code == pgerr.OutOfMemory:
		return pgerr.New(pgerr.OutOfMemory, "table %v does not fit in memory", c.def.name).
			WithHint("Raise --max-memory, or take the table out of --mirror.")
	case fault.Code == pgerr.UniqueViolation:
		return changed("its key has gone")
	}
	return err
}

// growth stops a table that grows a little before memory is full, so that the others still have room to change.
type growth struct {
	guard     *memory.Guard
	unchecked int
}

func (g *growth) add(bytes int) error {
	const step, shareToSpare = 1 << 20, 16
	g.unchecked += bytes
	if g.unchecked < step || g.guard == nil {
		return nil
	}
	g.unchecked = 0
	spare := g.guard.Limit() / shareToSpare
	return g.guard.Grow(max(spare, step))
}

// parse reads the upstream's text form of a column's value, which is nil for NULL. If pgknn
// cannot hold the value, as with an infinite interval, the column goes Missing.
func (c *tableCopy) parse(column int, text []byte) (types.Value, error) {
	if text == nil {
		return types.Null, nil
	}
	v, err := c.rel.Columns[column].Type.Parse(string(text), nil)
	switch {
	case err == nil:
		return v, nil
	case c.vital[column]:
		return types.Null, refusal("Change that value, or take the table out of --mirror.",
			"column %s has a value that pgknn cannot hold: %v", types.QuoteName(c.rel.Columns[column].Name), err)
	case c.table.Columns[column].Missing == "":
		c.table.Columns, c.redescribed = slices.Clone(c.table.Columns), true
		c.table.Columns[column].Missing = "it has a value that pgknn cannot hold"
	}
	return types.Null, nil
}

// change is a message of the stream that changes rows.
type change struct {
	xid uint32
	// relation describes the table or partition. It is nil for a truncation.
	relation *pglogrepl.RelationMessage
	message  pglogrepl.Message
	size     int
}

// apply makes one change. The copy is of no use after an error.
func (c *tableCopy) apply(ctx context.Context, next change) error {
	if err := c.begin(ctx); err != nil {
		return err
	}
	var old, fresh *pglogrepl.TupleData
	switch message := next.message.(type) {
	case *pglogrepl.TruncateMessage:
		return c.truncate(ctx, message.RelationIDs)
	case *pglogrepl.InsertMessage:
		fresh = message.Tuple
		if err := c.growth.add(next.size); err != nil {
			return err
		}
	case *pglogrepl.DeleteMessage:
		old = message.OldTuple
	case *pglogrepl.UpdateMessage:
		old, fresh = message.OldTuple, message.NewTuple
		if old == nil { // the key has not changed
			old = fresh
		}
	}
	s, err := c.source(next.relation)
	if err != nil {
		return err
	}
	return s.replace(old, fresh, next.xid)
}

func (c *tableCopy) truncate(ctx context.Context, oids []uint32) error {
	for _, p := range c.def.Parts {
		if !slices.Contains(oids, p.OID) {
			return changed("a partition has been truncated") // no row says which it is in
		}
	}
	c.writer, c.twins = nil, nil
	if c.generated != nil {
		clear(c.generated.keys)
	}
	if err := c.store.Truncate(c.rel.OID); err != nil {
		return err
	}
	return c.begin(ctx)
}

// source is a table or a partition, as the stream sends its rows.
type source struct {
	*tableCopy
	relation  *pglogrepl.RelationMessage
	positions []int // of each column of a tuple, in the copy
}

// source matches a description with the copy's columns. The stream gives one before a table's
// first change, and before its first after anything has touched its definition.
func (c *tableCopy) source(relation *pglogrepl.RelationMessage) (*source, error) {
	if s := c.sources[relation.RelationID]; s != nil && s.relation == relation {
		return s, nil
	}
	s := &source{tableCopy: c, relation: relation}
	for _, column := range relation.Columns {
		s.positions = append(s.positions, c.rel.ColumnNamed(column.Name))
	}
	reordered := relation.RelationID == c.def.OID && !slices.IsSorted(s.positions)
	if reordered || slices.Contains(s.positions, -1) {
		return nil, errChanged
	}
	for at, column := range c.def.Columns {
		sent := column.Generated == "" || (column.Generated == stored && c.def.sendsGenerated)
		if sent != slices.Contains(s.positions, at) {
			return nil, errChanged
		}
	}
	c.sources[relation.RelationID] = s
	return s, nil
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
			if s.row[at], err = s.parse(at, append([]byte{}, column.Data...)); err != nil {
				return nil, err
			}
		}
		if column.DataType != pglogrepl.TupleDataTypeToast {
			set = append(set, at)
		}
	}
	return set, nil
}

// replace puts a row in place of the one that old names. old is nil for an insertion, and next for a deletion.
func (s *source) replace(old, next *pglogrepl.TupleData, writer uint32) (err error) {
	id := s.writer.End()
	if old != nil {
		if id, err = s.take(old); err != nil {
			return err
		}
		s.generated.forget(id)
	}
	if next == nil {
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
	s.generated.expect(id, writer)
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
		return 0, changed("the copy lacks a row that the upstream changed")
	}
	return id, err
}
