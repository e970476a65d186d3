package sql

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// level is one query in a nest of them: the names that it offers, and what its
// expressions have asked of it so far.
//
// While the subquery of "SELECT (SELECT max(b.x) + a.y FROM b) FROM a" is bound:
//
//	inner level   scope b   aggregates max(b.x)   borrowed a.y
//	outer level   scope a   uses a.y, inSubquery
type level struct {
	outer *level
	scope []visible
	items []*item // all of its FROM items, visible or not
	cte   *cte    // set on a level that only brings a WITH query into scope

	// recursive is set if its FROM reads the recursive query that it is a term of.
	recursive bool

	clause clause
	uses   []use
	// borrowed are the columns of outer levels that it reads.
	borrowed map[*ir.Column]bool

	grouping
	windowing
	sets []setCall
}

// clause is a place for expressions, and what may stand there.
type clause struct {
	name                      string
	aggregates, windows, sets bool
}

var (
	selectClause = clause{name: "SELECT", aggregates: true, windows: true, sets: true}
	whereClause  = clause{name: "WHERE"}
)

// use is an occurrence of something that is allowed only in some places.
type use struct {
	kind useKind
	at   int32
	// The rest is for a columnUse.
	attribute  *attribute
	grouped    bool // it is read after the grouping, if there is one
	inSubquery bool
}

type useKind uint8

const (
	columnUse useKind = iota
	aggregateUse
	windowUse
	setUse
)

// firstUse returns the first use of that kind among those from mark on, or nil.
func (l *level) firstUse(mark int, kind useKind) *use {
	for i := mark; i < len(l.uses); i++ {
		if l.uses[i].kind == kind {
			return &l.uses[i]
		}
	}
	return nil
}

// item is a FROM item.
type item struct {
	name       string // empty for a join or a subquery with no alias
	schema     string // of a relation with no alias
	relation   string // the name that an alias hides
	attributes []*attribute
	// scalar marks a function whose whole row is its one value.
	scalar bool
	// nullable is the side of the nearest outer join that may leave the item out.
	nullable *ir.Rel
	row      *ir.Column
	// isTable marks one that would have system columns in PostgreSQL.
	isTable bool
	// scan and ctid are set if a scan gives its rows, and so its ctid and tableoid.
	scan *ir.Scan
	ctid *attribute
}

// attribute is a column of a FROM item.
type attribute struct {
	name string
	// column is nil for one that was dropped since the view that sees it was made.
	column *ir.Column
	owner  string       // the item's name, for messages
	key    []*ir.Column // the primary key that determines it, if any
	read   *bool        // where to record that a new view reads it
	// tableOID is set on the system column of that name, whose column is ctid.
	tableOID uint32
	// derivation is set on one of a relation's Derived columns.
	derivation *derivation
}

// visible is an item as it can be named at some point.
type visible struct {
	*item
	byName, byColumn bool
	// barred, if set, says why a LATERAL reference to it is an error.
	barred string
}

func whole(it *item) visible { return visible{item: it, byName: it.name != "", byColumn: true} }

// push starts a nested query. Its caller defers pop.
func (b *binder) push() *level {
	b.spend(nodeCost)
	b.level = &level{outer: b.level}
	return b.level
}

func (b *binder) pop(l *level) { b.level = l.outer }

// newItem adds an item to the current level, under its alias if it has one.
func (b *binder) newItem(name string, attributes []*attribute, alias *pg.Alias) *item {
	b.spend(len(b.level.items) + len(attributes))
	it := &item{name: cmp.Or(alias.GetAliasname(), name), relation: name}
	renames := words(alias.GetColnames())
	if len(renames) > len(attributes) {
		failf(nowhere, pgerr.InvalidColumnReference, "table %q has %d columns available but %d columns specified",
			it.name, len(attributes), len(renames))
	}
	for i, a := range attributes {
		if a.column == nil {
			continue
		}
		named := *a
		if i < len(renames) {
			named.name = renames[i]
		}
		named.owner = cmp.Or(it.name, a.owner)
		it.attributes = append(it.attributes, &named)
	}
	b.level.items = append(b.level.items, it)
	return it
}

// attribute returns the item's column of that name, or nil.
func (it *item) attribute(name string, at int32) (found *attribute) {
	for _, a := range it.attributes {
		if a.name == name {
			if found != nil {
				failAmbiguous(name, at)
			}
			found = a
		}
	}
	if found == nil {
		return it.systemColumn(name)
	}
	return found
}

func failAmbiguous(column string, at int32) {
	failf(at, pgerr.AmbiguousColumn, "column reference %q is ambiguous", column)
}

func (v visible) checkBar(at int32) {
	if v.barred != "" {
		fail(at, pgerr.New(pgerr.InvalidColumnReference, "invalid reference to FROM-clause entry for table %q", v.name).
			WithDetail("%s", v.barred))
	}
}

// column returns the level's column of that name, or nil.
func (l *level) column(name string, at int32) (found *attribute) {
	for _, v := range l.scope {
		if !v.byColumn {
			continue
		}
		if a := v.attribute(name, at); a != nil {
			if found != nil {
				failAmbiguous(name, at)
			}
			v.checkBar(at)
			found = a
		}
	}
	return found
}

// findItem returns the nearest item of that name and its level, or nils.
func (b *binder) findItem(name ir.Name, at int32) (*item, *level) {
	for l := b.level; l != nil; l = l.outer {
		var found *item
		for _, v := range l.scope {
			if !v.byName || v.name != name.Name || (name.Schema != "" && v.schema != name.Schema) {
				continue
			}
			if found != nil {
				failf(at, pgerr.AmbiguousAlias, "table reference %q is ambiguous", name.Name)
			}
			v.checkBar(at)
			found = v.item
		}
		if found != nil {
			return found, l
		}
	}
	return nil, nil
}

// item returns the item that qualifies a column reference.
func (b *binder) item(qualifier []*pg.Node, at int32) (*item, *level) {
	name := b.qualifiedName(words(qualifier), at)
	it, l := b.findItem(name, at)
	if it != nil {
		return it, l
	}
	for l := b.level; l != nil; l = l.outer {
		for _, it := range l.items {
			if it.name != name.Name && it.relation != name.Name {
				continue
			}
			err := pgerr.New(pgerr.UndefinedTable, "invalid reference to FROM-clause entry for table %q", name.Name)
			if it.name != name.Name {
				fail(at, err.WithHint("Perhaps you meant to reference the table alias %q.", it.name))
			}
			fail(at, err.WithHint("There is an entry for table %q, but it cannot be referenced from this part of the query.", it.name))
		}
	}
	failf(at, pgerr.UndefinedTable, "missing FROM-clause entry for table %q", name.Name)
	return nil, nil
}

// qualifiedName reads "name", "schema.name" or "database.schema.name".
func (b *binder) qualifiedName(parts []string, at int32) ir.Name {
	switch len(parts) {
	case 1:
		return ir.Name{Name: parts[0]}
	case 2:
	case 3:
		if parts[0] != b.Env.Session.Database() {
			failf(at, pgerr.FeatureNotSupported, "cross-database references are not implemented: %s", strings.Join(parts, "."))
		}
	default:
		failf(at, pgerr.SyntaxError, "improper qualified name (too many dotted names): %s", strings.Join(parts, "."))
	}
	return ir.Name{Schema: parts[len(parts)-2], Name: parts[len(parts)-1]}
}

func dotted(n ir.Name) string {
	if n.Schema == "" {
		return n.Name
	}
	return n.Schema + "." + n.Name
}

func isStar(fields []*pg.Node) bool {
	return len(fields) > 0 && fields[len(fields)-1].GetAStar() != nil
}

func (b *binder) columnRef(ref *pg.ColumnRef) ir.Expr {
	at, last := ref.Location, len(ref.Fields)-1
	refuse(b.level.clause == defaultClause, at, "a column reference in a DEFAULT expression")
	name := ref.Fields[last].GetString_().GetSval()
	if last > 0 {
		if arg := b.namedParam(ref); arg != nil {
			return arg
		}
		it, l := b.item(ref.Fields[:last], at)
		if isStar(ref.Fields) {
			return b.wholeRow(it, l, at)
		}
		if a := it.attribute(name, at); a != nil {
			return b.read(a, l, at)
		}
		it.refuseSystemColumn(name, at)
		fail(at, b.suggest(name, pgerr.New(pgerr.UndefinedColumn, "column %s.%s does not exist", it.name, name)))
	}
	for l := b.level; l != nil; l = l.outer {
		if a := l.column(name, at); a != nil {
			return b.read(a, l, at)
		}
	}
	if arg := b.namedParam(ref); arg != nil {
		return arg
	}
	it, l := b.findItem(ir.Name{Name: name}, at)
	if it == nil {
		for l := b.level; l != nil; l = l.outer {
			for _, v := range l.scope {
				v.refuseSystemColumn(name, at)
			}
		}
		fail(at, b.suggest(name, pgerr.New(pgerr.UndefinedColumn, "column %q does not exist", name)))
	}
	return b.wholeRow(it, l, at)
}

// read returns the value of a column of level l.
func (b *binder) read(a *attribute, l *level, at int32) ir.Expr {
	a.markRead()
	if d := a.derivation; d != nil {
		return call(d.function, d.function.Result, b.read(d.key, l, at))
	}
	column := b.representative(a, l)
	if column == nil {
		column = a.column
		l.uses = append(l.uses, use{columnUse, at, a, l.clause.aggregates, l != b.level})
	}
	if a.tableOID != 0 {
		return tableOID(b.borrow(column, l), a.tableOID)
	}
	return b.borrow(column, l)
}

func (a *attribute) markRead() {
	if a.read != nil {
		*a.read = true
	}
}

// borrow notes that the levels inside l read a column of l.
func (b *binder) borrow(column *ir.Column, l *level) *ir.Column {
	for inner := b.level; inner != l; inner = inner.outer {
		if inner.borrowed == nil {
			inner.borrowed = map[*ir.Column]bool{}
		}
		inner.borrowed[column] = true
	}
	return column
}

// suggest adds a hint if a column in scope is spelt nearly like name.
func (b *binder) suggest(name string, err *pgerr.Error) *pgerr.Error {
	best := min(3, len(name)/2) + 1
	for l := b.level; l != nil; l = l.outer {
		for _, v := range l.scope {
			for _, a := range v.attributes {
				if d := function.EditDistance(name, a.name); d < best {
					best = d
					err = err.WithHint("Perhaps you meant to reference the column \"%s.%s\".", a.owner, a.name)
				}
			}
		}
	}
	return err
}

// projection gathers the expressions of one Extend.
type projection struct {
	cols  []*ir.Column
	exprs []ir.Expr
}

// project returns a column of level l with the value of e, and adds it to p
// unless e already is one.
func (b *binder) project(l *level, p *projection, name string, e ir.Expr) *ir.Column {
	if column, ok := e.(*ir.Column); ok && !l.borrowed[column] {
		return column
	}
	column := b.newColumn(name, e.Type())
	n := b.notes[e]
	b.notes[column] = note{mod: n.mod, fields: n.fields, definition: e}
	p.cols, p.exprs = append(p.cols, column), append(p.exprs, e)
	return column
}

// projectOnce is project, but reuses a column of p that always has the same value.
func (b *binder) projectOnce(l *level, p *projection, e ir.Expr) *ir.Column {
	for i, other := range p.exprs {
		if b.identical(e, other) {
			return p.cols[i]
		}
	}
	return b.project(l, p, "", e)
}

// valueOf returns the expression of one of p's columns, and any other column as it is.
func (p *projection) valueOf(c *ir.Column) ir.Expr {
	if i := slices.Index(p.cols, c); i >= 0 {
		return p.exprs[i]
	}
	return c
}

// over returns rel with the projection's columns added.
func (p *projection) over(rel ir.Rel) ir.Rel {
	if len(p.cols) == 0 {
		return rel
	}
	return &ir.Extend{Input: rel, Cols: p.cols, Exprs: p.exprs}
}
