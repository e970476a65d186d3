package gateway

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// A call is shipped in three steps. The upstream computes its arguments: once,
// or for each row that they read. The search runs here, on the mirror or on a
// temporary copy of its source. Its rows go back as one jsonb parameter, an object
// with an array of rows under the key of each set of arguments, and values as text.

// variable returns the names of the arguments that the upstream computes.
func (c *call) variable() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.Args)), func(name string) bool {
		return (name == "geom_column" || name == "metric") && c.Args[name].IsString
	})
}

func (c *call) hasSubquery() bool {
	return slices.ContainsFunc(c.variable(), func(name string) bool { return c.Args[name].Query })
}

// alone returns the call as a statement of its own, with a parameter for each of some arguments.
func (c *call) alone(source ir.Name, variable []string) *statement {
	var list []string
	if source.Name != "" {
		list = append(list, types.QuoteLiteral(sql.Quote(source)))
	}
	for i, name := range variable {
		list = append(list, fmt.Sprintf("%s => $%d", name, i+1))
	}
	for _, name := range []string{"geom_column", "metric"} {
		if a := c.Args[name]; a.IsString {
			list = append(list, name+" => "+types.QuoteLiteral(a.String))
		}
	}
	text := fmt.Sprintf("SELECT * FROM %s(%s)", c.Function, strings.Join(list, ", "))
	return &statement{text: text, shape: &c.ledger.other, own: true, search: true, prepared: true}
}

// onMirror returns the call on its mirrored source, or nil if the session may not read that now.
func (c *call) onMirror(variable []string, rewritable bool) (*statement, *storage.Snapshot) {
	if c.OfCTE {
		return nil, nil
	}
	st := c.alone(c.Source, variable)
	st.rewritable = rewritable
	v, err := c.route(st)
	if err != nil {
		c.failure = err
	}
	if !v.here || (c.Rows && len(st.compiled.columns) <= len(c.fields)) ||
		(c.Rows && !sameResult(&answer{fields: c.fields}, &answer{fields: st.compiled.description.fields[:len(c.fields)]})) {
		return nil, nil
	}
	return st, v.snap
}

func (c *call) mirrorServes() bool {
	st, _ := c.onMirror(c.variable(), true)
	return st != nil
}

// typed returns an argument with the type that the function gives a parameter or a string.
func (c *call) typed(name string) string {
	a, cast := c.Args[name], "double precision"
	switch name {
	case "k":
		cast = "bigint"
		if a.IsString {
			return a.SQL
		}
	case "algorithm", "geom_column", "metric":
		return a.SQL
	case "target", "route":
		shape, _, err := c.ShapeColumn(c.columns)
		if err != nil || a.IsString || c.columns[shape].Type == types.Point {
			return a.SQL
		}
		if t := c.columns[shape].Type; t.Elem != nil {
			cast = "double precision[]"
		} else {
			cast = c.postGIS(t.Name)
		}
	}
	if !a.Untyped {
		return a.SQL
	}
	return a.SQL + "::" + cast
}

func (c *call) ship() (string, error) {
	_, hasTarget := c.Args["target"]
	switch {
	case c.failure != nil:
		return "", c.failure
	case !c.TakesParams:
		return "", pgerr.Unsupported("%s() in this kind of statement, through a gateway,", c.Function).
			WithHint("Keep its rows with CREATE TEMPORARY TABLE AS, and use that table.")
	case c.facts == nil || !isUnicode(c.history.encoding) || c.view.Dialect.Encoding != "UTF8":
		return "", pgerr.Unsupported("%s() in an encoding other than UTF8, through a gateway,", c.Function)
	}
	variable := c.variable()
	var computed []string
	for _, name := range variable {
		computed = append(computed, c.typed(name)+"::pg_catalog.text")
	}
	key := "''"
	if c.From != "" {
		key = "pg_catalog.encode(pg_catalog.sha256(pg_catalog.textsend(ROW(" + strings.Join(computed, ", ") + ")::pg_catalog.text)), 'base64')"
	}
	var sets [][]types.Value
	if !c.dry {
		var err error
		if sets, err = c.computeArguments(append(slices.Clip(computed), key)); err != nil {
			return "", err
		}
	}
	// The second argument of knn_cost is its target if it is not a number.
	if at := slices.Index(variable, "k"); c.Function == "knn_cost" && at >= 0 && !hasTarget && len(sets) > 0 && !sets[0][at].IsNull() {
		if _, err := strconv.ParseFloat(sets[0][at].Str(), 64); err != nil {
			variable[at] = "target"
		}
	}
	defer c.engine.store.Rollback()
	st, snap, err := c.locally(variable)
	if err != nil {
		return "", err
	}
	positions, list, err := c.selectList(st.compiled)
	if err != nil {
		return "", err
	}
	found, err := c.search(st, snap, sets, positions)
	if err != nil {
		return "", err
	}
	if c.dry {
		c.args.types = append(c.args.types, types.JSONB.OID)
	} else {
		c.args = c.args.with(types.JSONB.OID, found)
	}
	// The arguments stay in the statement, where they give parameters their types.
	rows := fmt.Sprintf("$%d OPERATOR(pg_catalog.->) %s::pg_catalog.text", len(c.args.types), key)
	condition := "true OR ROW(" + strings.Join(computed, ", ") + ") IS NULL"
	if c.From != "" {
		// An outer join may add a row of NULLs, which finds nothing if it leaves out what a
		// call cannot do without. Any other arguments that were not foreseen must fail.
		required := []string{"0"}
		for i, name := range variable {
			if name == "target" || name == "route" || (name == "max_distance" && c.Function == "corridor") {
				required = append(required, computed[i])
			}
		}
		rows = fmt.Sprintf("coalesce(%s, CASE WHEN pg_catalog.num_nulls(%s) OPERATOR(pg_catalog.=) 0 THEN pg_catalog.to_jsonb(pg_catalog.concat("+
			"'the arguments of %s() changed while the statement ran: ', %s)::integer) END)", rows, strings.Join(required, ", "), c.Function, key)
	}
	return fmt.Sprintf("SELECT %s FROM pg_catalog.jsonb_array_elements(%s) pgknn_rows(pgknn_row) WHERE %s", list, rows, condition), nil
}

var errWritingWith = pgerr.Unsupported("a search that reads a WITH query, beside one that changes a table, through a gateway,")

// computeArguments returns each set of values that the call is made with.
func (c *call) computeArguments(list []string) ([][]types.Value, error) {
	readsTables := c.From != "" || c.hasSubquery()
	if readsTables && c.WithWrites {
		return nil, errWritingWith
	}
	// Constants and parameters call nothing that could change the session.
	plain := !slices.ContainsFunc(c.variable(), func(name string) bool { return !c.Args[name].Constant })
	a, err := c.fetch(c.withFor(readsTables)+" SELECT DISTINCT "+strings.Join(list, ", ")+c.From, c.args, plain)
	if err != nil {
		return nil, err
	}
	return a.rows, nil
}

// locally returns the call, compiled on the mirror or else on a copy of its
// source. The copy lasts until the store is rolled back.
func (c *call) locally(variable []string) (st *statement, snap *storage.Snapshot, err error) {
	if !c.dry {
		if st, snap = c.onMirror(variable, false); st != nil || c.failure != nil {
			return st, snap, c.failure
		}
	}
	source := ir.Name{}
	if c.Source.Name != "" {
		source = ir.Name{Schema: catalog.TempSchema, Name: c.Source.Name}
		if err := c.copySource(); err != nil {
			return nil, nil, err
		}
	}
	st, snap = c.alone(source, variable), c.engine.store.Snapshot()
	return st, snap, c.compile(st, c.view, snap).err
}

// copySource makes a temporary table of the columns that are needed, with NULL for the others.
func (c *call) copySource() (err error) {
	store := c.engine.store
	table := &catalog.Relation{Schema: catalog.TempSchema, Name: c.Source.Name, Kind: catalog.Table}
	list, named := make([]string, len(c.columns)), c.Args["geom_column"]
	for i, column := range c.columns {
		table.Columns = append(table.Columns, catalog.Column{Name: column.Name, Type: column.Type, Mod: types.NoMod})
		list[i] = "NULL"
		if (c.Rows && c.Wants(column.Name)) || (column.Type != types.Text && (!named.IsString || named.String == column.Name)) {
			if list[i], err = c.copied(i); err != nil {
				return err
			}
		}
	}
	if _, err := store.Statement(c.engine.env.Context, storage.WritesTemporary); err != nil {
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
	a, err := c.fetch(text, c.args, false)
	if err != nil {
		return err
	}
	w, err := store.Write(table.OID)
	if err != nil {
		return err
	}
	columns := make([][]types.Value, len(c.columns))
	for rows := range slices.Chunk(a.rows, 1024) {
		for i, column := range c.columns {
			columns[i] = columns[i][:0]
			for _, row := range rows {
				v := row[i]
				if column.Type != types.Text && !v.IsNull() {
					if v, err = column.Type.Parse(v.Str(), nil); err != nil {
						return err
					}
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
	switch c.fields[i].DataTypeOID {
	case pgtype.TimestamptzOID:
		return "pg_catalog.to_json(" + sourceColumn(i) + ") OPERATOR(pg_catalog.#>>) '{}'", nil
	case pgtype.TimestamptzArrayOID, pgtype.TstzrangeOID, pgtype.TstzrangeArrayOID, pgtype.TstzmultirangeOID, pgtype.TstzmultirangeArrayOID:
		if !strings.HasPrefix(c.facts.DateStyle, "ISO") {
			return "", pgerr.Unsupported("copying column %q for %s() under a DateStyle other than ISO", c.columns[i].Name, c.Function)
		}
	}
	return sourceColumn(i), nil
}

// typeNameQuery spells the type of each field, with its column's collation unless that is the default (OID 100).
const typeNameQuery = `SELECT pg_catalog.concat(pg_catalog.format_type(t, m), (
	SELECT pg_catalog.concat(' COLLATE ', attcollation::pg_catalog.regcollation) FROM pg_catalog.pg_attribute
	WHERE attrelid OPERATOR(pg_catalog.=) r AND attnum OPERATOR(pg_catalog.=) n AND attcollation OPERATOR(pg_catalog.>) 100::pg_catalog.oid))
FROM ROWS FROM (pg_catalog.unnest($1::pg_catalog.oid[]), pg_catalog.unnest($2::integer[]),
	pg_catalog.unnest($3::pg_catalog.oid[]), pg_catalog.unnest($4::integer[])) given(t, m, r, n)`

// selectList returns the positions of the columns to ship, and the list that reads them from a shipped row.
func (c *call) selectList(local *compiled) (positions []int, list string, err error) {
	var fields []pgproto3.FieldDescription
	var oids, mods, tables, numbers []string
	for i, f := range local.description.fields {
		if c.Rows && i < len(c.fields) {
			if f = c.fields[i]; !c.Wants(string(f.Name)) {
				continue
			}
		}
		positions, fields = append(positions, i), append(fields, f)
		oids, mods = append(oids, fmt.Sprint(f.DataTypeOID)), append(mods, fmt.Sprint(f.TypeModifier))
		tables, numbers = append(tables, fmt.Sprint(f.TableOID)), append(numbers, fmt.Sprint(int16(f.TableAttributeNumber)))
	}
	a, err := c.fetch(typeNameQuery, texts(arrayText(oids), arrayText(mods), arrayText(tables), arrayText(numbers)), true)
	if err != nil {
		return nil, "", err
	}
	items := make([]string, len(fields))
	for i, f := range fields {
		items[i] = fmt.Sprintf("(pgknn_row OPERATOR(pg_catalog.->>) %d)::%s AS %s", i, a.rows[i][0].Str(), quoteColumn(string(f.Name)))
	}
	return positions, strings.Join(items, ", "), nil
}

// search runs the call for each set of arguments, whose last value is its key, and returns the parameter.
func (c *call) search(st *statement, snap *storage.Snapshot, sets [][]types.Value, positions []int) ([]byte, error) {
	found, room := map[string][][]*string{}, c.gateway.config.MaxQueryMemory
	for _, set := range sets {
		args := arguments{values: make([][]byte, len(set)-1)}
		for i := range args.values {
			if !set[i].IsNull() {
				args.values[i] = []byte(set[i].Str())
			}
		}
		rows := [][]*string{}
		err := c.run(st, snap, args, func(b *exec.Batch) error {
			for i := range b.Len {
				row := make([]*string, len(positions))
				for j, at := range positions {
					if v := b.Cols[at][i]; !v.IsNull() {
						row[j] = new(st.compiled.columns[at].Text(v, nil))
						room -= int64(valueSize + 3*len(*row[j]))
					}
				}
				rows = append(rows, row)
				if room < 0 {
					return pgerr.New(pgerr.OutOfMemory, "out of memory for the rows that %s() sends upstream", c.Function).
						WithHint("Make it find fewer rows, or raise --max-query-memory.")
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		found[set[len(set)-1].Str()] = rows
	}
	return json.Marshal(found)
}
