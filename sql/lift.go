package sql

import (
	"slices"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// lifting says how the literals of a Shape become a statement's hidden
// parameters, and what they must satisfy for the binding to hold.
//
// Take the literals 0 to 3 of
//
//	SELECT size + 1 FROM t WHERE name = 'a' GROUP BY size + 1 ORDER BY 1
//
// Literal 1 is a slot that any string may fill. Literals 0 and 2 are a tie, as the output
// is a group's key only while they are equal. Literal 3 is a pin, as it names a column.
type lifting struct {
	slots []slot
	// pins are the literals whose value the binding depends on.
	pins []pin
	// ties are pairs of literals that the binding took to be the same.
	ties [][2]int
}

// slot makes one hidden parameter.
type slot struct {
	literal  int
	negative bool
	t        *types.Type
}

type pin struct {
	literal int
	text    string
}

// Lift appends to dst the hidden parameters of another text, whose shape s has
// the Key of the text that was bound. It reports false if the binding does not
// hold for those literals. Its errors are those that Bind would give.
func (b *Bound) Lift(dst []types.Value, s *Shape, f *types.Format) (values []types.Value, ok bool, err error) {
	l := b.lifting
	if l == nil {
		return dst, false, nil
	}
	for _, p := range l.pins {
		if s.Literals[p.literal].text != p.text {
			return dst, false, nil
		}
	}
	for _, tie := range l.ties {
		if s.Literals[tie[0]].text != s.Literals[tie[1]].text {
			return dst, false, nil
		}
	}
	for _, slot := range l.slots {
		literal := &s.Literals[slot.literal]
		text := literal.text
		if literal.class == stringClass {
			if err := types.CheckText(text); err != nil {
				return dst, true, err
			}
			// The copy lets the caller reuse the text, and keeps a stored value from holding all of it.
			text = strings.Clone(strings.ReplaceAll(text, "''", "'"))
		}
		v, err := readLiteral(text, literal.class, slot.negative, slot.t, f)
		if err != nil {
			return dst, true, pgerr.From(err).At(literal.offset)
		}
		dst = append(dst, v)
	}
	return dst, true, nil
}

// readsAs reports whether readLiteral can read a number of type from straight into
// type to, with the result of the cast.
func readsAs(from, to *types.Type) bool {
	return to == from || to == types.Float8 || to == types.Numeric || (to == types.Int8 && from == types.Int4)
}

// readLiteral returns a string's value, or a number's given its digits and sign, as a t.
func readLiteral(text string, class literalClass, negative bool, t *types.Type, f *types.Format) (types.Value, error) {
	switch {
	case class == stringClass:
		return t.Parse(text, f)
	case class != numericClass && t != types.Numeric:
		n := int64(parseDigits(text))
		if negative {
			n = -n
		}
		if t == types.Float8 {
			return types.NewFloat(float64(n)), nil
		}
		return types.NewInt(n), nil
	case t == types.Float8:
		// A numeric has no negative zero, and one that is too small for a float8 is an error.
		if x, err := strconv.ParseFloat(text, 64); err == nil && x != 0 {
			if negative {
				x = -x
			}
			return types.NewFloat(x), nil
		}
	}
	text = strings.Clone(text)
	if negative {
		text = "-" + text
	}
	v, err := types.Numeric.Parse(text, f)
	if err != nil || t == types.Numeric {
		return v, err
	}
	return t.Parse(v.Str(), f)
}

// lifter builds a lifting during a Bind. A literal is pinned unless it has been
// made a parameter, so one that the binder merely looks at needs no care.
type lifter struct {
	lifting
	text     string
	shape    Shape
	params   []*ir.Param // one for each slot; Index counts slots until finish
	values   []types.Value
	isLifted map[*ir.Param]bool
	pinned   map[int]bool
}

// newLifter returns nil for a text that has no shape.
func newLifter(text string) *lifter {
	l := &lifter{text: text, isLifted: map[*ir.Param]bool{}, pinned: map[int]bool{}}
	if !l.shape.Scan(text) {
		return nil
	}
	return l
}

// find returns the index of the literal that c was written as, or -1. The
// grammar folds minus signs into a number, and also makes constants of its own.
func (l *lifter) find(c *constant) int {
	if l == nil || c.at < 0 {
		return -1
	}
	in, negative := scanner{text: l.text, end: int(c.at)}, false
	for in.next(); in.token() == "-" || in.token() == "("; in.next() {
		negative = negative != (in.token() == "-")
	}
	i, found := slices.BinarySearchFunc(l.shape.Literals, in.start, func(x Literal, offset int) int { return x.offset - offset })
	if !found || l.shape.Literals[i].class != c.class {
		return -1
	}
	switch written := l.shape.Literals[i].text; {
	case c.class == stringClass && strings.ReplaceAll(written, "''", "'") != c.text,
		c.class != stringClass && strings.TrimLeft(written, "0") != strings.TrimLeft(c.text, "0"):
		return -1
	}
	c.negative = negative // the parse tree has lost the sign of -0
	return i
}

// lift returns a new hidden parameter.
func (l *lifter) lift(s slot, v types.Value) *ir.Param {
	p := &ir.Param{Index: len(l.slots), T: s.t}
	l.slots = append(l.slots, s)
	l.params = append(l.params, p)
	l.values = append(l.values, v)
	l.isLifted[p] = true
	return p
}

// slotOf returns the slot of a hidden parameter, or -1 for any other expression.
func (l *lifter) slotOf(e ir.Expr) int {
	if p, ok := e.(*ir.Param); ok && l != nil && l.isLifted[p] {
		return p.Index
	}
	return -1
}

// equate records that the binding takes two slots to have the same value. The
// second is -1 for a constant.
func (l *lifter) equate(i, j int) {
	x := l.slots[i]
	if j < 0 {
		l.pinned[x.literal] = true
		return
	}
	y := l.slots[j]
	a, b := l.shape.Literals[x.literal], l.shape.Literals[y.literal]
	if a.text == b.text && a.class == b.class && x.negative == y.negative {
		l.ties = append(l.ties, [2]int{x.literal, y.literal})
		return
	}
	l.pinned[x.literal], l.pinned[y.literal] = true, true
}

// fix turns a hidden parameter back into a constant, and returns any other expression as it is.
func (l *lifter) fix(e ir.Expr) ir.Expr {
	i := l.slotOf(e)
	if i < 0 {
		return e
	}
	l.equate(i, -1)
	return &ir.Const{Value: l.values[i], T: e.Type()}
}

func (l *lifter) pinAll() {
	if l != nil {
		for i := range l.shape.Literals {
			l.pinned[i] = true
		}
	}
}

// finish numbers the hidden parameters from first.
func (l *lifter) finish(first int) (*lifting, []types.Value) {
	free := make([]bool, len(l.shape.Literals))
	for i, s := range l.slots {
		l.params[i].Index += first
		free[s.literal] = !l.pinned[s.literal]
	}
	for i, literal := range l.shape.Literals {
		if !free[i] {
			l.pins = append(l.pins, pin{i, strings.Clone(literal.text)})
		}
	}
	return &lifting{l.slots, l.pins, l.ties}, l.values
}
