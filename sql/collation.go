package sql

import (
	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// A collation says whether the letters of a text are those of Unicode or, as under
// COLLATE "C", only those of ASCII. All sort alike. Among operands the greatest wins.
//
//	upper(a COLLATE "C" || b)                           explicitC   ASCII
//	upper(c), where the table declares c COLLATE "C"    implicitC   ASCII
//	upper(x) FROM (SELECT a COLLATE "C" || b AS x) s    perhapsC    0A000 if it matters
type collation uint8

const (
	untraced collation = iota // of a column that some query computes
	implicitUnicode
	perhapsC
	implicitC
	explicitUnicode
	explicitC
)

// collating is the part of a binder that traces collations up through an expression.
type collating struct {
	operandsOf operands
	// exportsC is set once some relation or subquery may have a column under "C".
	exportsC bool
}

// operands describes those that have been bound so far, of the node that is being bound.
type operands struct {
	level     *level
	subquery  bool // the node is one
	collation collation
}

// checkCollation accepts the collations that sort by bytes, as all text here does.
func checkCollation(name []*pg.Node, t *types.Type, at int32) collation {
	if !holdsText(t) {
		failf(at, pgerr.DatatypeMismatch, "collations are not supported by type %s", elementOrSelf(t).SQLName)
	}
	last := words(name)[len(name)-1]
	switch last {
	case "C", "POSIX", "ucs_basic":
		return explicitC
	case "default", "C.utf8", "C.UTF-8":
		return explicitUnicode
	}
	fail(at, pgerr.New(pgerr.UndefinedObject, "collation %q for encoding \"UTF8\" does not exist", last).
		WithHint("Text sorts by bytes, as under COLLATE \"C\"."))
	return untraced
}

func elementOrSelf(t *types.Type) *types.Type {
	if t.Elem != nil {
		return t.Elem
	}
	return t
}

func holdsText(t *types.Type) bool {
	t = elementOrSelf(t)
	return t.Category == types.StringCategory || t == types.Unknown || t == types.NodeTree
}

// declaredCollation returns that of a column of a relation that the statement reads.
func (b *binder) declaredCollation(r *catalog.Relation, c catalog.Column) collation {
	switch {
	case r.Kind == catalog.View:
		return untraced
	case c.CollateC:
		b.exportsC = true
		return implicitC
	}
	return implicitUnicode
}

// bindExpr binds a node, and passes its collation on to the node above.
func (b *binder) bindExpr(node *pg.Node) ir.Expr {
	above := b.operandsOf
	b.operandsOf = operands{level: b.level, subquery: node.GetSubLink() != nil}
	e := b.bindNode(node)
	own := b.collationOf(node, e)
	b.operandsOf = above
	if above.level == b.level {
		b.operandsOf.collation = max(above.collation, own)
	} else {
		b.export(e, own)
	}
	return e
}

// sortExpr is expr for a key of ORDER BY, whose collation goes no further.
func (b *binder) sortExpr(n *pg.Node) ir.Expr {
	above := b.operandsOf
	b.operandsOf = operands{level: b.level}
	e := b.expr(n)
	b.operandsOf = above
	return e
}

// collationOf returns that of e, which has just been bound from node.
func (b *binder) collationOf(node *pg.Node, e ir.Expr) collation {
	isRecord := elementOrSelf(e.Type()) == types.Record
	if !isRecord && !holdsText(e.Type()) {
		return implicitUnicode
	}
	own := b.operandsOf.collation
	if node.GetColumnRef() != nil {
		own = b.notes[e].collation
	}
	readsQuery := node.GetSubLink() != nil || (node.GetColumnRef() != nil && own == untraced)
	if readsQuery && b.exportsC {
		return perhapsC
	}
	// In these, only some of the operands count.
	f := node.GetFuncCall()
	partial := isRecord || node.GetCaseExpr().GetArg() != nil || len(f.GetAggOrder()) > 0 || f.GetOver() != nil
	if partial {
		return min(own, perhapsC)
	}
	return own
}

// export notes the collation of a whole expression, which may become a query's column.
func (b *binder) export(e ir.Expr, own collation) {
	mayBeC := own >= perhapsC && own != explicitUnicode
	b.exportsC = b.exportsC || mayBeC
	// A column under COLLATE is passed on as itself.
	n := b.notes[e]
	if (mayBeC && n.collation == implicitUnicode) || (own == explicitUnicode && n.collation == implicitC) {
		n.collation = perhapsC
		b.notes[e] = n
	}
}

// collated returns f as it is under the collation of the operands that have just been bound.
func (b *binder) collated(f *function.Func) *function.Func {
	if f.Depends&function.OnLetters == 0 {
		return f
	}
	own, elsewhere := b.operandsOf.collation, b.operandsOf.level != b.level
	if elsewhere {
		own = min(own, perhapsC)
	}
	if b.exportsC && (elsewhere || b.operandsOf.subquery) {
		own = max(own, perhapsC)
	}
	switch own {
	case implicitC, explicitC:
		return f.UnderC()
	case perhapsC:
		return f.PerhapsUnderC()
	}
	return f
}
