package function

import (
	"bytes"
	"cmp"
	"errors"
	"regexp"
	"regexp/syntax"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// PostgreSQL's regular expressions are rewritten for Go's engine, which takes time
// linear in the text. What that cannot express is refused.

// These bound the memory and time of compiling, which cannot be cancelled.
const (
	maxPatternSize = 1 << 16
	// maxClasses counts the classes of all Unicode, and word boundaries. A wide range whose
	// case is ignored counts as foldedRange of them, as Go then looks up each of its characters.
	maxClasses  = 1000
	foldedRange = 40
)

// pattern is a compiled regular expression.
type pattern struct {
	source, flags string
	global        bool
	// later is first after one character of context, to search from within a text.
	first, later *regexp.Regexp
	// boundaries is set if it tests for the edge of a word, which Go knows only in ASCII.
	boundaries bool
	// shortest is set if it wants the shortest match, which matcher.shorten finds. Where
	// that cannot, as the pattern looks at what follows, unsure is set instead.
	shortest, unsure bool
	// ambiguous is set if its groups might divide a match in several ways.
	ambiguous bool
	// disputed is set if locales differ on its brackets: they name a class, or ignore the case of more than ASCII.
	disputed bool
	// size is at least about the steps of matching one character.
	size int
}

type patternOptions struct {
	fold, literal, expanded bool
	// These make "." and negated brackets stop at a newline, and "^" and "$" match at one.
	dotStops, anchorsAtLines bool
}

func (o *patternOptions) set(flag rune) bool {
	switch flag {
	case 'i', 'c':
		o.fold = flag == 'i'
	case 'x', 't':
		o.expanded = flag == 'x'
	case 'q':
		o.literal = true
	case 'n', 'm', 's', 'p', 'w':
		o.dotStops, o.anchorsAtLines = strings.ContainsRune("nmp", flag), strings.ContainsRune("nmw", flag)
	default:
		return false
	}
	return true
}

func errRegexp(why string) error {
	return pgerr.New(pgerr.InvalidRegularExpression, "invalid regular expression: %s", why)
}

var embeddedOptions = regexp.MustCompile(`^\(\?([a-z]+)\)`)

func compilePattern(source, flags string) (*pattern, error) {
	if len(source) > maxPatternSize {
		return nil, errRegexp("regular expression is too complex")
	}
	p, t := &pattern{source: source, flags: flags}, translator{rest: source, groups: []group{{}}}
	for _, flag := range flags {
		if flag == 'g' {
			p.global = true
		} else if flag == 'b' || flag == 'e' {
			return nil, pgerr.Unsupported(`the regular expression option "%c"`, flag)
		} else if !t.set(flag) {
			return nil, errParameter(`invalid regular expression option: "%c"`, flag)
		}
	}
	if m := embeddedOptions.FindStringSubmatch(source); m != nil && !t.literal {
		t.rest = source[len(m[0]):]
		if strings.TrimFunc(m[1], t.set) != "" {
			return nil, errRegexp("invalid embedded option")
		}
	}
	if err := t.translate(); err != nil {
		return nil, err
	}
	var err error
	if p.first, err = regexp.Compile(string(t.out)); err == nil {
		p.later, err = regexp.Compile("(?s:.)(" + string(t.out) + ")")
	}
	if fault, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, errRegexp(fault.Code.String())
	}
	p.boundaries = t.boundaries
	p.ambiguous, p.disputed = t.ambiguous && p.first.NumSubexp() > 0, t.disputed
	p.size = len(source) * max(t.mostRepeats, 1)
	if t.groups[0].greed() == lazy {
		// A match that must reach the end of the text has one length. Lazy quantifiers alone stop early by themselves.
		endIsFixed := t.lookaheads == 1 && !t.anchorsAtLines && bytes.HasSuffix(t.out, []byte("$"))
		p.shortest = t.lookaheads == 0
		p.unsure = t.lookaheads > 0 && !endIsFixed && len(t.greedyEnds) > 0
		p.ambiguous = p.ambiguous || (!p.shortest && !endIsFixed)
	} else {
		p.first.Longest()
		p.later.Longest()
	}
	return p, nil
}

type translator struct {
	patternOptions
	rest string
	out  []byte

	groups     []group // those that are open, within the whole pattern
	closed     *group  // the last part, if it is a group
	greedyEnds []int   // of each greedy quantifier, in out

	boundaries, ambiguous, disputed bool // as in pattern
	lookaheads                      int  // how many parts look at the next character without taking it
	classes                         int  // towards maxClasses
	mostRepeats                     int  // the greatest bound of a quantifier
}

func (t *translator) write(s string) { t.out = append(t.out, s...) }

func (t *translator) skip(prefix string) (found bool) {
	t.rest, found = strings.CutPrefix(t.rest, prefix)
	return found
}

func (t *translator) next() rune {
	r, size := utf8.DecodeRuneInString(t.rest)
	t.rest = t.rest[size:]
	return r
}

func (t *translator) translate() (err error) {
	for i, on := range [...]bool{t.fold, !t.dotStops, t.anchorsAtLines} {
		if on {
			t.write("(?" + "ism"[i:i+1] + ")")
		}
	}
	if t.literal || t.skip("***=") {
		t.write(regexp.QuoteMeta(t.rest))
		return nil
	}
	for t.rest != "" && err == nil {
		switch r := t.next(); {
		case t.classes > maxClasses:
			return errRegexp("regular expression is too complex")
		case r == '\\':
			t.startPart()
			err = t.escape(false)
		case r == '[':
			t.startPart()
			err = t.brackets()
		case r == '(' && t.skip("?:"):
			t.openGroup("(?:")
		case r == '(' && t.skip("?"):
			t.skip("<")
			if t.skip("=") || t.skip("!") {
				return pgerr.Unsupported("lookahead or lookbehind in a regular expression")
			}
			return errRegexp("quantifier operand invalid")
		case t.expanded && unicode.IsSpace(r):
		case t.expanded && r == '#':
			_, t.rest, _ = strings.Cut(t.rest, "\n")
		case r == '(':
			t.openGroup("(")
		case r == ')':
			t.closeGroup()
		case r == '|':
			t.innermost().alternates, t.ambiguous = true, true
			t.write("|")
		case r == '*', r == '+', r == '?':
			t.quantify(string(r), false)
		case r == '{' && t.rest != "" && isDigit(t.rest[0]):
			err = t.bounds()
		case r == '{': // Go would read "{,2}" as text too
			t.startPart()
			t.write(`\{`)
		default:
			if r == '$' {
				t.lookaheads++
			}
			t.startPart()
			t.write(string(r))
		}
	}
	return err
}

// bounds reads the rest of "{2}", "{2,}" or "{2,5}".
func (t *translator) bounds() error {
	const mostRepeats = 255
	inside, rest, closed := strings.Cut(t.rest, "}")
	least, most, isRange := strings.Cut(inside, ",")
	for _, digits := range []string{least, cmp.Or(most, least)} {
		n, err := strconv.ParseUint(digits, 10, 16)
		if err != nil || n > mostRepeats || !closed {
			return errRegexp("invalid repetition count(s)")
		}
		t.mostRepeats = max(t.mostRepeats, int(n))
	}
	t.rest = rest
	t.quantify("{"+inside+"}", !isRange)
	return nil
}

// The contents of brackets for the classes that Go limits to ASCII.
const (
	wordClass  = `\pL\p{Nd}_`
	blankClass = `\t \x{1680}\x{2000}-\x{2006}\x{2008}-\x{200A}\x{205F}\x{3000}`
	spaceClass = blankClass + `\n-\r\x{2028}\x{2029}`
	// nonSpaceClass is all the rest.
	nonSpaceClass = `\x00-\x08\x0E-\x1F!-\x{167F}\x{1681}-\x{1FFF}\x{2007}\x{200B}-\x{2027}\x{202A}-\x{205E}` +
		`\x{2060}-\x{2FFF}\x{3001}-\x{10FFFF}`
	punctClass = `\pP\pS\pM\p{No}\p{Cf}\x{A0}\x{2007}\x{202F}`
	graphClass = punctClass + `\pL\pN`
)

var unicodeClasses = map[string]string{
	"alpha": `\pL`, "alnum": `\pL\p{Nd}`, "upper": `\p{Lu}`, "lower": `\p{Ll}`, "word": wordClass,
	"blank": blankClass, "space": spaceClass, "punct": punctClass, "graph": graphClass, "print": graphClass + `\p{Zs}`,
}

func (t *translator) brackets() error {
	t.write("[")
	negated := t.skip("^")
	if negated {
		t.write("^")
	}
	if t.skip("]") {
		t.write(`\]`)
	} else if t.skip("-") {
		t.write(`\-`)
	}
	if negated && t.dotStops {
		t.write(`\n`)
	}
	for !t.skip("]") {
		switch {
		case t.classes > maxClasses:
			return errRegexp("regular expression is too complex")
		case t.rest == "":
			return errRegexp("brackets [] not balanced")
		case t.skip("[.") || t.skip("[=") || t.skip("[:<:]") || t.skip("[:>:]"):
			return pgerr.Unsupported("a collating element or word constraint in brackets")
		case t.skip("[:"):
			var name string
			name, t.rest, _ = strings.Cut(t.rest, ":]")
			if t.fold && (name == "upper" || name == "lower") {
				name = "alpha"
			}
			t.disputed = true
			t.classes++
			if class, ok := unicodeClasses[name]; ok {
				t.write(class)
			} else {
				t.write("[:" + name + ":]")
			}
		case t.skip(`\`):
			if err := t.escape(true); err != nil {
				return err
			}
		default:
			r := t.next()
			if r == '-' && t.fold && endsWideRange(t.rest) {
				t.classes += foldedRange
			}
			t.disputed = t.disputed || (t.fold && r >= utf8.RuneSelf)
			t.write(string(r))
		}
	}
	t.write("]")
	return nil
}

// endsWideRange reports whether a text starts with a character beyond the alphabets, or an escape that may give one.
func endsWideRange(text string) bool {
	r, _ := utf8.DecodeRuneInString(text)
	return r == '\\' || r > 0x7FF
}

// lookback is how many bytes before it can show that a word ends.
const lookback = 64

// The start or the end of a word is a plain boundary if a word's character is sure to be beside it.
var (
	startsWord = regexp.MustCompile(`^(\(|\?:)*(\pL|\d|\\[wd]|\[[\pL\d][\pL\d-]*\])([^*?{]|$)`)
	endsWord   = regexp.MustCompile(`([^\\][\pL\d]|\\d|_\]|\[[\pL\d][\pL\d-]*\])[+)]*$`)
)

func (t *translator) escape(inBrackets bool) error {
	if t.rest == "" {
		return errRegexp(`invalid escape \ sequence`)
	}
	r := t.next()
	if strings.ContainsRune("wWmM", r) {
		t.classes++
	}
	switch {
	case !unicode.IsLetter(r) && !unicode.IsDigit(r):
		if r < utf8.RuneSelf {
			t.write(`\`)
		}
		t.write(string(r))
	case r == 's' && inBrackets:
		t.write(spaceClass)
	case r == 's':
		t.write("[" + spaceClass + "]")
	case r == 'S' && inBrackets:
		if t.fold {
			t.classes += foldedRange
		}
		t.write(nonSpaceClass)
	case r == 'S':
		t.write("[^" + spaceClass + "]")
	case strings.ContainsRune("dDafnrtvA0", r):
		t.write(`\` + string(r))
	case r == 'w' && inBrackets:
		t.write(wordClass)
	case r == 'w':
		t.write("[" + wordClass + "]")
	case r == 'W' && !inBrackets:
		t.write("[^" + wordClass + "]")
	case r == 'Z':
		t.lookaheads++
		t.write(`\z`)
	case strings.ContainsRune("bBe", r):
		t.write(map[rune]string{'b': `\x08`, 'B': `\\`, 'e': `\x1b`}[r])
	case r == 'x' || r == 'u' || r == 'U':
		digits := len(t.rest) - len(strings.TrimLeft(t.rest, "0123456789abcdefABCDEF"))
		digits = min(digits, map[rune]int{'x': 8, 'u': 4, 'U': 8}[r])
		t.write(`\x{` + t.rest[:digits] + "}")
		t.rest = t.rest[digits:]
	case r == 'Y':
		t.boundaries = true
		t.lookaheads++
		t.write(`\B`)
	case r == 'y', r == 'm' && startsWord.MatchString(t.rest), r == 'M' && endsWord.Match(t.out[max(0, len(t.out)-lookback):]):
		t.boundaries = true
		t.lookaheads++
		t.write(`\b`)
	case strings.ContainsRune("mMWc123456789", r):
		return pgerr.Unsupported(`\%c at this place in a regular expression`, r)
	default:
		return errRegexp(`invalid escape \ sequence`)
	}
	return nil
}
