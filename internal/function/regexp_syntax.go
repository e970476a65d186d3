package function

import (
	"errors"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// PostgreSQL's regular expressions are rewritten for Go's engine, which takes time
// linear in the text. What that cannot express is refused.

// maxPatternSize bounds the memory and time of compiling.
const maxPatternSize = 1 << 16

// pattern is a compiled regular expression.
type pattern struct {
	source, flags string
	global        bool
	// later is first after one character of context, to search from within a text.
	first, later *regexp.Regexp
	// boundaries is set if it tests for the edge of a word, which Go knows only in ASCII.
	boundaries bool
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
	p, t := &pattern{source: source, flags: flags}, translator{rest: source}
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
	if !t.lazy {
		p.first.Longest()
		p.later.Longest()
	}
	return p, nil
}

type translator struct {
	patternOptions
	rest             string
	out              []byte
	lazy, boundaries bool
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
		case r == '\\':
			err = t.escape(false)
		case r == '[':
			err = t.brackets()
		case r == '(' && t.skip("?:"):
			t.write("(?:")
		case r == '(' && t.skip("?"):
			t.skip("<")
			if t.skip("=") || t.skip("!") {
				return pgerr.Unsupported("lookahead or lookbehind in a regular expression")
			}
			return errRegexp("quantifier operand invalid")
		case t.expanded && unicode.IsSpace(r):
		case t.expanded && r == '#':
			_, t.rest, _ = strings.Cut(t.rest, "\n")
		default:
			t.lazy = t.lazy || (strings.ContainsRune("*+?}", r) && strings.HasPrefix(t.rest, "?"))
			t.write(string(r))
		}
	}
	return err
}

const wordClass = `\pL\p{Nd}_`

// unicodeClasses replace the named classes that Go limits to ASCII.
var unicodeClasses = map[string]string{"alpha": `\pL`, "alnum": `\pL\p{Nd}`, "upper": `\p{Lu}`, "lower": `\p{Ll}`, "word": wordClass}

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
		case t.rest == "":
			return errRegexp("brackets [] not balanced")
		case t.skip("[.") || t.skip("[=") || t.skip("[:<:]") || t.skip("[:>:]"):
			return pgerr.Unsupported("a collating element or word constraint in brackets")
		case t.skip("[:"):
			var name string
			name, t.rest, _ = strings.Cut(t.rest, ":]")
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
			t.write(string(t.next()))
		}
	}
	t.write("]")
	return nil
}

// The start or the end of a word is a plain boundary if a word's character is sure to be beside it.
var (
	startsWord = regexp.MustCompile(`^(\(|\?:)*(\pL|\d|\\[wd]|\[[\pL\d][\pL\d-]*\])([^*?{]|$)`)
	endsWord   = regexp.MustCompile(`([^\\][\pL\d]|\\d|_\]|\[[\pL\d][\pL\d-]*\])[+)]*$`)
)

func (t *translator) escape(inBrackets bool) error {
	if t.rest == "" {
		return errRegexp(`invalid escape \ sequence`)
	}
	switch r := t.next(); {
	case !unicode.IsLetter(r) && !unicode.IsDigit(r):
		if r < utf8.RuneSelf {
			t.write(`\`)
		}
		t.write(string(r))
	case strings.ContainsRune("dDsSafnrtvA0", r):
		t.write(`\` + string(r))
	case r == 'w' && inBrackets:
		t.write(wordClass)
	case r == 'w':
		t.write("[" + wordClass + "]")
	case r == 'W' && !inBrackets:
		t.write("[^" + wordClass + "]")
	case strings.ContainsRune("bBeZ", r):
		t.write(map[rune]string{'b': `\x08`, 'B': `\\`, 'e': `\x1b`, 'Z': `\z`}[r])
	case r == 'x' || r == 'u' || r == 'U':
		digits := len(t.rest) - len(strings.TrimLeft(t.rest, "0123456789abcdefABCDEF"))
		digits = min(digits, map[rune]int{'x': 8, 'u': 4, 'U': 8}[r])
		t.write(`\x{` + t.rest[:digits] + "}")
		t.rest = t.rest[digits:]
	case r == 'Y':
		t.boundaries = true
		t.write(`\B`)
	case r == 'y', r == 'm' && startsWord.MatchString(t.rest), r == 'M' && endsWord.Match(t.out):
		t.boundaries = true
		t.write(`\b`)
	case strings.ContainsRune("mMWc123456789", r):
		return pgerr.Unsupported(`\%c at this place in a regular expression`, r)
	default:
		return errRegexp(`invalid escape \ sequence`)
	}
	return nil
}
