// Package formula recognises the expressions that depend on a row only through its
// distance from one centre, and bounds their values by that distance. A tree can then
// give the rows that matter, and the expression itself is evaluated on just those.
//
// An expression is taken apart into three layers:
//
//	round((6371 * acos(least(1, sin(a)*sin(lat) + cos(a)*cos(lat)*cos(lng - b))))::numeric, 1) <= 5
//	└── monotone functions ──┘  └──────────── a measure of the distance ───────┘
//	                            a, b, 1, 5 and 6371 are leaves: the same for every row
//
// A measure is a distance function or a polynomial in sines and cosines. Which
// polynomial it is depends on the leaves, which may be parameters. So a Formula holds
// only the structure, and a Gauge finds at each run whether it is a distance, and from where.
package formula

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// Place says where a row lies: at a shape, or at a point made of two numbers.
type Place struct {
	Shape, X, Y *ir.Column
	// Metric is that of the tree that serves: Plane, or Sphere for degrees.
	Metric function.Metric
}

// Formula is an expression that has been recognised. It never changes.
type Formula struct {
	Place
	// Leaves are its parts that are the same for all rows.
	Leaves []ir.Expr
	// Spreads are the other columns that a condition reads, such as each row's own radius.
	Spreads []*ir.Column
	// Target is the leaf from which a Shape is measured.
	Target ir.Expr
	// Strict is set if it is NULL, or false, for a row that has no place.
	Strict bool
	// Wary is set if it measures a Shape otherwise than a tree does, should that be EMPTY or out of range.
	Wary bool
	// AnyRange is set if the Shape need not be in degrees for that.
	AnyRange bool

	root        *step
	measures    []*step
	isCondition bool
	projected   bool // Shape is measured after a Transform
	ofBoxes     bool // only its box is measured
}

// A step is one part of a formula.
type step struct {
	kind kind
	call *ir.Call // nil for a leaf, a column and a conjunction
	args []*step
	// index is a position in Leaves or in Spreads, or for a measure in measures.
	index int
	// column is that of an angle, which a step with no call reads.
	column *ir.Column
	// supports has the columns that each term of a polynomial reads.
	supports []support
	// spread is set if some part of it reads one of Spreads.
	spread bool
}

type kind uint8

const (
	leaf        kind = iota
	angle            // a column, scaled and shifted
	polynomial       // in the sines and cosines of angles
	wave             // a measure that is such a polynomial, its only argument
	distance         // a measure that is a function of a place and of leaves
	spread           // one of Spreads
	monotone         // a function that rises or falls with each argument
	conjunction      // an AND
)

// support is a set of the two columns of a polynomial, with a bit for each.
type support uint8

// OfOrder returns the formula of a sort key over the columns own, or nil if it has none.
func OfOrder(key ir.Expr, own ir.ColumnSet) *Formula {
	f := recognise(key, own)
	if f == nil || len(f.Spreads) > 0 || key.Type() == types.Bool {
		return nil
	}
	return f
}

// OfCondition returns the formula of a condition that may confine the rows of own
// to a circle, or nil if it has none.
func OfCondition(cond ir.Expr, own ir.ColumnSet) *Formula {
	f := recognise(cond, own)
	if f == nil || f.ofBoxes {
		return nil // a shape may lie outside a circle that its box meets
	}
	f.isCondition = true
	return f
}

func recognise(e ir.Expr, own ir.ColumnSet) *Formula {
	if !hasMeasure(e) {
		return nil
	}
	m := matcher{Formula: &Formula{Strict: true}, own: own}
	m.root = m.bounded(m.step(e))
	if m.root == nil || len(m.measures) == 0 || !m.placeWaves() || (m.Shape != nil && !m.Strict) {
		return nil
	}
	return m.Formula
}

// IsMeasure reports whether f is one of the functions of which every formula calls some.
func IsMeasure(f *function.Func) bool {
	return f.Operation == function.Cosine || f.Operation == function.CosineOfDegrees || isDistance(f)
}

// hasMeasure is a quick test that nearly every other expression fails.
func hasMeasure(e ir.Expr) bool {
	switch e := e.(type) {
	case *ir.Call:
		return IsMeasure(e.Func) || slices.ContainsFunc(e.Args, hasMeasure)
	case *ir.Let:
		return hasMeasure(e.Value) || hasMeasure(e.Body)
	case *ir.And:
		return slices.ContainsFunc(e.Args, hasMeasure)
	}
	return false
}

// maxSteps bounds the size of a formula, and so the work of each run.
const maxSteps = 200

// matcher builds a Formula. Its methods return nil for what they do not recognise.
type matcher struct {
	*Formula
	own   ir.ColumnSet
	lets  map[*ir.Column]ir.Expr
	steps int
	// angles are the columns that have been met under a sine or a cosine.
	angles []*ir.Column
}

// isLeaf reports whether e is the same for all rows, and can be evaluated before any is read.
func (m *matcher) isLeaf(e ir.Expr) bool {
	u := ir.Uses(e)
	return !u.Volatile && !u.Columns.Meets(m.own) && (!u.Subquery || u.Fixed())
}

func (m *matcher) leaf(e ir.Expr) *step {
	m.Leaves = append(m.Leaves, e)
	return &step{kind: leaf, index: len(m.Leaves) - 1}
}

func (m *matcher) step(e ir.Expr) *step {
	m.steps++
	if m.steps > maxSteps {
		return nil
	}
	if m.isLeaf(e) {
		return m.leaf(e)
	}
	switch e := e.(type) {
	case *ir.Column:
		if value, ok := m.lets[e]; ok {
			return m.step(value)
		}
		if function.IsNumber(e.T) {
			return &step{kind: angle, column: e}
		}
	case *ir.Let:
		if m.lets == nil {
			m.lets = map[*ir.Column]ir.Expr{}
		}
		m.lets[e.Column], m.own = e.Value, m.own.With(e.Column)
		return m.step(e.Body)
	case *ir.And:
		if args := m.all(e.Args); args != nil {
			return m.over(conjunction, nil, args)
		}
	case *ir.Call:
		return m.call(e)
	}
	return nil
}

func (m *matcher) all(exprs []ir.Expr) []*step {
	steps := make([]*step, len(exprs))
	for i, e := range exprs {
		steps[i] = m.step(e)
		if steps[i] == nil {
			return nil
		}
	}
	return steps
}

func (m *matcher) call(e *ir.Call) *step {
	if isDistance(e.Func) {
		return m.distance(e)
	}
	args := m.all(e.Args)
	if len(args) == 0 {
		return nil
	}
	if s := m.algebra(e, args); s != nil {
		return s
	}
	if !isMonotone(e.Func, args) {
		return nil
	}
	s := m.over(monotone, e, args)
	if s != nil && e.Func.CallOnNull {
		m.Strict = false
		if s.spread {
			return nil // a NULL radius would count as some other
		}
	}
	return s
}

// over returns a step whose value is bounded by those of its arguments.
func (m *matcher) over(k kind, call *ir.Call, args []*step) *step {
	s := &step{kind: k, call: call}
	for _, arg := range args {
		arg = m.bounded(arg)
		if arg == nil {
			return nil
		}
		s.args, s.spread = append(s.args, arg), s.spread || arg.spread
	}
	return s
}

// bounded returns s, which may be nil, as a step that has bounds. Outside any sine, a
// polynomial is a measure, and what looked like an angle is some other column of the row.
func (m *matcher) bounded(s *step) *step {
	switch {
	case s == nil:
		return nil
	case s.kind == polynomial:
		return m.measure(&step{kind: wave, args: []*step{s}})
	case s.kind == angle && s.call != nil:
		return m.over(monotone, s.call, s.args)
	case s.kind == angle:
		m.Spreads = append(m.Spreads, s.column)
		return &step{kind: spread, index: len(m.Spreads) - 1, spread: true}
	}
	return s
}

func (m *matcher) measure(s *step) *step {
	s.index = len(m.measures)
	m.measures = append(m.measures, s)
	return s
}

// isMonotone reports whether f rises or falls with each of args that is not a leaf.
// The Gauge finds which, as that may depend on the sign of a leaf.
func isMonotone(f *function.Func, args []*step) bool {
	varies := func(s *step) bool { return s.kind != leaf }
	onlyFirst := !slices.ContainsFunc(args[1:], varies)
	switch f.Operation {
	case function.Add, function.Subtract, function.Negate, function.Minimum, function.Maximum, function.Widen,
		function.SquareRoot, function.ToRadians, function.ToDegrees,
		function.ArcSine, function.ArcCosine, function.ArcTangent, function.ArcTangent2:
		return function.IsNumber(f.Result) || f.CallOnNull
	case function.Multiply:
		return onlyFirst || !varies(args[0])
	case function.Divide:
		return onlyFirst
	}
	side := f.Compare &^ function.Equal
	return side == function.Less || side == function.Greater || ((f.Rises || f.Relabel) && onlyFirst)
}
