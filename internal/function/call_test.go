package function_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/types"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

type (
	value     = types.Value
	signature = []*types.Type
)

// maxRows is how many rows of a set-returning function are compared.
const maxRows = 20

// call is one use of a function, to be made here and in PostgreSQL.
type call struct {
	*function.Match
	written signature // the types of the arguments before any cast
	isCast  bool
	rows    [][]value // one, except for an aggregate or a window function
	sql     [][]string
}

// resolve chooses among the overloads that have the name of f. A cast is its own choice.
func resolve(f *function.Func, isCast bool, args signature) (_ *call, err error) {
	c := &call{written: args, isCast: isCast}
	switch {
	case isCast:
		c.Match = &function.Match{Func: f, Args: args, Source: []int{0}, Result: f.Result}
	case !f.Operator:
		c.Match, err = function.Resolve("", f.Name, args, nil)
	case len(args) == 1:
		c.Match, err = function.ResolveOperator("", f.Name, nil, args[0])
	default:
		c.Match, err = function.ResolveOperator("", f.Name, args[0], args[1])
	}
	return c, err
}

func qualifiedName(t *types.Type) string { return t.Schema() + "." + t.Name }

// A drawing returns the text of a value for an argument.
type drawing func(f *function.Func, i int, t *types.Type) string

// addRow draws the arguments, and casts them as the binder would.
func (c *call) addRow(g *generator, draw drawing, env *function.Env) error {
	var row []value
	var sql []string
	for i, t := range c.Args {
		if c.Source[i] < 0 {
			row = append(row, c.Default(i))
			continue
		}
		isConstant := c.Func.Name == "ntile" || (c.Func.OrderedSet && i < len(c.Args)-1)
		if isConstant && len(c.rows) > 0 {
			row, sql = append(row, c.rows[0][i]), append(sql, c.sql[0][i])
			continue
		}
		v, text, err := c.argument(g, draw, i, env)
		if err != nil {
			return err
		}
		if written := c.written[i]; written != t && written != types.Unknown && !v.IsNull() {
			cast := function.Cast(written, t, function.Implicit)
			if env.Upstream != nil && !cast.AgreesWith(env.Upstream) {
				return function.ErrDiffers
			}
			v, err = cast.Eval(&function.Call{Env: env, Args: cast.Args, Result: t}, []value{v})
		}
		if err != nil {
			return err
		}
		row, sql = append(row, v), append(sql, text)
	}
	c.rows, c.sql = append(c.rows, row), append(c.sql, sql)
	return nil
}

// argument returns a value for the argument i, and its SQL.
func (c *call) argument(g *generator, draw drawing, i int, env *function.Env) (value, string, error) {
	t, suffix := c.written[i], "::"+qualifiedName(c.written[i])
	switch {
	case t == types.Record:
		return record(g, env)
	case t == types.Unknown:
		t, suffix = c.Args[i], ""
	case c.Func.CallOnNull && g.IntN(8) == 0:
		return types.Null, "NULL" + suffix, nil
	}
	text := draw(c.Func, i, t)
	v, err := t.Parse(text, &env.Format)
	return v, types.QuoteLiteral(text) + suffix, err
}

// record returns a row of three fields.
func record(g *generator, env *function.Env) (value, string, error) {
	var fields []types.Field
	var sql []string
	for i, t := range (signature{types.Int4, types.Text, pick(g.Rand, types.Geometry, types.Float8)}) {
		text := g.value(t)
		v, err := t.Parse(text, &env.Format)
		if err != nil {
			return v, "", err
		}
		fields = append(fields, types.Field{Name: fmt.Sprint("f", i+1), Type: t, Value: v})
		sql = append(sql, types.QuoteLiteral(text)+"::"+qualifiedName(t))
	}
	return types.NewRecord(fields), "ROW(" + strings.Join(sql, ", ") + ")::record", nil
}

func (c *call) takesRows() bool { return c.Func.NewAggregate != nil || c.Func.Window != nil }

func (c *call) query() string {
	f, args := c.Func, c.sql[0]
	name := `"` + f.Name + `"`
	if f.Schema == "information_schema" {
		name = f.Schema + "." + name
	}
	switch {
	case c.isCast:
		return "SELECT (" + args[0] + ")::" + qualifiedName(f.Result)
	case f.Operator:
		return "SELECT " + strings.Join(slices.Insert(slices.Clone(args), len(args)-1, f.Name), " ")
	case len(args) == 0 && types.QuoteName(f.Name) != f.Name && f.Eval != nil: // a keyword, as current_date is
		return "SELECT " + f.Name
	case f.Rows != nil:
		return fmt.Sprintf("SELECT * FROM %s(%s) LIMIT %d", name, strings.Join(args, ", "), maxRows)
	case f.Eval != nil:
		return "SELECT " + name + "(" + strings.Join(args, ", ") + ")"
	}
	var rows []string
	for i, row := range c.sql {
		rows = append(rows, "("+strings.Join(append(slices.Clone(row), fmt.Sprint(i)), ", ")+")")
	}
	columns := []string{"column1", "column2", "column3"}[:len(args)]
	list := "(" + strings.Join(columns, ", ") + ")"
	switch last := len(args) - 1; {
	case f.OrderedSet:
		list = "(" + strings.Join(args[:last], "") + ") WITHIN GROUP (ORDER BY " + columns[last] + ")"
	case f.Window != nil:
		list += fmt.Sprintf(" OVER (ORDER BY column%d)", len(args)+1)
	case len(args) == 0:
		list = "(*)"
	}
	return "SELECT " + name + list + " FROM (VALUES " + strings.Join(rows, ", ") + ") t"
}

// partition is a window's rows, none of which are peers, with the default frame.
type partition struct {
	rows    [][]value
	current int
}

func (p partition) Len() int                       { return len(p.rows) }
func (p partition) Row() int                       { return p.current }
func (p partition) Peers() (start, end, group int) { return p.current, p.current + 1, p.current }
func (p partition) Frame() (start, end int)        { return 0, p.current + 1 }
func (p partition) Arg(row, arg int) value         { return p.rows[row][arg] }

func (c *call) evaluate(env *function.Env) (rows [][]value, err error) {
	site := &function.Call{Env: env, Args: c.Args, Result: c.Result}
	var result value
	switch f := c.Func; {
	case f.Eval != nil && !f.CallOnNull && slices.ContainsFunc(c.rows[0], value.IsNull):
	case f.Eval != nil:
		result, err = f.Eval(site, c.rows[0])
	case f.Rows != nil:
		next, err := f.Rows(site, c.rows[0])
		for more := true; err == nil && more && len(rows) < maxRows; {
			row := make([]value, max(1, len(c.Columns)))
			if more, err = next(row); more {
				rows = append(rows, row)
			}
		}
		return rows, err
	case f.Window != nil:
		for i := 0; i < len(c.rows) && err == nil; i++ {
			result, err = f.Window(site, partition{c.rows, i})
			rows = append(rows, []value{result})
		}
		return rows, err
	default:
		if last := len(c.Args) - 1; f.OrderedSet {
			slices.SortStableFunc(c.rows, func(x, y []value) int { return c.Args[last].Compare(x[last], y[last]) })
		}
		state := f.NewAggregate(site)
		for _, row := range c.rows {
			if err := state.Add(row); err != nil {
				return nil, err
			}
		}
		result, err = state.Result()
	}
	return [][]value{{result}}, err
}

// The forms of a result.
const (
	textForm   int16 = 0
	binaryForm int16 = 1
)

// cell describes a value, which is nil for NULL. Only one of several columns shows its name.
func cell(data []byte, typeName, column string, columns int) string {
	text := "NULL"
	if data != nil {
		text = "'" + string(data) + "'"
	}
	if columns > 1 {
		return text + "::" + typeName + " AS " + column + " "
	}
	return text + "::" + typeName + " "
}

func asText(t *types.Type, v value, env *function.Env) []byte {
	if v.IsNull() {
		return nil
	}
	return t.AppendText([]byte{}, v, &env.Format)
}

// ours describes the outcome as peer.answer does.
func (c *call) ours(env *function.Env) string {
	rows, err := c.evaluate(env)
	if err != nil {
		return "error " + string(pgerr.From(err).Code)
	}
	if len(rows) == maxRows && c.Func.Name == "generate_series" {
		return "error: PostgreSQL might build millions of rows"
	}
	var out strings.Builder
	for _, row := range rows {
		for i, v := range row {
			column := function.Column{Type: c.Result}
			if c.Columns != nil {
				column = c.Columns[i]
			}
			out.WriteString(cell(asText(column.Type, v, env), column.Type.Name, column.Name, len(row)))
		}
	}
	return out.String()
}

// peer is a session of PostgreSQL, and a like one of ours.
type peer struct {
	conn      *pgconn.PgConn
	typeNames map[string]string // by OID
	only      *function.Func    // if set, calls that resolve to another are left out
	env       *function.Env
}

func newPeer(t *testing.T, url string) *peer {
	const zone = "America/New_York"
	p := &peer{conn: pgtest.Connect(t, url).PgConn(), typeNames: map[string]string{}}
	p.env = &function.Env{Context: t.Context(), Format: types.Format{ExtraFloatDigits: 1}}
	p.env.Format.Location, _ = types.LoadZone(zone)
	p.rows(t, "SET TimeZone = '"+zone+"'")
	for _, row := range p.rows(t, "SELECT oid, typname FROM pg_type") {
		p.typeNames[row[0]] = row[1]
	}
	return p
}

// rows runs a statement that must not fail.
func (p *peer) rows(t *testing.T, query string) (rows [][]string) {
	t.Helper()
	result := p.conn.ExecParams(t.Context(), query, nil, nil, nil, nil).Read()
	if result.Err != nil {
		t.Fatal(query, result.Err)
	}
	for _, row := range result.Rows {
		cells := make([]string, len(row))
		for i, data := range row {
			cells[i] = string(data)
		}
		rows = append(rows, cells)
	}
	return rows
}

// answer describes the values and types that a query gives, or its SQLSTATE. A binary form is shown as our text.
func (p *peer) answer(t *testing.T, query string, form int16) string {
	result := p.conn.ExecParams(t.Context(), query, nil, nil, nil, []int16{form}).Read()
	if e, ok := errors.AsType[*pgconn.PgError](result.Err); ok && e.Severity == "ERROR" {
		return "error " + e.Code
	} else if result.Err != nil {
		t.Fatal(query, result.Err)
	}
	var out strings.Builder
	for _, row := range result.Rows {
		for i, data := range row {
			field := result.FieldDescriptions[i]
			typeName := p.typeNames[fmt.Sprint(field.DataTypeOID)]
			if form == binaryForm && data != nil {
				v, err := types.ByName(typeName).Decode(data, nil)
				if err != nil {
					t.Fatal(query, err)
				}
				data = asText(types.ByName(typeName), v, p.env)
			}
			out.WriteString(cell(data, typeName, field.Name, len(row)))
		}
	}
	return out.String()
}

func mismatch(t *testing.T, query, got, want string) {
	t.Helper()
	query = strings.NewReplacer("pg_catalog.", "", "public.", "").Replace(query)
	t.Errorf("%s\n got %.300q\nwant %.300q", query, got, want)
}
