package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// maxTargets is PostgreSQL's limit.
const maxTargets = 1664

// target is an entry of a select list, after stars are expanded and before it is bound.
type target struct {
	name string
	node *pg.Node // nil for a column that a star stands for
	bind func() ir.Expr
}

func (b *binder) targets(list []*pg.Node) []target {
	var targets []target
	for _, n := range list {
		entry := n.GetResTarget()
		if targets = append(targets, b.expandStar(entry.Val, entry.Name)...); len(targets) > maxTargets {
			failf(nowhere, pgerr.TooManyColumns, "target lists can have at most %d entries", maxTargets)
		}
	}
	return targets
}

func (b *binder) plainTarget(n *pg.Node, label string) target {
	if label == "" {
		label, _ = columnName(n)
	}
	return target{cmp.Or(label, "?column?"), n, func() ir.Expr { return b.operand(n) }}
}

// expandStar returns what *, t.* or (record).* stands for, and any other expression as it is.
func (b *binder) expandStar(n *pg.Node, label string) (targets []target) {
	ref, indirect := n.GetColumnRef(), n.GetAIndirection()
	switch {
	case isStar(ref.GetFields()) && len(ref.Fields) > 1:
		it, l := b.item(ref.Fields[:len(ref.Fields)-1], ref.Location)
		return b.columnsOf(it, l, ref.Location)
	case isStar(ref.GetFields()):
		if len(b.level.scope) == 0 {
			failf(ref.Location, pgerr.SyntaxError, "SELECT * with no tables specified is not valid")
		}
		for _, v := range b.level.scope {
			if v.byColumn {
				targets = append(targets, b.columnsOf(v.item, b.level, ref.Location)...)
			}
		}
		return targets
	case isStar(indirect.GetIndirection()):
		// The record is bound here only for its type, and then again for each field.
		l, steps := b.level, indirect.Indirection[:len(indirect.Indirection)-1]
		uses, sets := len(l.uses), len(l.sets)
		fields := b.fieldsOf(b.indirection(indirect.Arg, steps), locate(n))
		l.uses, l.sets = l.uses[:uses], l.sets[:sets]
		for _, f := range fields {
			field := &pg.A_Indirection{Arg: indirect.Arg, Indirection: append(slices.Clip(steps), pg.MakeStrNode(f.Name))}
			targets = append(targets, b.plainTarget(&pg.Node{Node: &pg.Node_AIndirection{AIndirection: field}}, f.Name))
		}
		return targets
	}
	return []target{b.plainTarget(n, label)}
}

func (b *binder) columnsOf(it *item, l *level, at int32) []target {
	targets := make([]target, len(it.attributes))
	for i, a := range it.attributes {
		targets[i] = target{name: a.name, bind: func() ir.Expr { return b.read(a, l, at) }}
	}
	return targets
}

// bareName returns the name that n is, if it is one with no qualifier.
func bareName(n *pg.Node) (string, bool) {
	if fields := n.GetColumnRef().GetFields(); len(fields) == 1 && !isStar(fields) {
		return fields[0].GetString_().GetSval(), true
	}
	return "", false
}

// findTarget returns the target that n gives the name or the position of, or -1.
// Two targets may have that name if they are the same.
func findTarget(construct string, n *pg.Node, targets []target, same func(i, j int) bool) int {
	if c := n.GetAConst(); c != nil {
		if c.GetIval() == nil {
			failf(c.Location, pgerr.SyntaxError, "non-integer constant in %s", construct)
		}
		position := int(c.GetIval().Ival)
		if position < 1 || position > len(targets) {
			failf(c.Location, pgerr.InvalidColumnReference, "%s position %d is not in select list", construct, position)
		}
		return position - 1
	}
	found := -1
	if name, ok := bareName(n); ok {
		for i, t := range targets {
			if t.name == name && found < 0 {
				found = i
			} else if t.name == name && !same(found, i) {
				failf(locate(n), pgerr.AmbiguousColumn, "%s %q is ambiguous", construct, name)
			}
		}
	}
	return found
}

// columnName returns the name that PostgreSQL gives an expression with no label,
// or "". One that is not firm yields to the name of a cast's type.
func columnName(node *pg.Node) (name string, firm bool) {
	switch n := node.GetNode().(type) {
	case *pg.Node_ColumnRef:
		return lastWord(n.ColumnRef.Fields), true
	case *pg.Node_AIndirection:
		if name := lastWord(n.AIndirection.Indirection); name != "" {
			return name, true
		}
		return columnName(n.AIndirection.Arg)
	case *pg.Node_FuncCall:
		return lastWord(n.FuncCall.Funcname), true
	case *pg.Node_AExpr:
		if n.AExpr.Kind == pg.A_Expr_Kind_AEXPR_NULLIF {
			return "nullif", true
		}
	case *pg.Node_TypeCast:
		if name, firm := columnName(n.TypeCast.Arg); firm {
			return name, true
		}
		return lastWord(n.TypeCast.TypeName.Names), false
	case *pg.Node_CollateClause:
		return columnName(n.CollateClause.Arg)
	case *pg.Node_SubLink:
		return subqueryName(n.SubLink)
	case *pg.Node_CaseExpr:
		if name, firm := columnName(n.CaseExpr.Defresult); firm {
			return name, true
		}
		return "case", false
	case *pg.Node_AArrayExpr:
		return "array", true
	case *pg.Node_RowExpr:
		return "row", true
	case *pg.Node_CoalesceExpr:
		return "coalesce", true
	case *pg.Node_MinMaxExpr:
		return strings.ToLower(enumWords(n.MinMaxExpr.Op.String(), "IS_")), true
	case *pg.Node_SqlvalueFunction:
		return valueFunctions[n.SqlvalueFunction.Op].column, true
	}
	return "", false
}

func subqueryName(n *pg.SubLink) (name string, firm bool) {
	switch n.SubLinkType {
	case pg.SubLinkType_EXISTS_SUBLINK:
		return "exists", true
	case pg.SubLinkType_ARRAY_SUBLINK:
		return "array", true
	case pg.SubLinkType_EXPR_SUBLINK:
		s := n.Subselect.GetSelectStmt()
		for s.Larg != nil {
			s = s.Larg
		}
		if len(s.TargetList) == 0 {
			return "column1", true
		}
		first := s.TargetList[0].GetResTarget()
		name, _ := columnName(first.Val)
		return cmp.Or(first.Name, name), true
	}
	return "", false
}

// lastWord returns the last string among nodes, or "".
func lastWord(nodes []*pg.Node) string {
	for _, n := range slices.Backward(nodes) {
		if s := n.GetString_(); s != nil {
			return s.Sval
		}
	}
	return ""
}
