package function

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

const costRegexp = 30

func init() {
	for symbol, flags := range map[string]string{"~": "", "~*": "i"} {
		matches := func(c *Call, s, source string) (bool, error) {
			m, err := c.matcher(s, source, flags)
			if err != nil {
				return false, err
			}
			return m.exists()
		}
		for _, f := range matchOperator(symbol, costRegexp, matches) {
			f.byLetters()
		}
	}
	three, noFlags := signature{tText, tText, tText}, types.NewStr("")
	scalar("substring", signature{tText, tText}, tText, regexpSubstring).byLetters().costs(costRegexp)
	scalar("regexp_replace", signature{tText, tText, tText, tText}, tText, regexpReplace).byLetters().defaults(noFlags).
		costs(costRegexp)
	setOf("regexp_matches", three, tTexts, regexpMatches).byLetters().defaults(noFlags)
	setOf("regexp_split_to_table", three, tText, func(c *Call, a []value) (RowSource, error) {
		parts, err := regexpSplit(c, a)
		return rowsOf(parts), err
	}).byLetters().defaults(noFlags)
	scalar("regexp_split_to_array", three, tTexts, func(c *Call, a []value) (value, error) {
		parts, err := regexpSplit(c, a)
		return types.NewArray(tText, parts), err
	}).byLetters().defaults(noFlags).costs(costRegexp)

	// These take a text, a pattern, some positive integers, and flags.
	search := func(name string, integers int, result *types.Type, eval func(m *matcher, integers []value) (value, error)) *Func {
		args := slices.Concat(signature{tText, tText}, slices.Repeat(signature{tInt4}, integers), signature{tText})
		return scalar(name, args, result, func(c *Call, a []value) (value, error) {
			m, err := c.singleMatcher(a)
			if err != nil {
				return null, err
			}
			return eval(&m, a[2:len(a)-1])
		}).defaults(append(slices.Repeat([]value{types.NewInt(1)}, integers), noFlags)...).costs(costRegexp)
	}
	search("regexp_like", 0, tBool, func(m *matcher, _ []value) (value, error) {
		found, err := m.exists()
		return types.NewBool(found), err
	}).byLetters().on(since(15))
	search("regexp_match", 0, tTexts, func(m *matcher, _ []value) (value, error) {
		if !m.next() {
			return null, m.err
		}
		return m.groups()
	}).byLetters()
	search("regexp_count", 1, tInt4, func(m *matcher, _ []value) (value, error) {
		n := 0
		for m.next() {
			n++
		}
		return types.NewInt(int64(n)), m.err
	}).byLetters().on(since(15))
	search("regexp_substr", 2, tText, func(m *matcher, a []value) (value, error) {
		for range a[1].Int() {
			if !m.next() {
				return null, m.err
			}
		}
		return m.group(0), nil
	}).byLetters().on(since(15))
}

// matcher steps through the matches of a pattern in a text.
type matcher struct {
	*pattern
	call  *Call
	text  string
	from  int   // where the next search starts
	match []int // the offsets of the current match and of its groups
	err   error // why next stopped early
}

func (c *Call) matcher(text, source, flags string) (_ matcher, err error) {
	p, _ := c.Memo.(*pattern)
	if p == nil || p.source != source || p.flags != flags {
		if p, err = compilePattern(source, flags); err != nil {
			return matcher{}, err
		}
		c.Memo = p
	}
	if p.boundaries && strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf && unicode.IsLetter(r) }) {
		return matcher{}, pgerr.Unsupported("a word boundary in text with letters beyond ASCII").WithHint(`Use (^|\W) and (\W|$).`)
	}
	// ICU takes the separators U+001C to U+001F for spaces.
	isSeparator := func(r rune) bool { return r >= 0x1C && r <= 0x1F }
	if c.upstream() != nil && (p.disputed || strings.ContainsFunc(text, isSeparator)) {
		return matcher{}, ErrDiffers
	}
	return matcher{pattern: p, call: c, text: text}, nil
}

// singleMatcher takes a text, a pattern, any integers of which the first is the
// position to start at, and flags other than "g".
func (c *Call) singleMatcher(a []value) (matcher, error) {
	m, err := c.matcher(a[0].Str(), a[1].Str(), a[len(a)-1].Str())
	if err != nil {
		return m, err
	}
	if m.global {
		return m, errParameter(`this function does not support the "global" option`)
	}
	for i, n := range a[2 : len(a)-1] {
		if n.Int() <= 0 {
			return m, errParameter(`invalid value for parameter "%s": %d`, [...]string{"start", "n"}[i], n.Int())
		} else if i == 0 {
			m.from = inCharacters.offset(m.text+" ", n.Int()-1)
		}
	}
	return m, nil
}

// slowSearch is the work, as a text's length times a pattern's size, above which a search can be cancelled.
const slowSearch = 1 << 22

func (m *matcher) reader(text string) *pacedReader {
	return &pacedReader{pacer: pacer{call: m.call}, text: strings.NewReader(text), workPerRune: m.size}
}

// exists reports whether there is any match.
func (m *matcher) exists() (bool, error) {
	if len(m.text)*m.size < slowSearch {
		return m.first.MatchString(m.text), nil
	}
	reader := m.reader(m.text)
	found := m.first.MatchReader(reader)
	return found, reader.err
}

// find returns the offsets of the first match between two offsets and of its groups, or nil.
func (m *matcher) find(from, to int) (match []int) {
	program, base := m.first, 0
	if from > 0 {
		_, size := utf8.DecodeLastRuneInString(m.text[:from])
		program, base = m.later, from-size
	}
	if text := m.text[base:to]; len(text)*m.size < slowSearch {
		match = program.FindStringSubmatchIndex(text)
	} else {
		reader := m.reader(text)
		match = program.FindReaderSubmatchIndex(reader)
		m.err = reader.err
	}
	if match == nil || m.err != nil {
		return nil
	}
	if from > 0 {
		match = match[2:]
	}
	for i, offset := range match {
		if offset >= 0 {
			match[i] += base
		}
	}
	return match
}

func (m *matcher) next() bool {
	m.err = m.call.interrupted()
	switch {
	case m.err != nil, m.from > len(m.text):
		return false
	case m.unsure:
		m.err = pgerr.Unsupported("a non-greedy regular expression with both a greedy quantifier and a constraint").
			WithHint("Make every quantifier non-greedy, or the first one greedy.")
		return false
	case m.ambiguous && m.call.upstream() != nil:
		m.err = ErrDiffers
		return false
	}
	m.match = m.find(m.from, len(m.text))
	if m.match != nil && m.shortest {
		m.shorten()
	}
	if m.match == nil || m.err != nil {
		return false
	}
	m.from = m.match[1]
	if m.match[0] == m.from {
		_, size := utf8.DecodeRuneInString(m.text[m.from:])
		m.from += max(size, 1)
	}
	return true
}

// group returns what the brackets i matched, or the whole match for 0.
func (m *matcher) group(i int) value {
	if 2*i >= len(m.match) || m.match[2*i] < 0 {
		return null
	}
	return types.NewStr(m.text[m.match[2*i]:m.match[2*i+1]])
}

// groups returns the array of the groups, or of the whole match if there are none.
func (m *matcher) groups() (value, error) {
	var values []value
	for i := min(1, m.first.NumSubexp()); i <= m.first.NumSubexp(); i++ {
		values = append(values, m.group(i))
	}
	return listArray(tText, values)
}

func regexpSubstring(c *Call, a []value) (value, error) {
	m, err := c.matcher(a[0].Str(), a[1].Str(), "")
	if err != nil {
		return null, err
	}
	if !m.next() {
		return null, m.err
	}
	return m.group(min(1, m.first.NumSubexp())), nil
}

func regexpMatches(c *Call, a []value) (RowSource, error) {
	m, err := c.matcher(a[0].Str(), a[1].Str(), a[2].Str())
	return func(row []value) (_ bool, err error) {
		if (m.match != nil && !m.global) || !m.next() {
			return false, m.err
		}
		row[0], err = m.groups()
		return true, err
	}, err
}

func regexpReplace(c *Call, a []value) (value, error) {
	m, err := c.matcher(a[0].Str(), a[1].Str(), a[3].Str())
	if err != nil {
		return null, err
	}
	var out []byte
	copied := 0
	for more := true; more && m.next(); more = m.global {
		out, copied = append(out, m.text[copied:m.match[0]]...), m.match[1]
		for rest := a[2].Str(); rest != ""; rest = rest[1:] {
			piece := rest[:1]
			if rest[0] == '\\' && len(rest) > 1 {
				if group := strings.IndexByte("&123456789", rest[1]); group >= 0 {
					piece, rest = m.group(group).Str(), rest[1:]
				} else if rest[1] == '\\' {
					rest = rest[1:]
				}
			}
			if err := admitGrowth(len(out), len(piece)); err != nil {
				return null, err
			}
			out = append(out, piece...)
		}
	}
	if m.err != nil {
		return null, m.err
	}
	return joined(string(out), m.text[copied:])
}

// regexpSplit ignores an empty match at either end or just after another match.
func regexpSplit(c *Call, a []value) ([]value, error) {
	m, err := c.singleMatcher(a)
	if err != nil {
		return nil, err
	}
	var parts []value
	start := 0
	for m.next() {
		if m.match[0] < len(m.text) && m.match[1] > start {
			parts, start = append(parts, types.NewStr(m.text[start:m.match[0]])), m.match[1]
		}
		if err := admitNextElement(len(parts)); err != nil {
			return nil, err
		}
	}
	return append(parts, types.NewStr(m.text[start:])), m.err
}
