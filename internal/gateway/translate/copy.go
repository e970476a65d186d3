package translate

import (
	"slices"
	"strconv"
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
	sourceCopy, err := c.defineCopy(&c.relation, source, isNeeded)
	if err != nil {
		return source, rivals, err
	}
	sourceCopy.order = key
	if !c.Rivals.Given() {
		return source, rivals, c.fetchCopies(sourceCopy)
	}
	rivals = ir.Name{Schema: catalog.TempSchema, Name: c.Rivals.Name.Name}
	if rivals == source {
		rivals.Name = "pgknn_rivals"
	}
	rivalsCopy, err := c.defineCopy(&c.rivals, rivals, mayBeSearched(c.RivalsColumn))
	if err != nil {
		return source, rivals, err
	}
	return source, rivals, c.fetchCopies(sourceCopy, rivalsCopy)
}

// mayBeSearched returns a test of the columns that a search may choose. named is empty unless the call says which.
func mayBeSearched(named string) func(function.Column) bool {
	return func(column function.Column) bool {
		return column.Type != types.Text && (named == "" || named == column.Name)
	}
}

// relationCopy is a temporary table that stands for a relation of the upstream's.
type relationCopy struct {
	of    *relation
	table *catalog.Relation
	// list has an expression for each column, and order the sort keys of the rows, if any.
	list, order []string
}

// defineCopy makes an empty copy, for the columns that are needed and NULL in the others.
func (c *call) defineCopy(r *relation, name ir.Name, isNeeded func(function.Column) bool) (_ *relationCopy, err error) {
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
			return nil, err
		}
	}
	if _, err := c.Store.Statement(c.Env.Context, storage.WritesTemporary); err != nil {
		return nil, err
	}
	return &relationCopy{of: r, table: table, list: list}, c.Store.Define(table)
}

// fetchCopies fills one or two copies by one statement, so that both are of one snapshot. Each
// has its own columns in the result, and the last column says whose row it is:
//
//	(SELECT a, b, NULL, 0 FROM source ORDER BY a) UNION ALL (SELECT NULL, NULL, c, 1 FROM rivals)
func (c *call) fetchCopies(copies ...*relationCopy) error {
	if c.dry {
		return nil
	}
	readsWith := slices.ContainsFunc(copies, func(rc *relationCopy) bool { return rc.of.name.OfCTE })
	if readsWith && c.WithWrites {
		return errWritingWith
	}
	offsets, width := make([]int, len(copies)), 0
	for i, rc := range copies {
		offsets[i] = width
		width += len(rc.list)
	}
	branches := make([]string, len(copies))
	for i, rc := range copies {
		list := append(slices.Repeat([]string{"NULL"}, width), strconv.Itoa(i))
		copy(list[offsets[i]:], rc.list)
		query := rc.of.sourceQuery(strings.Join(list, ", "))
		if rc.order != nil {
			query += " ORDER BY " + strings.Join(rc.order, ", ")
		}
		branches[i] = "(" + query + ")"
	}
	fetched, err := c.Link.Fetch(c.withFor(readsWith)+" "+strings.Join(branches, " UNION ALL "), c.args, nil, false)
	if err != nil {
		return err
	}
	rowsOf := make([][]relay.Row, len(copies))
	for _, row := range fetched {
		i := row.Values()[width][0] - '0'
		rowsOf[i] = append(rowsOf[i], row)
	}
	for i, rc := range copies {
		if err := c.fill(rc.table, rowsOf[i], offsets[i]); err != nil {
			return err
		}
	}
	return nil
}

// fill stores the rows of a copy, whose values have come as text in the columns from offset on.
func (c *call) fill(table *catalog.Relation, fetched []relay.Row, offset int) error {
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
			for i, text := range row.Values()[offset:][:len(columns)] {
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
