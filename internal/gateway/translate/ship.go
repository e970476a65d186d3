package translate

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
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
func (c *call) alone(source, rivals ir.Name, variable []string) string {
	var list []string
	if source.Name != "" {
		list = append(list, types.QuoteLiteral(sql.Quote(source)))
	}
	for i, name := range variable {
		list = append(list, fmt.Sprintf("%s => $%d", name, i+1))
	}
	if rivals.Name != "" {
		list = append(list, "rivals => "+types.QuoteLiteral(sql.Quote(rivals)))
	}
	if c.RivalsColumn != "" {
		list = append(list, "rivals_column => "+types.QuoteLiteral(c.RivalsColumn))
	}
	for _, name := range []string{"geom_column", "metric"} {
		if a := c.Args[name]; a.IsString {
			list = append(list, name+" => "+types.QuoteLiteral(a.String))
		}
	}
	return fmt.Sprintf("SELECT * FROM %s(%s)", c.Func.Name, strings.Join(list, ", "))
}

// onMirror returns the call on its mirrored source, or nil if the session may not read that now.
func (c *call) onMirror(variable []string, hasFallback bool) Search {
	if c.Source.OfCTE || c.Rivals.OfCTE {
		return nil
	}
	search, err := c.Router.OnMirror(c.alone(c.Source.Name, c.Rivals.Name, variable), hasFallback)
	if err != nil {
		c.failure = err
	}
	if search == nil || !c.Func.GivesRows() {
		return search
	}
	fields := search.Heading().Fields
	if len(fields) <= len(c.fields) || !relay.SameResult(c.fields, fields[:len(c.fields)]) {
		return nil
	}
	return search
}

// typed returns an argument with the type that the function gives a parameter or a string.
func (c *call) typed(name string) string {
	a, param := c.Args[name], c.Func.Param(name)
	t := param.Type
	if param.Role == ir.TargetParam || param.Role == ir.RouteParam {
		shape, _, err := c.ShapeColumn(c.columns)
		if err != nil {
			return a.SQL
		}
		t = c.columns[shape].Type
	}
	switch {
	case !a.Untyped, t == types.Text, t == types.Point, a.IsString && t != types.Float8:
		return a.SQL
	case t.IsShape():
		return a.SQL + "::" + c.postGIS(t.Name)
	}
	return a.SQL + "::" + t.Format(types.NoMod)
}

func (c *call) ship() (string, error) {
	switch {
	case c.failure != nil:
		return "", c.failure
	case !c.TakesParams:
		return "", pgerr.Unsupported("%s() in this kind of statement, through a gateway,", c.Func.Name).
			WithHint("Keep its rows with CREATE TEMPORARY TABLE AS, and use that table.")
	case c.Facts == nil || !policy.IsUnicode(c.Link.History.Encoding) || c.View.Dialect.Encoding != "UTF8":
		return "", pgerr.Unsupported("%s() in an encoding other than UTF8, through a gateway,", c.Func.Name)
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
	var sets [][][]byte
	if !c.dry {
		var err error
		if sets, err = c.computeArguments(append(slices.Clip(computed), key)); err != nil {
			return "", err
		}
	}
	if len(sets) > 0 {
		c.reassign(variable, sets[0])
	}
	defer c.Store.Rollback()
	local, err := c.locally(variable)
	if err != nil {
		return "", err
	}
	positions, list, err := c.selectList(local.Heading().Fields)
	if err != nil {
		return "", err
	}
	found, err := c.search(local, sets, positions)
	if err != nil {
		return "", err
	}
	if c.dry {
		c.args.Types = append(c.args.Types, types.JSONB.OID)
	} else {
		c.args = c.args.With(types.JSONB.OID, found)
	}
	// The arguments stay in the statement, where they give parameters their types.
	rows := fmt.Sprintf("$%d OPERATOR(pg_catalog.->) %s::pg_catalog.text", len(c.args.Types), key)
	condition := "true OR ROW(" + strings.Join(computed, ", ") + ") IS NULL"
	if c.From != "" {
		// An outer join may add a row of NULLs, which finds nothing if it leaves out what a
		// call cannot do without. Any other arguments that were not foreseen must fail.
		required := []string{"0"}
		for i, name := range variable {
			if c.Func.Param(name).Strict {
				required = append(required, computed[i])
			}
		}
		rows = fmt.Sprintf("coalesce(%s, CASE WHEN pg_catalog.num_nulls(%s) OPERATOR(pg_catalog.=) 0 THEN pg_catalog.to_jsonb(pg_catalog.concat("+
			"'the arguments of %s() changed while the statement ran: ', %s)::integer) END)", rows, strings.Join(required, ", "), c.Func.Name, key)
	}
	return fmt.Sprintf("SELECT %s FROM pg_catalog.jsonb_array_elements(%s) pgknn_rows(pgknn_row) WHERE %s", list, rows, condition), nil
}

var errWritingWith = pgerr.Unsupported("a search that reads a WITH query, beside one that changes a table, through a gateway,")

// reassign renames each argument whose value shows that it is meant for another parameter.
func (c *call) reassign(variable []string, values [][]byte) {
	for i, name := range variable {
		other := c.Func.Param(name).Otherwise
		if _, given := c.Args[other]; other == "" || given || values[i] == nil {
			continue
		}
		if _, err := strconv.ParseFloat(string(values[i]), 64); err != nil {
			variable[i] = other
		}
	}
}

// computeArguments returns each set of values that the call is made with.
func (c *call) computeArguments(list []string) ([][][]byte, error) {
	readsTables := c.From != "" || c.hasSubquery()
	if readsTables && c.WithWrites {
		return nil, errWritingWith
	}
	// Constants and parameters call nothing that could change the session.
	plain := !slices.ContainsFunc(c.variable(), func(name string) bool { return !c.Args[name].Constant })
	rows, err := c.Link.Fetch(c.withFor(readsTables)+" SELECT DISTINCT "+strings.Join(list, ", ")+c.From, c.args, nil, plain)
	sets := make([][][]byte, len(rows))
	for i, row := range rows {
		sets[i] = row.Values()
	}
	return sets, err
}

// locally returns the call, compiled on the mirror or else on a copy of its
// source. The copy lasts until the store is rolled back.
func (c *call) locally(variable []string) (Search, error) {
	if !c.dry {
		if search := c.onMirror(variable, false); search != nil || c.failure != nil {
			return search, c.failure
		}
	}
	source, rivals, err := c.copyRelations()
	if err != nil {
		return nil, err
	}
	return c.Router.OnCopy(c.alone(source, rivals, variable))
}

// typeNameQuery spells the type of each field, with its column's collation unless that is the default (OID 100).
const typeNameQuery = `SELECT pg_catalog.concat(pg_catalog.format_type(t, m), (
	SELECT pg_catalog.concat(' COLLATE ', attcollation::pg_catalog.regcollation) FROM pg_catalog.pg_attribute
	WHERE attrelid OPERATOR(pg_catalog.=) r AND attnum OPERATOR(pg_catalog.=) n AND attcollation OPERATOR(pg_catalog.>) 100::pg_catalog.oid))
FROM ROWS FROM (pg_catalog.unnest($1::pg_catalog.oid[]), pg_catalog.unnest($2::integer[]),
	pg_catalog.unnest($3::pg_catalog.oid[]), pg_catalog.unnest($4::integer[])) given(t, m, r, n)`

// selectList returns the positions of the columns to ship, and the list that reads them from a shipped row.
func (c *call) selectList(result []wire.Field) (positions []int, list string, err error) {
	var fields []wire.Field
	var oids, mods, tables, numbers []string
	for i, f := range result {
		if c.Func.GivesRows() && i < len(c.fields) {
			f = c.fields[i]
			if !c.Wants(f.Name) {
				continue
			}
		}
		positions, fields = append(positions, i), append(fields, f)
		oids, mods = append(oids, fmt.Sprint(f.Type)), append(mods, fmt.Sprint(f.Mod))
		tables, numbers = append(tables, fmt.Sprint(f.Table)), append(numbers, fmt.Sprint(f.Number))
	}
	args := relay.Texts(numberArray(oids), numberArray(mods), numberArray(tables), numberArray(numbers))
	typeNames, err := c.Link.Fetch(typeNameQuery, args, nil, true)
	if err != nil {
		return nil, "", err
	}
	items := make([]string, len(fields))
	for i, f := range fields {
		typeName, _ := typeNames[i].Cut()
		items[i] = fmt.Sprintf("(pgknn_row OPERATOR(pg_catalog.->>) %d)::%s AS %s", i, typeName, quoteColumn(f.Name))
	}
	return positions, strings.Join(items, ", "), nil
}

func numberArray(numbers []string) string { return "{" + strings.Join(numbers, ",") + "}" }

// valueOverhead is about what a shipped value takes, beyond its bytes.
const valueOverhead = 48

// search runs the call for each set of arguments, whose last value is its key, and returns the parameter.
func (c *call) search(local Search, sets [][][]byte, positions []int) ([]byte, error) {
	found, room := map[string][][]*string{}, c.Link.AnswerLimit
	for _, set := range sets {
		params, key := set[:len(set)-1], string(set[len(set)-1])
		rows := [][]*string{}
		err := local.Run(params, func(b *exec.Batch) error {
			for i := range b.Len {
				row := make([]*string, len(positions))
				for j, at := range positions {
					if v := b.Cols[at][i]; !v.IsNull() {
						row[j] = new(local.Heading().Types[at].Text(v, nil))
						room -= int64(valueOverhead + 3*len(*row[j]))
					}
				}
				rows = append(rows, row)
				if room < 0 {
					return pgerr.New(pgerr.OutOfMemory, "out of memory for the rows that %s() sends upstream", c.Func.Name).
						WithHint("Make it find fewer rows, or raise --max-query-memory.")
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		found[key] = rows
	}
	return json.Marshal(found)
}
