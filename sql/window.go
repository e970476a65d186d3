package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

var windowClause = clause{name: "window definitions", aggregates: true}

// windowing is a level's windows.
type windowing struct {
	named       []*pg.WindowDef // the WINDOW clause, with what each inherits filled in
	windows     []*ir.Window    // their Input is set by window
	windowInput callInput
}

// The bits of WindowDef.FrameOptions. Each for the end is twice that for the start.
const (
	frameGiven       = 0x1
	frameRows        = 0x4
	frameGroups      = 0x8
	frameStartFirst  = 0x20
	frameStartHere   = 0x200
	frameStartBefore = 0x800
	frameExclusions  = 0x38000
)

// nameWindows binds the WINDOW clause.
func (b *binder) nameWindows(nodes []*pg.Node) {
	l := b.level
	for _, n := range nodes {
		def := n.GetWindowDef()
		if slices.ContainsFunc(l.named, func(w *pg.WindowDef) bool { return w.Name == def.Name }) {
			failf(def.Location, pgerr.WindowingError, "window %q is already defined", def.Name)
		}
		l.named = append(l.named, l.inherit(def))
		b.windowFor(l.named[len(l.named)-1])
	}
}

func (w *windowing) windowNamed(name string, at int32) *pg.WindowDef {
	i := slices.IndexFunc(w.named, func(def *pg.WindowDef) bool { return def.Name == name })
	if i < 0 {
		failf(at, pgerr.UndefinedObject, "window %q does not exist", name)
	}
	return w.named[i]
}

// inherit returns def with the clauses of the window that it refers to.
func (w *windowing) inherit(def *pg.WindowDef) *pg.WindowDef {
	if def.Refname == "" {
		return def
	}
	base := w.windowNamed(def.Refname, def.Location)
	switch {
	case len(def.PartitionClause) > 0:
		failf(def.Location, pgerr.WindowingError, "cannot override PARTITION BY clause of window %q", def.Refname)
	case len(def.OrderClause) > 0 && len(base.OrderClause) > 0:
		failf(def.Location, pgerr.WindowingError, "cannot override ORDER BY clause of window %q", def.Refname)
	case base.FrameOptions&frameGiven != 0:
		failf(def.Location, pgerr.WindowingError, "cannot copy window %q because it has a frame clause", def.Refname)
	}
	return &pg.WindowDef{
		Name: def.Name, PartitionClause: base.PartitionClause, OrderClause: slices.Concat(base.OrderClause, def.OrderClause),
		FrameOptions: def.FrameOptions, StartOffset: def.StartOffset, EndOffset: def.EndOffset, Location: def.Location,
	}
}

// windowFor returns the level's window with that definition.
func (b *binder) windowFor(def *pg.WindowDef) *ir.Window {
	l, w := b.level, &ir.Window{}
	outside := l.clause
	l.clause = windowClause
	for _, n := range def.PartitionClause {
		column := b.projectOnce(l, &l.windowInput.first, b.expr(n))
		checkEquality(column.T, locate(n))
		w.PartitionBy = append(w.PartitionBy, column)
	}
	for _, n := range def.OrderClause {
		by := n.GetSortBy()
		w.OrderBy = append(w.OrderBy, sortKey(by, b.projectOnce(l, &l.windowInput.first, b.expr(by.Node))))
	}
	w.Frame = b.frame(def)
	l.clause = outside

	same := func(x, y ir.FrameBound) bool {
		if x.Offset == nil || y.Offset == nil {
			return x == y
		}
		return x.Preceding == y.Preceding && b.equal(x.Offset, y.Offset)
	}
	b.spend(len(l.windows) + len(l.named))
	for _, other := range l.windows {
		if slices.Equal(other.PartitionBy, w.PartitionBy) && slices.Equal(other.OrderBy, w.OrderBy) &&
			other.Frame.Unit == w.Frame.Unit && same(other.Frame.Start, w.Frame.Start) && same(other.Frame.End, w.Frame.End) {
			return other
		}
	}
	l.windows = append(l.windows, w)
	return w
}

func (b *binder) frame(def *pg.WindowDef) ir.Frame {
	refuse(def.FrameOptions&frameExclusions != 0, def.Location, "EXCLUDE in a window frame")
	unit, name := ir.Range, "RANGE"
	if def.FrameOptions&frameRows != 0 {
		unit, name = ir.Rows, "ROWS"
	} else if def.FrameOptions&frameGroups != 0 {
		unit, name = ir.Groups, "GROUPS"
		if len(def.OrderClause) == 0 {
			failf(def.Location, pgerr.WindowingError, "GROUPS mode requires an ORDER BY clause")
		}
	}
	bound := func(options int32, offset *pg.Node) ir.FrameBound {
		switch {
		case options&frameStartHere != 0:
			return ir.FrameBound{Offset: integer(0, types.Int8)}
		case offset == nil:
			return ir.FrameBound{Preceding: options&frameStartFirst != 0}
		}
		refuse(unit == ir.Range, locate(offset), "RANGE with an offset")
		return ir.FrameBound{Offset: b.count(name, offset), Preceding: options&frameStartBefore != 0}
	}
	return ir.Frame{Unit: unit, Start: bound(def.FrameOptions, def.StartOffset), End: bound(def.FrameOptions>>1, def.EndOffset)}
}

func (b *binder) windowCall(n *pg.FuncCall) ir.Expr {
	l, mark := b.level, len(b.level.uses)
	c, _ := b.resolve(n)
	filter := b.callFilter(n)
	refuse(n.AggDistinct, n.Location, "DISTINCT in a window function")
	refuse(len(n.AggOrder) > 0, n.Location, "ORDER BY among the arguments of a window function")
	refuse(filter != nil && c.Func.Window != nil, n.Location, "FILTER on a window function that is not an aggregate")
	b.forbidSets(mark, "the arguments of a window function")
	if u := l.firstUse(mark, windowUse); u != nil {
		failf(u.at, pgerr.WindowingError, "window function calls cannot be nested")
	}
	if !l.clause.windows {
		failf(n.Location, pgerr.WindowingError, "window functions are not allowed in %s", l.clause.name)
	}
	def := l.inherit(n.Over)
	if def.Name != "" {
		def = l.windowNamed(def.Name, def.Location)
	}
	w := b.windowFor(def)
	l.uses = append(l.uses, use{kind: windowUse, at: n.Location})
	return b.addCall(&w.Calls, b.columnCall(l, &l.windowInput, c, filter), c.T)
}

// window returns rel with the level's window functions.
func (w *windowing) window(rel ir.Rel) ir.Rel {
	rel = w.windowInput.over(rel)
	for _, window := range w.windows {
		if len(window.Calls) > 0 {
			window.Input, rel = rel, window
		}
	}
	return rel
}

// sortedByWindow reports whether the level's last window leaves its rows in the order of keys.
func (s *selection) sortedByWindow(keys []ir.SortKey) bool {
	l := s.level
	for _, w := range slices.Backward(l.windows) {
		if len(w.Calls) == 0 {
			continue
		}
		sameKey := func(x, y ir.SortKey) bool {
			sameDirection := x.Desc == y.Desc && x.NullsFirst == y.NullsFirst
			return sameDirection && s.identical(s.early.valueOf(x.Column), l.windowInput.first.valueOf(y.Column))
		}
		return len(w.PartitionBy) == 0 && len(keys) <= len(w.OrderBy) && slices.EqualFunc(keys, w.OrderBy[:len(keys)], sameKey)
	}
	return false
}
