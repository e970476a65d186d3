package sql

import (
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// convert returns e as a t, if the context allows that.
func (b *binder) convert(e ir.Expr, t *types.Type, context function.CastContext) (ir.Expr, bool) {
	if from := e.Type(); from == t || from == types.Unknown {
		return b.close(e, t), true
	}
	f := function.Cast(e.Type(), t, context)
	if f == nil {
		return e, false
	}
	if e = b.close(e, t); e.Type() == t {
		return e, true
	}
	return &ir.Call{Func: f, Args: []ir.Expr{e}, T: t, Cast: true}, true
}

// coerce is convert where overload resolution has found that there is a cast.
func (b *binder) coerce(e ir.Expr, t *types.Type) ir.Expr { return b.cast(e, t, nowhere) }

func (b *binder) cast(e ir.Expr, t *types.Type, at int32) ir.Expr {
	converted, ok := b.convert(e, t, function.Explicit)
	if !ok {
		failf(at, pgerr.CannotCoerce, "cannot cast type %s to %s", e.Type().SQLName, t.SQLName)
	}
	return converted
}

// applyMod makes e fit a modifier of its type.
func (b *binder) applyMod(e ir.Expr, mod int32, explicit bool) ir.Expr {
	f := function.ApplyModifier(e.Type())
	if mod < 0 || f == nil || b.mod(e) == mod {
		return e
	}
	return b.withMod(call(f, e.Type(), e, integer(int64(mod), types.Int4), boolean(explicit)), mod)
}

func (b *binder) typeCast(n *pg.TypeCast) ir.Expr {
	t, mod := b.typeName(n.TypeName)
	if array := n.Arg.GetAArrayExpr(); array != nil && t.IsArray() {
		return b.applyMod(b.array(array, t), mod, true)
	}
	at := n.Location
	if at < 0 {
		at = n.TypeName.Location
	}
	e := b.cast(readInterval(b.operand(n.Arg), t, mod), t, at)
	if mod < 0 && b.mod(e) >= 0 {
		// A cast to the bare type takes the modifier away.
		return &ir.Call{Func: function.Cast(t, t, function.Explicit), Args: []ir.Expr{e}, T: t, Cast: true}
	}
	return b.applyMod(e, mod, true)
}

// readInterval closes a string that is to be an interval with a modifier, whose
// fields say how to read it: INTERVAL '1' DAY. It returns any other expression as it is.
func readInterval(e ir.Expr, t *types.Type, mod int32) ir.Expr {
	c, ok := e.(*constant)
	if !ok || c.class != stringClass || t != types.Interval || mod < 0 {
		return e
	}
	v, err := types.ParseInterval(c.text, mod)
	check(c.at, err)
	return &ir.Const{Value: v, T: t}
}

// typeName returns the type that n names, and its modifier.
func (b *binder) typeName(n *pg.TypeName) (*types.Type, int32) {
	refuse(n.Setof, n.Location, "SETOF")
	refuse(n.PctType, n.Location, "%TYPE")
	name := b.qualifiedName(words(n.Names), n.Location)
	t := b.catalog.LookupType(name.Schema, name.Name, b.path)
	if t == nil {
		b.checkSchema(name.Schema, n.Location)
		failf(n.Location, pgerr.UndefinedObject, "type %q does not exist", dotted(name))
	}
	b.named.Types = appendNew(b.named.Types, t)
	b.meanings.noteSchema(t.Schema(), n.Location)
	if t.IsShape() {
		b.checkOnPath(name, t.Schema(), n.Location)
	}
	refuse(t == types.Unknown, n.Location, "type unknown")
	mod := packModifier(t, n)
	if len(n.ArrayBounds) > 0 {
		t = arrayOf(t, n.Location)
	}
	return t, mod
}

func packModifier(t *types.Type, n *pg.TypeName) int32 {
	if len(n.Typmods) == 0 {
		return types.NoMod
	}
	if t.Modifier == nil {
		failf(n.Location, pgerr.SyntaxError, "type modifier is not allowed for type %q", t.Name)
	}
	args := make([]string, len(n.Typmods))
	for i, arg := range n.Typmods {
		if ref := arg.GetColumnRef(); ref != nil {
			args[i] = strings.Join(words(ref.Fields), ".")
		} else if args[i] = plainText(arg); args[i] == "" {
			failf(n.Location, pgerr.SyntaxError, "type modifiers must be simple constants or identifiers")
		}
	}
	mod, err := t.Modifier.Pack(args)
	check(n.Location, err)
	return mod
}

// plainText returns a constant, or the value of an option, as text without quotes.
func plainText(node *pg.Node) string {
	switch n := node.GetNode().(type) {
	case *pg.Node_String_:
		return n.String_.Sval
	case *pg.Node_Integer:
		return strconv.Itoa(int(n.Integer.Ival))
	case *pg.Node_Float:
		return n.Float.Fval
	case *pg.Node_Boolean:
		return strconv.FormatBool(n.Boolean.Boolval)
	case *pg.Node_TypeName:
		return strings.Join(words(n.TypeName.Names), ".")
	case *pg.Node_AConst:
		if v := n.AConst.GetIval(); v != nil {
			return strconv.Itoa(int(v.Ival))
		}
		return n.AConst.GetFval().GetFval() + n.AConst.GetSval().GetSval()
	}
	return ""
}

func arrayOf(t *types.Type, at int32) *types.Type {
	array, err := function.ArrayType(t)
	check(at, err)
	return array
}

func typesOf(exprs []ir.Expr) []*types.Type {
	list := make([]*types.Type, len(exprs))
	for i, e := range exprs {
		list[i] = e.Type()
	}
	return list
}

// commonType returns the type that the branches of a construct share. The nodes place an error.
func commonType(construct string, exprs []ir.Expr, nodes []*pg.Node) *types.Type {
	list := typesOf(exprs)
	t, err := function.CommonType(construct, list)
	if err != nil {
		blamed := 0
		for blamed < len(list)-1 {
			if _, early := function.CommonType(construct, list[:blamed+1]); early != nil {
				break
			}
			blamed++
		}
		fail(locate(nodes[blamed]), err)
	}
	return t
}

// unify converts the branches of a construct, in place, to their common type.
func (b *binder) unify(construct string, exprs []ir.Expr, nodes []*pg.Node) []ir.Expr {
	t := commonType(construct, exprs, nodes)
	for i, e := range exprs {
		exprs[i] = b.coerce(e, t)
	}
	return exprs
}
