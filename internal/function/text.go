package function

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func ofText(f func(string) string) evaluator {
	return func(_ *Call, a []value) (value, error) { return limited(types.NewStr(f(a[0].Str()))) }
}

// text returns the text form of the argument i, or "" for NULL.
func (c *Call) text(a []value, i int) string {
	if t := c.Args[i]; !a[i].IsNull() && t.Category != types.StringCategory {
		return t.Text(a[i], c.format())
	}
	return a[i].Str()
}

// castToText is text, but for the two types whose cast differs from their text form.
func (c *Call) castToText(a []value, i int) string {
	switch c.Args[i] {
	case tBool:
		return strconv.FormatBool(a[i].Bool())
	case types.Bpchar:
		return strings.TrimRight(a[i].Str(), " ")
	}
	return c.text(a, i)
}

// joined concatenates strings, within the limit.
func joined(parts ...string) (value, error) {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	if err := admitValue(size); err != nil {
		return null, err
	}
	return okStr(strings.Join(parts, ""))
}

// A measure is what the positions in a string count.
type measure struct {
	length func(s string) int
	// offset returns the bytes in the first n units of s, or in all of it if it has fewer.
	offset func(s string, n int64) int
}

var (
	inBytes      = measure{func(s string) int { return len(s) }, func(s string, n int64) int { return int(min(max(n, 0), int64(len(s)))) }}
	inCharacters = measure{utf8.RuneCountInString, func(s string, n int64) int {
		for i := range s {
			n--
			if n < 0 {
				return i
			}
		}
		return len(s)
	}}
)

// substring returns count units from the position start, where the first is 1.
func (m measure) substring(s string, start, count int64) (value, error) {
	if count < 0 {
		return null, pgerr.New(pgerr.SubstringError, "negative substring length not allowed")
	}
	s = s[m.offset(s, start-1):]
	return okStr(s[:m.offset(s, count+min(0, start-1))])
}

func (m measure) overlay(s, insert string, start, count int64) (value, error) {
	head, err := m.substring(s, 1, start-1)
	if err != nil {
		return null, err
	}
	if _, err := fitInt(tInt4, start+count); err != nil {
		return null, err
	}
	return joined(head.Str(), insert, s[m.offset(s, start+count-1):])
}

// register adds the functions that text and bytea share.
func (m measure) register(t *types.Type) {
	one, two := signature{t}, signature{t, t}
	operator("||", two, t, func(_ *Call, a []value) (value, error) { return joined(a[0].Str(), a[1].Str()) }).pure()
	scalar("length", one, tInt4, func(_ *Call, a []value) (value, error) { return okInt(m.length(a[0].Str())) }).pure()
	scalar("octet_length", one, tInt4, octetLength).pure()
	scalar("bit_length", one, tInt4, func(_ *Call, a []value) (value, error) { return fitInt(tInt4, 8*int64(len(a[0].Str()))) }).pure()
	scalar("substring", signature{t, tInt4}, t, func(_ *Call, a []value) (value, error) {
		return m.substring(a[0].Str(), a[1].Int(), math.MaxInt64)
	}).pure().alias("substr")
	scalar("substring", signature{t, tInt4, tInt4}, t, func(_ *Call, a []value) (value, error) {
		return m.substring(a[0].Str(), a[1].Int(), a[2].Int())
	}).pure().alias("substr")
	scalar("overlay", signature{t, t, tInt4}, t, func(_ *Call, a []value) (value, error) {
		return m.overlay(a[0].Str(), a[1].Str(), a[2].Int(), int64(m.length(a[1].Str())))
	}).pure()
	scalar("overlay", signature{t, t, tInt4, tInt4}, t, func(_ *Call, a []value) (value, error) {
		return m.overlay(a[0].Str(), a[1].Str(), a[2].Int(), a[3].Int())
	}).pure()
	position := scalar("position", two, tInt4, func(_ *Call, a []value) (value, error) {
		if i := strings.Index(a[0].Str(), a[1].Str()); i >= 0 {
			return okInt(m.length(a[0].Str()[:i]) + 1)
		}
		return okInt(0)
	}).pure()
	if t == tText {
		position.alias("strpos")
	}
}

func octetLength(_ *Call, a []value) (value, error) { return okInt(len(a[0].Str())) }

func init() {
	inCharacters.register(tText)
	inBytes.register(tBytea)
	one, two, three := signature{tText}, signature{tText, tText}, signature{tText, tText, tText}
	counted := signature{tText, tInt4}

	for _, args := range []signature{{tText, types.AnyNonArray}, {types.AnyNonArray, tText}} {
		operator("||", args, tText, func(c *Call, a []value) (value, error) { return joined(c.castToText(a, 0), c.castToText(a, 1)) }).depends(OnTextForms | OnZone).stable()
	}
	scalar("concat", signature{tAny}, tText, func(c *Call, a []value) (value, error) { return concatenate(c, a, 0, "") }).depends(OnTextForms | OnZone).variadic().onNull().stable()
	scalar("concat_ws", signature{tText, tAny}, tText, func(c *Call, a []value) (value, error) {
		if a[0].IsNull() {
			return null, nil
		}
		return concatenate(c, a, 1, a[0].Str())
	}).depends(OnTextForms | OnZone).variadic().onNull().stable()

	scalar("char_length", one, tInt4, func(_ *Call, a []value) (value, error) { return okInt(utf8.RuneCountInString(a[0].Str())) }).pure().alias("character_length")
	scalar("octet_length", signature{types.Bpchar}, tInt4, octetLength).pure()
	scalar("lower", one, tText, ofText(strings.ToLower)).byLetters()
	scalar("upper", one, tText, ofText(strings.ToUpper)).byLetters()
	scalar("initcap", one, tText, ofText(initcap)).byLetters().on(notICU)
	scalar("reverse", one, tText, ofText(reverse)).pure()
	for name, trim := range map[string]func(string, func(rune) bool) string{
		"btrim": strings.TrimFunc, "ltrim": strings.TrimLeftFunc, "rtrim": strings.TrimRightFunc,
	} {
		scalar(name, two, tText, func(_ *Call, a []value) (value, error) { return okStr(trim(a[0].Str(), isIn(a[1].Str()))) }).pure().defaults(types.NewStr(" "))
	}
	scalar("left", counted, tText, func(_ *Call, a []value) (value, error) {
		s, n := a[0].Str(), a[1].Int()
		if n < 0 {
			n += int64(utf8.RuneCountInString(s))
		}
		return okStr(s[:inCharacters.offset(s, n)])
	}).pure()
	scalar("right", counted, tText, func(_ *Call, a []value) (value, error) {
		s, skip := a[0].Str(), -a[1].Int()
		if skip <= 0 {
			skip += int64(utf8.RuneCountInString(s))
		}
		return okStr(s[inCharacters.offset(s, skip):])
	}).pure().when(hasNegation)
	scalar("repeat", counted, tText, func(_ *Call, a []value) (value, error) { return repeat(a[0].Str(), int(a[1].Int())) }).pure()
	scalar("lpad", signature{tText, tInt4, tText}, tText, pad(true)).pure().defaults(types.NewStr(" "))
	scalar("rpad", signature{tText, tInt4, tText}, tText, pad(false)).pure().defaults(types.NewStr(" "))
	scalar("replace", three, tText, replace).pure()
	scalar("translate", three, tText, translate).pure()
	scalar("split_part", signature{tText, tText, tInt4}, tText, splitPart).pure().when(either(since(14), countsFromStart))
	operator("^@", two, tBool, func(_ *Call, a []value) (value, error) { return okBool(strings.HasPrefix(a[0].Str(), a[1].Str())) }).pure().alias("starts_with")
	scalar("chr", signature{tInt4}, tText, chr).pure()
	scalar("ascii", one, tInt4, func(_ *Call, a []value) (value, error) {
		r, size := utf8.DecodeRuneInString(a[0].Str())
		return okInt(int(r) * min(size, 1))
	}).pure()
	scalar("to_hex", signature{tInt4}, tText, func(_ *Call, a []value) (value, error) {
		return okStr(strconv.FormatUint(uint64(uint32(a[0].Int())), 16))
	}).pure()
	scalar("to_hex", signature{tInt8}, tText, func(_ *Call, a []value) (value, error) { return okStr(strconv.FormatUint(uint64(a[0].Int()), 16)) }).pure()
	scalar("normalize", two, tText, func(_ *Call, a []value) (value, error) {
		form, ok := map[string]norm.Form{"NFC": norm.NFC, "NFD": norm.NFD, "NFKC": norm.NFKC, "NFKD": norm.NFKD}[strings.ToUpper(a[1].Str())]
		if !ok {
			return null, errParameter("invalid normalization form: %s", a[1].Str())
		}
		return limited(types.NewStr(form.String(a[0].Str())))
	}).pure().defaults(types.NewStr("NFC"))
}

// concatenate joins the arguments from first on that are not NULL.
func concatenate(c *Call, a []value, first int, separator string) (value, error) {
	parts := make([]string, 0, 16)
	for i := first; i < len(a); i++ {
		if !a[i].IsNull() {
			parts = append(parts, separator, c.text(a, i))
		}
	}
	return joined(parts[min(1, len(parts)):]...)
}

// isIn returns the test for the characters of a set, whose time does not grow with the set.
func isIn(set string) func(rune) bool {
	const short = 64
	if len(set) <= short {
		return func(r rune) bool { return strings.ContainsRune(set, r) }
	}
	members := map[rune]bool{}
	for _, r := range set {
		members[r] = true
	}
	return func(r rune) bool { return members[r] }
}

func initcap(s string) string {
	inWord := false
	return strings.Map(func(r rune) rune {
		if inWord {
			r = unicode.ToLower(r)
		} else {
			r = unicode.ToUpper(r)
		}
		inWord = unicode.IsLetter(r) || unicode.IsDigit(r)
		return r
	}, s)
}

func reverse(s string) string {
	reversed := make([]byte, len(s))
	for i, r := range s {
		utf8.EncodeRune(reversed[len(s)-i-utf8.RuneLen(r):], r)
	}
	return string(reversed)
}

func repeat(s string, n int) (value, error) {
	if err := admitValue(len(s) * n); err != nil {
		return null, err
	}
	return okStr(strings.Repeat(s, max(n, 0)))
}

func pad(left bool) evaluator {
	return func(_ *Call, a []value) (value, error) {
		s, fill := a[0].Str(), a[2].Str()
		missing, each := int(a[1].Int())-utf8.RuneCountInString(s), utf8.RuneCountInString(fill)
		if missing <= 0 || each == 0 {
			return okStr(s[:inCharacters.offset(s, a[1].Int())])
		}
		whole, err := repeat(fill, missing/each)
		if err != nil {
			return null, err
		}
		rest := fill[:inCharacters.offset(fill, int64(missing%each))]
		if left {
			return joined(whole.Str(), rest, s)
		}
		return joined(s, whole.Str(), rest)
	}
}

func replace(_ *Call, a []value) (value, error) {
	s, from, to := a[0].Str(), a[1].Str(), a[2].Str()
	if from == "" {
		return a[0], nil
	}
	if err := admitValue(len(s) + strings.Count(s, from)*(len(to)-len(from))); err != nil {
		return null, err
	}
	return okStr(strings.ReplaceAll(s, from, to))
}

func translate(_ *Call, a []value) (value, error) {
	from, to := []rune(a[1].Str()), []rune(a[2].Str())
	mapping := make(map[rune]rune, min(len(from), 64))
	for i, r := range slices.Backward(from) {
		mapping[r] = -1
		if i < len(to) {
			mapping[r] = to[i]
		}
	}
	return limited(types.NewStr(strings.Map(func(r rune) rune {
		if mapped, ok := mapping[r]; ok {
			return mapped
		}
		return r
	}, a[0].Str())))
}

func countsFromStart(_ *Call, a []value) bool { return a[2].Int() > 0 }

// hasNegation is the condition that a count is not the one integer at which PostgreSQL's "right" overflows.
func hasNegation(_ *Call, a []value) bool { return a[1].Int() != math.MinInt32 }

func splitPart(_ *Call, a []value) (value, error) {
	s, separator, n := a[0].Str(), a[1].Str(), int(a[2].Int())
	switch {
	case n == 0:
		return null, errParameter("field position must not be zero")
	case separator == "":
		separator = "\x00" // no text has one
	}
	if n < 0 {
		n += strings.Count(s, separator) + 2
	}
	for part := range strings.SplitSeq(s, separator) {
		n--
		if n == 0 {
			return okStr(part)
		}
	}
	return okStr("")
}

func chr(_ *Call, a []value) (value, error) {
	switch r := rune(a[0].Int()); {
	case r < 0:
		return null, errParameter("character number must be positive")
	case r == 0:
		return null, pgerr.New(pgerr.ProgramLimitExceeded, "null character not permitted")
	case !utf8.ValidRune(r):
		return null, pgerr.New(pgerr.ProgramLimitExceeded, "requested character not valid for encoding: %d", r)
	default:
		return okStr(string(r))
	}
}
