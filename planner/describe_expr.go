package planner

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// maxExprText bounds the text of a computed column, which others may repeat, and of a constant.
const maxExprText = 200

func textOf[T any](list []T, text func(T) string) []string {
	texts := make([]string, len(list))
	for i, item := range list {
		texts[i] = text(item)
	}
	return texts
}

// joined returns the texts with a word between them, in brackets if there are several.
func joined(texts []string, word string) string {
	if len(texts) < 2 {
		return strings.Join(texts, "")
	}
	return "(" + strings.Join(texts, " "+word+" ") + ")"
}

func shortened(text string) string {
	if len(text) <= maxExprText {
		return text
	}
	return strings.ToValidUTF8(text[:maxExprText], "") + "..."
}

func (d *describer) conds(key string, conds []ir.Expr) field {
	return textField(key, joined(textOf(conds, d.expr), "AND"))
}

func (d *describer) sortKey(key ir.SortKey) string {
	text := d.column(key.Column) + pick(key.Desc, " DESC", "")
	if key.NullsFirst != key.Desc {
		text += pick(key.NullsFirst, " NULLS FIRST", " NULLS LAST")
	}
	return text
}

// define makes a computed column print as text.
func (d *describer) define(c *ir.Column, text string) {
	if d.computed == nil {
		d.computed = map[*ir.Column]string{}
	}
	d.computed[c] = shortened(text)
}

func (d *describer) defineCalls(calls []ir.AggregateCall) {
	for _, call := range calls {
		args := strings.Join(textOf(call.Args, d.column), ", ")
		if args == "" && call.Func.Window == nil {
			args = "*"
		}
		d.define(call.Column, call.Func.Name+"("+pick(call.Distinct, "DISTINCT ", "")+args+")")
	}
}

func (d *describer) column(c *ir.Column) string {
	if text, ok := d.computed[c]; ok {
		return text
	}
	if c.Qualifier == "" {
		return types.QuoteName(c.Name)
	}
	return types.QuoteName(c.Qualifier) + "." + types.QuoteName(c.Name)
}

func (d *describer) constant(v types.Value, t *types.Type) string {
	var text []byte
	switch {
	case v.IsNull():
		return "NULL::" + t.SQLName
	case t == types.Bool:
		return pick(v.Bool(), "true", "false")
	case t == types.Geometry || t == types.Geography:
		text = geo.Decode(v.Str()).AppendEWKT(nil, geo.DefaultDigits)
	default:
		text = t.AppendText(nil, v, &d.in.Env.Format)
	}
	if t.Category == types.NumberCategory {
		return shortened(string(text))
	}
	return "'" + strings.ReplaceAll(shortened(string(text)), "'", "''") + "'::" + t.SQLName
}

func (d *describer) expr(e ir.Expr) string {
	if v, ok := peek(e, d.in); ok {
		return d.constant(v, e.Type())
	}
	switch e := e.(type) {
	case *ir.Column:
		return d.column(e)
	case *ir.Param:
		return fmt.Sprintf("$%d", e.Index+1)
	case *ir.Call:
		return d.call(e)
	case *ir.And:
		return joined(textOf(e.Args, d.expr), "AND")
	case *ir.Or:
		return joined(textOf(e.Args, d.expr), "OR")
	case *ir.Not:
		return "(NOT " + d.expr(e.Arg) + ")"
	case *ir.IsNull:
		return "(" + d.expr(e.Arg) + " IS NULL)"
	case *ir.Case:
		text := "CASE"
		for i, when := range e.When {
			text += " WHEN " + d.expr(when) + " THEN " + d.expr(e.Then[i])
		}
		return text + " ELSE " + d.expr(e.Else) + " END"
	case *ir.Coalesce:
		return "COALESCE(" + strings.Join(textOf(e.Args, d.expr), ", ") + ")"
	case *ir.Let:
		d.define(e.Column, d.expr(e.Value))
		return d.expr(e.Body)
	case *ir.Quantified:
		return fmt.Sprintf("(%s %s %s (%s))", d.expr(e.Left), e.Op.Name, pick(e.All, "ALL", "ANY"), d.expr(e.Array))
	case *ir.Subquery:
		if !slices.Contains(d.subplans, e) {
			d.subplans = append(d.subplans, e)
		}
		return fmt.Sprintf("(SubPlan %d)", slices.Index(d.subplans, e)+1)
	}
	panic(fmt.Sprintf("planner: no description of %T", e))
}

func (d *describer) call(e *ir.Call) string {
	args := textOf(e.Args, d.expr)
	switch {
	case e.Cast:
		return "(" + args[0] + ")::" + e.T.SQLName
	case !e.Func.Operator:
		return e.Func.Name + "(" + strings.Join(args, ", ") + ")"
	case len(args) == 1:
		return "(" + e.Func.Name + " " + args[0] + ")"
	}
	return joined(args, e.Func.Name)
}
