package translate

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// copySource makes a temporary table of the columns that are needed, with NULL for the others.
func (c *call) copySource() (err error) {
	store := c.Store
	table := &catalog.Relation{Schema: catalog.TempSchema, Name: c.Source.Name, Kind: catalog.Table}
	list, named := make([]string, len(c.columns)), c.Args["geom_column"]
	for i, column := range c.columns {
		table.Columns = append(table.Columns, catalog.Column{Name: column.Name, Type: column.Type, Mod: types.NoMod})
		list[i] = "NULL"
		if (c.Func.GivesRows() && c.Wants(column.Name)) || (column.Type != types.Text && (!named.IsString || named.String == column.Name)) {
			if list[i], err = c.copied(i); err != nil {
				return err
			}
		}
	}
	if _, err := store.Statement(c.Env.Context, storage.WritesTemporary); err != nil {
		return err
	}
	if err := store.Define(table); err != nil || c.dry {
		return err
	}
	if c.OfCTE && c.WithWrites {
		return errWritingWith
	}
	key, err := c.key()
	if err != nil {
		return err
	}
	text := c.withFor(c.OfCTE) + " " + c.sourceQuery(strings.Join(list, ", "))
	if key != nil {
		text += " ORDER BY " + strings.Join(key, ", ")
	}
	fetched, err := c.Link.Fetch(text, c.args, nil, false)
	if err != nil {
		return err
	}
	return c.fill(table, fetched)
}

// fill stores the source's rows, which have come as text.
func (c *call) fill(table *catalog.Relation, fetched []relay.Row) error {
	w, err := c.Store.Write(table.OID)
	if err != nil {
		return err
	}
	columns := make([][]types.Value, len(c.columns))
	for rows := range slices.Chunk(fetched, 1024) {
		for i := range columns {
			columns[i] = columns[i][:0]
		}
		for _, row := range rows {
			for i, text := range row.Values() {
				v := types.Null
				if text != nil {
					v, err = c.columns[i].Type.Parse(string(text), nil)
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

// copied returns a column of the source in a form whose text the session reads back as the same value.
// Outside the ISO style a time's zone is printed as an abbreviation, which may also be another zone's.
func (c *call) copied(i int) (string, error) {
	switch c.fields[i].Type {
	case pgtype.TimestamptzOID:
		return "pg_catalog.to_json(" + sourceColumn(i) + ") OPERATOR(pg_catalog.#>>) '{}'", nil
	case pgtype.TimestamptzArrayOID, pgtype.TstzrangeOID, pgtype.TstzrangeArrayOID, pgtype.TstzmultirangeOID, pgtype.TstzmultirangeArrayOID:
		if !strings.HasPrefix(c.Facts.DateStyle, "ISO") {
			return "", pgerr.Unsupported("copying column %q for %s() under a DateStyle other than ISO", c.columns[i].Name, c.Func.Name)
		}
	}
	return sourceColumn(i), nil
}
