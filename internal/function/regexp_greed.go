package function

import (
	"cmp"
	"slices"
)

// In PostgreSQL a whole pattern is greedy or not, as its first quantifier or choice is, and that
// decides the length of the match. In Go each quantifier decides for itself. In "ab123",
//
//	.*?\d+   matches "ab1" in PostgreSQL, and "ab123" in Go
//	a*.+?    matches "ab123" in PostgreSQL, and "ab" in Go
//
// So the translator works out the pattern's greed, and the matcher takes the longest match or the shortest.

// greed is whether part of a pattern wants the longest match or the shortest.
type greed uint8

const (
	indifferent greed = iota
	greedy
	lazy
)

// A group is what the translator knows of one pair of brackets, or of the whole pattern.
type group struct {
	start      int   // in the output
	first      greed // of the earliest part that has any, but for the last
	last       greed // of the last part, which a quantifier may yet change
	alternates bool
}

func (g group) greed() greed {
	if g.alternates {
		return greedy
	}
	return cmp.Or(g.first, g.last)
}

func (t *translator) innermost() *group { return &t.groups[len(t.groups)-1] }

// startPart notes that a character, a class or a group begins.
func (t *translator) startPart() {
	g := t.innermost()
	g.first, g.last = cmp.Or(g.first, g.last), indifferent
	t.closed = nil
}

func (t *translator) openGroup(text string) {
	t.startPart()
	t.groups = append(t.groups, group{start: len(t.out)})
	t.write(text)
}

func (t *translator) closeGroup() {
	if len(t.groups) > 1 { // or else Go will refuse it
		closed := *t.innermost()
		t.groups = t.groups[:len(t.groups)-1]
		t.innermost().last, t.closed = closed.greed(), &closed
	}
	t.write(")")
}

// quantify writes a quantifier, and the question mark that may follow it.
func (t *translator) quantify(text string, isFixed bool) {
	isLazy := t.skip("?")
	if t.closed != nil {
		t.ambiguous = true
		if isLazy && text == "{1,1}" {
			t.makeLazy(t.closed.start)
		}
	}
	t.write(text)
	switch {
	case isFixed:
	case isLazy:
		t.write("?")
		t.innermost().last, t.ambiguous = lazy, true
	default:
		t.innermost().last = greedy
		t.greedyEnds = append(t.greedyEnds, len(t.out))
	}
}

// makeLazy changes the quantifiers from a position on. "{1,1}?" is how a group is made lazy, as in SIMILAR TO.
func (t *translator) makeLazy(start int) {
	first, _ := slices.BinarySearch(t.greedyEnds, start+1)
	tail := slices.Clone(t.out[start:])
	t.out = t.out[:start]
	copied := 0
	for _, end := range t.greedyEnds[first:] {
		t.out = append(append(t.out, tail[copied:end-start]...), '?')
		copied = end - start
	}
	t.out, t.greedyEnds = append(t.out, tail[copied:]...), t.greedyEnds[:first]
}

// shorten makes the current match the shortest that starts where it does. It cuts the text
// short and searches again, which a pattern that looks at what follows it would notice.
func (m *matcher) shorten() {
	start := m.match[0]
	for least, probe := start, m.match[1]-1; least < m.match[1] && m.err == nil; probe = (least + m.match[1]) / 2 {
		end := probe
		for end > start && isContinuation(m.text[end]) {
			end--
		}
		if shorter := m.find(start, end); shorter != nil && shorter[0] == start {
			m.match = shorter
		} else {
			least = probe + 1
		}
	}
}

func isContinuation(b byte) bool { return b&0xC0 == 0x80 }
