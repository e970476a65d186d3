package sql

import (
	"math"
	"math/big"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// A literal, or a parameter of unknown type, is open until its use is known.
// Only operand returns an open expression, and each cast of one, even to its own
// type, closes it. None is left in a bound statement.

// constant is an open literal.
type constant struct {
	t        *types.Type  // Unknown for a string or NULL
	class    literalClass // notLiteral for NULL
	text     string       // a number's is without its sign
	negative bool
	at       int32
}

// parameter is an open $n.
type parameter struct {
	index int
	at    int32
}

func (c *constant) Type() *types.Type { return c.t }
func (*parameter) Type() *types.Type  { return types.Unknown }

func null(t *types.Type) *ir.Const { return &ir.Const{T: t} }

func boolean(v bool) *ir.Const { return &ir.Const{Value: types.NewBool(v), T: types.Bool} }

func integer(n int64, t *types.Type) *ir.Const { return &ir.Const{Value: types.NewInt(n), T: t} }

func literal(c *pg.A_Const) ir.Expr {
	switch v := c.Val.(type) {
	case *pg.A_Const_Boolval:
		return boolean(v.Boolval.Boolval)
	case *pg.A_Const_Ival:
		return number(strconv.Itoa(int(v.Ival.Ival)), c.Location)
	case *pg.A_Const_Fval:
		return number(v.Fval.Fval, c.Location)
	case *pg.A_Const_Sval:
		return &constant{t: types.Unknown, class: stringClass, text: v.Sval.Sval, at: c.Location}
	}
	refuse(!c.Isnull, c.Location, "a bit string")
	return &constant{t: types.Unknown, at: c.Location}
}

// number returns a number with the narrowest of the types integer, bigint and numeric.
func number(text string, at int32) *constant {
	digits, negative := strings.CutPrefix(strings.ReplaceAll(text, "_", ""), "-")
	if strings.ContainsAny(digits, "xXoObB") {
		if n, ok := new(big.Int).SetString(digits, 0); ok {
			digits = n.String()
		}
	}
	c := &constant{t: types.Numeric, class: numericClass, text: digits, negative: negative, at: at}
	n, err := strconv.ParseUint(digits, 10, 64)
	if negative && n > 0 {
		n--
	}
	switch {
	case err == nil && n <= math.MaxInt32:
		c.t, c.class = types.Int4, int4Class
	case err == nil && n <= math.MaxInt64:
		c.t, c.class = types.Int8, int8Class
	}
	return c
}

// close gives an open expression the type t if it can be read as one, and else
// its own type. It returns any other expression as it is.
func (b *binder) close(e ir.Expr, t *types.Type) ir.Expr {
	switch e := e.(type) {
	case *constant:
		if e.t != types.Unknown && !readsAs(e.t, t) {
			t = e.t
		}
		return b.closeConstant(e, t)
	case *parameter:
		if known := b.params[e.index]; known != nil && known != t {
			fail(e.at, pgerr.New(pgerr.AmbiguousParameter, "inconsistent types deduced for parameter $%d", e.index+1).
				WithDetail("%s versus %s", known.SQLName, t.SQLName))
		}
		b.params[e.index] = t
		return &ir.Param{Index: e.index, T: t}
	}
	return e
}

// settle closes an expression whose use asks for no type. One of unknown type becomes text.
func (b *binder) settle(e ir.Expr) ir.Expr {
	if e.Type() == types.Unknown {
		return b.close(e, types.Text)
	}
	return b.close(e, e.Type())
}

func (b *binder) closeConstant(c *constant, t *types.Type) ir.Expr {
	if c.class == notLiteral {
		return null(t)
	}
	if t.Parse == nil {
		failf(c.at, pgerr.FeatureNotSupported, "cannot accept a value of type %s", t.SQLName)
	}
	written := b.lifter.find(c)
	format, noticed := b.Env.Format, false
	format.Notice = func(message string) {
		noticed = true
		if b.Env.Format.Notice != nil {
			b.Env.Format.Notice(message)
		}
	}
	v, err := readLiteral(c.text, c.class, c.negative, t, &format)
	check(c.at, err)
	if written >= 0 {
		return b.lifter.lift(slot{written, c.negative, t}, v)
	}
	if noticed || t.NeedsContext(c.text) {
		b.singleUse = true
	}
	return &ir.Const{Value: v, T: t}
}

// maxParams is as many as the protocol can carry.
const maxParams = math.MaxUint16

func (b *binder) parameter(ref *pg.ParamRef) ir.Expr {
	n := int(ref.Number)
	if b.routine != nil {
		return b.routineParam(n-1, ref.Location)
	}
	if n < 1 || n > maxParams || (n > len(b.params) && !b.InferParams) {
		failf(ref.Location, pgerr.UndefinedParameter, "there is no parameter $%d", n)
	}
	for len(b.params) < n {
		b.params = append(b.params, nil)
	}
	if t := b.params[n-1]; t != nil {
		return &ir.Param{Index: n - 1, T: t}
	}
	return &parameter{n - 1, ref.Location}
}

// anyType closes an expression for a use that takes any type as it comes. That
// tells nothing of a parameter's type, so paramTypes will refuse the statement.
func (b *binder) anyType(e ir.Expr) ir.Expr {
	if p, ok := e.(*parameter); ok {
		b.untyped = append(b.untyped, p)
		return null(types.Text)
	}
	return b.settle(e)
}

// paramTypes returns the types of the client's parameters, which must all be known by now.
func (b *binder) paramTypes() []*types.Type {
	const message = "could not determine data type of parameter $%d"
	for _, p := range b.untyped {
		if b.params[p.index] != nil {
			fail(p.at, pgerr.New(pgerr.AmbiguousParameter, message, p.index+1))
		}
	}
	for i, t := range b.params {
		if t == nil {
			failf(nowhere, pgerr.IndeterminateDatatype, message, i+1)
		}
	}
	return b.params
}

// stringLiteral returns the string that n is, if it is one, perhaps cast to a type of string or name.
func stringLiteral(n *pg.Node) (string, bool) {
	if cast := n.GetTypeCast(); cast != nil && len(cast.TypeName.Typmods)+len(cast.TypeName.ArrayBounds) == 0 {
		switch names := words(cast.TypeName.Names); names[len(names)-1] {
		case "text", "varchar", "name", "regclass":
			n = cast.Arg
		}
	}
	s := n.GetAConst().GetSval()
	return s.GetSval(), s != nil
}
