package function

import (
	"strings"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// LIKE, and the translation of SIMILAR TO into a regular expression.

// matchOperator registers an operator and, with "!" before it, its negation.
func matchOperator(symbol string, cost float64, matches func(c *Call, s, pattern string) (bool, error)) (all []*Func) {
	for prefix, wanted := range map[string]bool{"": true, "!": false} {
		for _, t := range (signature{tText, tName, types.Bpchar}) {
			f := operator(prefix+symbol, signature{t, tText}, tBool, func(c *Call, a []value) (value, error) {
				ok, err := matches(c, a[0].Str(), a[1].Str())
				return types.NewBool(ok == wanted), err
			})
			all = append(all, f.costs(cost))
		}
	}
	return all
}

func init() {
	for _, f := range matchOperator("~~", 3, like) {
		f.pure()
	}
	for _, f := range matchOperator("~~*", 8, likeInAnyCase) {
		f.byLetters()
	}
	lackOperator("~~", twoGeometries) // whether one box holds another, in all dimensions
	scalar("like_escape", signature{tText, tText}, tText, likeEscape).pure()
	scalar("similar_to_escape", signature{tText, tText}, tText, func(_ *Call, a []value) (value, error) {
		return similarToRegexp(a[0].Str(), a[1].Str())
	}).pure().defaults(types.NewStr(`\`))
	scalar("substring", signature{tText, tText, tText}, tText, func(c *Call, a []value) (value, error) {
		pattern, err := similarToRegexp(a[1].Str(), a[2].Str())
		if err != nil {
			return null, err
		}
		return regexpSubstring(c, []value{a[0], pattern})
	}).byLetters().costs(costRegexp)
}

func likeInAnyCase(c *Call, s, pattern string) (bool, error) {
	return like(c, strings.ToLower(s), strings.ToLower(pattern))
}

// like needs to retry only from the last %, because whatever an earlier one could take, so can that.
func like(c *Call, s, pattern string) (bool, error) {
	var retryText, retryPattern string
	pace := pacer{call: c}
	for canRetry := false; s != ""; {
		switch {
		case pattern == "":
		case pattern == "%":
			return true, nil
		case pattern[0] == '%':
			pattern = pattern[1:]
			canRetry, retryText, retryPattern = true, s, pattern
			continue
		case pattern[0] == '_':
			s, pattern = afterRune(s), pattern[1:]
			continue
		case pattern == `\`:
			return false, pgerr.New(pgerr.InvalidEscapeSequence, "LIKE pattern must not end with escape character")
		default:
			if pattern = strings.TrimPrefix(pattern, `\`); pattern[0] == s[0] {
				s, pattern = s[1:], pattern[1:]
				continue
			}
		}
		if !canRetry {
			return false, nil
		}
		if pace.stopsAfter(1 + len(retryText) - len(s)) {
			return false, pace.err
		}
		retryText = afterRune(retryText)
		s, pattern = retryText, retryPattern
	}
	return strings.TrimLeft(pattern, "%") == "", nil
}

func afterRune(s string) string {
	_, size := utf8.DecodeRuneInString(s)
	return s[size:]
}

// escapeRune returns the character of an ESCAPE clause, or 0 if it is empty.
func escapeRune(s string) (rune, error) {
	r, size := utf8.DecodeRuneInString(s)
	if size < len(s) {
		return 0, pgerr.New(pgerr.InvalidEscapeSequence, "invalid escape string").WithHint("Escape string must be empty or one character.")
	}
	return r * rune(min(size, 1)), nil
}

// likeEscape rewrites a pattern to have a backslash as its escape.
func likeEscape(_ *Call, a []value) (value, error) {
	escape, err := escapeRune(a[1].Str())
	if err != nil {
		return null, err
	}
	var out []byte
	escaped := false
	for _, r := range a[0].Str() {
		switch {
		case escaped:
			escaped = false
		case r == escape:
			r, escaped = '\\', true
		case r == '\\':
			out = append(out, '\\')
		}
		out = utf8.AppendRune(out, r)
	}
	return limited(types.NewStr(string(out)))
}

func similarToRegexp(pattern, escapeText string) (value, error) {
	escape, err := escapeRune(escapeText)
	if err != nil {
		return null, err
	}
	out, separators := []byte("^(?:"), []string{"){1,1}?(", "){1,1}(?:"}
	escaped, inBrackets := false, false
	for _, r := range pattern {
		text := string(r)
		switch {
		case escaped && r == '"' && !inBrackets:
			if len(separators) == 0 {
				return null, pgerr.New(pgerr.InvalidUseOfEscapeCharacter, "SQL regular expression may not contain more than two escape-double-quote separators")
			}
			text, separators = separators[0], separators[1:]
		case escaped, r == '\\' && r != escape:
			text = `\` + text
		case r == escape:
			text = ""
		case inBrackets || r == '[':
			inBrackets = r != ']'
		case r == '%':
			text = ".*"
		case r == '_':
			text = "."
		case r == '(':
			text = "(?:"
		case r == '.' || r == '^' || r == '$':
			text = `\` + text
		}
		out, escaped = append(out, text...), !escaped && r == escape
	}
	return joined(string(out), ")$")
}
