package translate

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// copyRelations copies the source and the rivals, as far as the call has them, and returns the names of the copies.
func (c *call) copyRelations() (source, rivals ir.Name, err error) {
	if !c.Source.Given() {
		return source, rivals, nil
	}
	source = ir.Name{Schema: catalog.TempSchema, Name: c.Source.Name.Name}
	key, err := c.key()
	if err != nil {
		return source, rivals, err
	}
	isSearched := mayBeSearched(c.Args["geom_column"].String)
	isNeeded := func(column function.Column) bool {
		return (c.Func.GivesRows() && c.Wants(column.Name)) || isSearched(column)
	}
	err = c.copyRelation(&c.relation, source, isNeeded, key)
	if err != nil || !c.Rivals.Given() {
		return source, rivals, err
	}
	rivals = ir.Name{Schema: catalog.TempSchema, Name: c.Rivals.Name.Name}
	if rivals == source {
		rivals.Name = "pgknn_rivals"
	}
	return source, rivals, c.copyRelation(&c.rivals, rivals, mayBeSearched(c.RivalsColumn), nil)
}

// mayBeSearched returns a test of the columns that a search may choose. named is empty unless the call says which.
func mayBeSearched(named string) func(function.Column) bool {
	return func(column function.Column) bool {
		return column.Type != types.Text && (named == "" || named == column.Name)
	}
}

// copyRelation makes a temporary table of the columns that are needed, with NULL for the others, in the order of key.
func (c *call) copyRelation(r *relation, name ir.Name, isNeeded func(function.Column) bool, key []string) (err error) {
	store := c.Store
	table := &catalog.Relation{Schema: name.Schema, Name: name.Name, Kind: catalog.Table}
	list := make([]string, len(r.columns))
	for i, column := range r.columns {
		table.Columns = append(table.Columns, catalog.Column{Name: column.Name, Type: column.Type, Mod: types.NoMod})
		list[i] = "NULL"
		if !isNeeded(column) {
			continue
		}
		if column.Type.IsShape() {
			table.Columns[i].Mod = r.fields[i].Mod // which has the SRID, even if there are no rows
		}
		if list[i], err = c.copied(r, i); err != nil {
			return err
		}
	}
	if _, err := store.Statement(c.Env.Context, storage.WritesTemporary); err != nil {
		return err
	}
	if err := store.Define(table); err != nil || c.dry {
		return err
	}
	if r.name.OfCTE && c.WithWrites {
		return errWritingWith
	}
	text := c.withFor(r.name.OfCTE) + " " + r.sourceQuery(strings.Join(list, ", "))
	if key != nil {
		text += " ORDER BY " + strings.Join(key, ", ")
	}
	fetched, err := c.Link.Fetch(text, c.args, nil, false)
	if err != nil {
		return err
	}
	return c.fill(table, fetched)
}

// fill stores the rows of a copy, which have come as text.
func (c *call) fill(table *catalog.Relation, fetched []relay.Row) error {
	w, err := c.Store.Write(table.OID)
	if err != nil {
		return err
	}
	columns := make([][]types.Value, len(table.Columns))
	for rows := range slices.Chunk(fetched, 1024) {
		for i := range columns {
			columns[i] = columns[i][:0]
		}
		for _, row := range rows {
			for i, text := range row.Values() {
				v := types.Null
				if text != nil {
					v, err = table.Columns[i].Type.Parse(string(text), nil)
				}
				if err != nil {
					return err
				}
				columns[i] = append(columns[i], v)
			}
		}
		if err := w.Insert(columns, len(rows)); err != nil {
			return err
		}
	}
	return w.Finish()
}

// copied returns a column of a relation in a form whose text the session reads back as the same value.
// Outside the ISO style a time's zone is printed as an abbreviation, which may also be another zone's.
func (c *call) copied(r *relation, i int) (string, error) {
	switch r.fields[i].Type {
	case pgtype.TimestamptzOID:
		return "pg_catalog.to_json(" + sourceColumn(i) + ") OPERATOR(pg_catalog.#>>) '{}'", nil
	case pgtype.TimestamptzArrayOID, pgtype.TstzrangeOID, pgtype.TstzrangeArrayOID, pgtype.TstzmultirangeOID, pgtype.TstzmultirangeArrayOID:
		if !strings.HasPrefix(c.Facts.DateStyle, "ISO") {
			return "", pgerr.Unsupported("copying column %q for %s() under a DateStyle other than ISO", r.columns[i].Name, c.Func.Name)
		}
	}
	return sourceColumn(i), nil
}
