package session

import (
	"context"
	"errors"
	"io"
	"strconv"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/wire"
)

// localName is the user and the database of a session within the process.
const localName = "pgknn"

// Result is what one statement gave.
type Result struct {
	Columns []catalog.Column // nil if the statement returns no rows
	Rows    [][]types.Value
	Tag     string
	Notices []*pgerr.Error
	Format  *types.Format // in which to print the values
}

// collector is the output that keeps Results.
type collector struct {
	format  *types.Format
	current Result
	results []Result
}

func (c *collector) describe(h *engine.Heading, _ wire.Formats) { c.current.Columns = columnsOf(h) }
func (c *collector) Empty()                                     {}
func (c *collector) Notice(_ string, e *pgerr.Error) {
	c.current.Notices = append(c.current.Notices, e)
}

func (c *collector) rows(h *engine.Heading, _ wire.Formats, cols [][]types.Value, from, to int) error {
	for i := from; i < to; i++ {
		row := make([]types.Value, len(h.Types))
		for j := range row {
			row[j] = cols[j][i]
		}
		c.current.Rows = append(c.current.Rows, row)
	}
	return nil
}

func (c *collector) Complete(tag string, rows int64) {
	if rows != noCount {
		tag += " " + strconv.FormatInt(rows, 10)
	}
	c.current.Tag, c.current.Format = tag, new(*c.format)
	c.results, c.current = append(c.results, c.current), Result{}
}

func (e *Engine) localSession(ctx context.Context) (*Session, *collector) {
	s := e.newSession(ctx, localName, localName)
	out := &collector{format: &s.env.Format}
	s.out = out
	return s, out
}

// Run runs a text in a session of its own, as a client's simple query. It returns
// the results of the statements that succeeded, and any error as a *pgerr.Error.
func (e *Engine) Run(ctx context.Context, text string) ([]Result, error) {
	s, out := e.localSession(ctx)
	defer s.Close()
	if err := s.Query(text); err != nil {
		return out.results, s.Fail(err)
	}
	return out.results, nil
}

// Table describes a table to load.
type Table struct {
	Name    string
	Columns []catalog.Column // their Name, Type and Mod
	Key     string           // the column that is the primary key, or ""
	Replace bool             // a table of that name is dropped first
	Refill  bool             // a table of that name has these columns, and only its rows are replaced
	// Source, if set, is called after the last row. Its result is committed with the rows.
	Source func() catalog.Source
}

// Load creates a table and fills it, in one transaction, from batches of columns.
// next ends them with io.EOF, and may reuse its slices.
func (e *Engine) Load(ctx context.Context, t Table, next func() ([][]types.Value, error)) (rows int64, err error) {
	s, _ := e.localSession(ctx)
	defer s.Close()
	s.enter()
	name := ir.Name{Schema: catalog.PublicSchema, Name: t.Name}
	create := &ir.CreateTable{Name: name}
	for _, c := range t.Columns {
		c.NotNull = c.NotNull || c.Name == t.Key
		create.Columns = append(create.Columns, ir.ColumnDef{Column: c})
	}
	if t.Key != "" {
		create.Keys = []ir.Key{{Columns: []string{t.Key}, Primary: true}}
	}
	steps := []ir.Definition{create}
	if t.Replace {
		steps = []ir.Definition{&ir.Drop{Kind: ir.TableObject, Names: []ir.Name{name}, IfExists: true}, create}
	}
	if t.Refill {
		stored := s.store.Snapshot().Catalog().Lookup(name.Schema, name.Name, nil)
		steps = []ir.Definition{&ir.Truncate{Tables: []*catalog.Relation{stored}}}
	}
	for _, def := range steps {
		if _, err := s.snapshot(storage.Writes, def.Tag()); err != nil {
			return 0, err
		}
		if _, err := s.define(def, nil); err != nil {
			return 0, err
		}
	}
	rows, err = s.fill(s.store.Snapshot().Catalog().Resolve(name.Schema, name.Name, nil), func() ([][]types.Value, int, error) {
		for {
			switch cols, err := next(); {
			case errors.Is(err, io.EOF):
				return nil, 0, nil
			case err != nil:
				return nil, 0, err
			case len(cols) > 0 && len(cols[0]) > 0:
				return cols, len(cols[0]), nil
			}
		}
	})
	if err != nil {
		return 0, err
	}
	if t.Source != nil {
		loaded := s.store.Snapshot().Catalog().Lookup(name.Schema, name.Name, nil).Clone()
		loaded.Source = t.Source()
		if err := s.store.Define(loaded); err != nil {
			return 0, err
		}
	}
	return rows, s.Sync()
}

// TableSize is a table's name, with its schema unless that is public, and its number of rows.
type TableSize struct {
	Name string
	Rows int
}

// Tables lists the stored tables, oldest first.
func (e *Engine) Tables() (tables []TableSize) {
	store := e.db.NewSession()
	defer store.Close()
	snap := store.Snapshot()
	for _, r := range snap.Catalog().Relations() {
		if r.Kind != catalog.Table || r.Rows != nil {
			continue
		}
		name := r.Name
		if r.Schema != catalog.PublicSchema {
			name = r.Schema + "." + name
		}
		tables = append(tables, TableSize{name, snap.Table(r.OID).Len()})
	}
	return tables
}
