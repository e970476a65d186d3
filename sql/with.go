package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// cte is a WITH query in scope.
type cte struct {
	*pg.CommonTableExpr
	home *level // where it is defined
	// body is the query as first bound. taken is set once that is part of the
	// statement; a further use in place binds it again, for columns of its own.
	body  result
	taken bool
	// shared is set if it is computed once for all its readers. A search may still
	// put it in place, to reach the table's tree, unless it is fixed.
	shared *ir.CTE
	fixed  bool
	read   bool // a scan of shared exists

	// recursing is set while the recursive term is bound, with the length of binder.barriers.
	recursing bool
	barriers  int
}

// with binds a statement under its WITH clause, which may be nil.
func (b *binder) with(n *pg.WithClause, statement proto.Message, bind func() result) result {
	if n == nil {
		return bind()
	}
	defer func(l *level) { b.level = l }(b.level)
	references := b.relationNames(statement)
	var ctes []*cte
	for _, def := range b.definitionOrder(n) {
		c := &cte{CommonTableExpr: def, home: b.level}
		if recursive := n.Recursive && b.relationNames(def)[def.Ctename] > 0; c.changes() {
			b.defineChange(c, n, recursive)
		} else {
			b.define(c, recursive)
		}
		once := def.Ctematerialized == pg.CTEMaterialize_CTEMaterializeDefault && references[def.Ctename] > 1
		if c.shared == nil && (c.fixed || once) {
			c.shared, c.taken = &ir.CTE{Name: def.Ctename, Body: c.body.output()}, true
		}
		b.push().cte, ctes = c, append(ctes, c)
	}
	q := bind()
	for _, c := range slices.Backward(ctes) {
		if c.read || c.changes() {
			q.rel = &ir.With{CTE: c.shared, Input: q.rel}
		}
	}
	return q
}

// relationNames counts the unqualified names of relations in a parse tree. The
// source of a search counts only if nothing else has its name, as it shares no rows.
func (b *binder) relationNames(root proto.Message) map[string]int {
	counts := map[string]int{}
	var searched []ir.Name
	walk(root, func(m proto.Message) bool {
		switch b.spend(1); n := m.(type) {
		case *pg.RangeVar:
			if n.Schemaname == "" {
				counts[n.Relname]++
			}
		case *pg.RangeFunction:
			if f, call := searchIn(n); f != nil && f.Params[0].Role == ir.SourceParam {
				args := searchArguments(f, call)
				searched = append(searched, b.sourceName(f, args["source"]))
				if rivals, given := b.rivalsName(f, args); given {
					searched = append(searched, rivals)
				}
			}
		}
		return true
	})
	for _, name := range searched {
		if name.Schema == "" {
			counts[name.Name] = max(counts[name.Name], 1)
		}
	}
	return counts
}

// definitionOrder returns the queries of a WITH, each after those that it may read.
func (b *binder) definitionOrder(n *pg.WithClause) []*pg.CommonTableExpr {
	var pending, ordered []*pg.CommonTableExpr
	for _, node := range n.Ctes {
		def := node.GetCommonTableExpr()
		b.spend(len(pending))
		if slices.ContainsFunc(pending, func(d *pg.CommonTableExpr) bool { return d.Ctename == def.Ctename }) {
			failf(def.Location, pgerr.DuplicateAlias, "WITH query name %q specified more than once", def.Ctename)
		}
		pending = append(pending, def)
	}
	if !n.Recursive {
		return pending
	}
	for len(pending) > 0 {
		i := slices.IndexFunc(pending, func(def *pg.CommonTableExpr) bool {
			reads := b.relationNames(def)
			return !slices.ContainsFunc(pending, func(d *pg.CommonTableExpr) bool { return d != def && reads[d.Ctename] > 0 })
		})
		refuse(i < 0, pending[0].Location, "mutual recursion between WITH items")
		ordered = append(ordered, pending[i])
		pending = slices.Delete(pending, i, i+1)
	}
	return ordered
}

// changes reports whether c changes a table, and so runs even if it is not read.
func (c *cte) changes() bool { return c.Ctequery.GetSelectStmt() == nil }

func (b *binder) defineChange(c *cte, in *pg.WithClause, recursive bool) {
	_, _, bind := b.queryParts(c.Ctequery)
	refuse(bind == nil, c.Location, "MERGE in WITH")
	refuse(b.recording != nil, c.Location, "INSERT, UPDATE or DELETE in a view")
	refuse(in != b.topWith, c.Location, "INSERT, UPDATE or DELETE in a WITH that is not at the top level")
	if recursive {
		failf(c.Location, pgerr.InvalidRecursion, "recursive query %q must not contain data-modifying statements", c.Ctename)
	}
	c.body, c.fixed, b.changesInWith = c.named(bind()), true, true
}

func (b *binder) define(c *cte, recursive bool) {
	refuse(c.SearchClause != nil, c.Location, "SEARCH in WITH")
	refuse(c.CycleClause != nil, c.Location, "CYCLE in WITH")
	before := b.volatileCalls
	if recursive {
		b.defineRecursive(c, c.Ctequery.GetSelectStmt())
	} else {
		c.body = c.named(b.query(c.Ctequery))
	}
	c.fixed = recursive || b.volatileCalls > before || c.Ctematerialized == pg.CTEMaterialize_CTEMaterializeAlways
}

// named returns q with the column names that c declares.
func (c *cte) named(q result) result {
	if len(c.Aliascolnames) > len(q.outputs) {
		failf(c.Location, pgerr.InvalidColumnReference, "WITH query %q has %d columns available but %d columns specified",
			c.Ctename, len(q.outputs), len(c.Aliascolnames))
	}
	for i, name := range words(c.Aliascolnames) {
		q.outputs[i].name = name
	}
	return q
}

func (b *binder) defineRecursive(c *cte, s *pg.SelectStmt) {
	switch {
	case s.Op != pg.SetOperation_SETOP_UNION:
		failf(c.Location, pgerr.InvalidRecursion, "recursive query %q does not have the form non-recursive-term UNION [ALL] recursive-term", c.Ctename)
	case b.relationNames(s.Larg)[c.Ctename] > 0:
		failf(c.Location, pgerr.InvalidRecursion, "recursive reference to query %q must not appear within its non-recursive term", c.Ctename)
	}
	refuse(s.WithClause != nil, c.Location, "WITH at the head of a recursive query")
	refuse(len(s.SortClause)+len(s.LockingClause) > 0 || s.LimitCount != nil || s.LimitOffset != nil, c.Location,
		"ORDER BY, LIMIT, OFFSET or FOR UPDATE on a recursive query")
	c.body = c.named(b.closed(b.openQuery(s.Larg)))
	c.shared, c.taken = &ir.CTE{Name: c.Ctename, Body: c.body.output(), All: s.All}, true

	l := b.push()
	defer b.pop(l)
	l.cte, c.recursing, c.barriers = c, true, len(b.barriers)
	first, step := b.align(s, c.body, b.openQuery(s.Rarg))
	for i, out := range c.body.outputs {
		if t := first.outputs[i].value.Type(); t != out.value.Type() {
			fail(locate(out.node), pgerr.New(pgerr.DatatypeMismatch, "recursive query %q column %d has type %s in non-recursive term but type %s overall",
				c.Ctename, i+1, out.value.Type().SQLName, t.SQLName).WithHint("Cast the output of the non-recursive term to the correct type."))
		}
	}
	c.shared.Step, c.recursing, c.read = new(step.output()), false, false
}

// withinBarrier runs bind in a place, such as "a subquery", where a recursive query may not read itself.
func (b *binder) withinBarrier(barrier string, bind func()) {
	b.barriers = append(b.barriers, barrier)
	bind()
	b.barriers = b.barriers[:len(b.barriers)-1]
}

// findCTE returns the WITH query of that name, or nil.
func (b *binder) findCTE(name ir.Name) *cte {
	for l := b.level; l != nil && name.Schema == ""; l = l.outer {
		if l.cte != nil && l.cte.Ctename == name.Name {
			return l.cte
		}
	}
	return nil
}

// readCTE returns the rows of c for a FROM item, or for a search.
func (b *binder) readCTE(c *cte, search bool, at int32) result {
	if c.changes() && len(c.body.outputs) == 0 {
		failf(at, pgerr.FeatureNotSupported, "WITH query %q does not have a RETURNING clause", c.Ctename)
	}
	if c.shared == nil || (search && !c.fixed && !c.recursing) {
		if !c.taken {
			c.taken = true
			return c.body
		}
		defer func(l *level) { b.level = l }(b.level)
		b.level = c.home
		return c.named(b.query(c.Ctequery))
	}
	if c.recursing {
		if len(b.barriers) > c.barriers {
			failf(at, pgerr.InvalidRecursion, "recursive reference to query %q must not appear within %s", c.Ctename, b.barriers[c.barriers])
		}
		if c.read {
			failf(at, pgerr.InvalidRecursion, "recursive reference to query %q must not appear more than once", c.Ctename)
		}
		b.level.recursive = true
	}
	c.read = true
	scan, outputs := &ir.CTEScan{CTE: c.shared, Working: c.recursing}, slices.Clone(c.body.outputs)
	for i, out := range outputs {
		scan.Cols = append(scan.Cols, b.newColumn(out.name, out.value.Type()))
		outputs[i].value = b.likeAll(scan.Cols[i], out.value)
		if origin := b.notes[out.value]; origin.table != 0 && !c.recursing && c.shared.Step == nil {
			n := b.notes[scan.Cols[i]]
			n.table, n.number = origin.table, origin.number
			b.notes[scan.Cols[i]] = n
		}
	}
	return result{scan, outputs}
}
