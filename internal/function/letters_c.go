package function

import (
	"regexp"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// UnderC returns f, which depends OnLetters, as it is under COLLATE "C", where the only
// letters are those of ASCII. A regular expression gives 0A000 if that may matter.
func (f *Func) UnderC() *Func { return variantOf(collatedFunc{f, true}) }

// PerhapsUnderC returns an f that gives 0A000 if it may matter whether the collation is "C".
func (f *Func) PerhapsUnderC() *Func { return variantOf(collatedFunc{f, false}) }

type collatedFunc struct {
	*Func
	certain bool
}

// variants maps a collatedFunc to its *Func, since calls are compared by that pointer.
var variants sync.Map

func variantOf(f collatedFunc) *Func {
	variant, ok := variants.Load(f)
	if !ok {
		variant, _ = variants.LoadOrStore(f, f.newVariant())
	}
	return variant.(*Func)
}

func (f collatedFunc) newVariant() *Func {
	variant := *f.Func
	inASCII := asciiEvaluator(f.Name)
	switch {
	case inASCII != nil && f.certain:
		variant.Eval = inASCII
	case inASCII != nil:
		variant.Eval = func(c *Call, a []value) (value, error) {
			v, err := f.Eval(c, a)
			if err != nil {
				return null, err
			}
			other, err := inASCII(c, a)
			if err == nil && other != v {
				return null, f.errLetters()
			}
			return v, err
		}
	case f.Eval != nil:
		variant.Eval = func(c *Call, a []value) (value, error) {
			if f.patternHeedsLetters(a) {
				return null, f.errLetters()
			}
			return f.Eval(c, a)
		}
	default:
		variant.Rows = func(c *Call, a []value) (RowSource, error) {
			if f.patternHeedsLetters(a) {
				return nil, f.errLetters()
			}
			return f.Rows(c, a)
		}
	}
	return &variant
}

func (f collatedFunc) errLetters() error {
	what := `a regular expression that heeds cases or classes, on text beyond ASCII under COLLATE "C"`
	if !f.certain {
		what = f.Name + ` on text beyond ASCII that may take COLLATE "C" from another part of the statement`
	}
	return pgerr.Unsupported("%s", what).WithHint(`Put COLLATE "default" on the argument to use Unicode's letters.`)
}

// asciiEvaluator returns the function or operator of that name for ASCII's letters, or nil if there is none.
func asciiEvaluator(name string) evaluator {
	switch name {
	case "lower":
		return ofText(lowerASCII)
	case "upper":
		return ofText(func(s string) string { return strings.Map(toUpperASCII, s) })
	case "initcap":
		return ofText(initcapASCII)
	case "~~*", "!~~*":
		wanted := name == "~~*"
		return func(c *Call, a []value) (value, error) {
			matches, err := like(c, lowerASCII(a[0].Str()), lowerASCII(a[1].Str()))
			if err != nil {
				return null, err
			}
			return okBool(matches == wanted)
		}
	}
	return nil
}

func toLowerASCII(r rune) rune {
	if 'A' <= r && r <= 'Z' {
		return r - 'A' + 'a'
	}
	return r
}

func toUpperASCII(r rune) rune {
	if 'a' <= r && r <= 'z' {
		return r - 'a' + 'A'
	}
	return r
}

func initcapASCII(s string) string {
	inWord := false
	return strings.Map(func(r rune) rune {
		lower, upper := toLowerASCII(r), toUpperASCII(r)
		r = upper
		if inWord {
			r = lower
		}
		inWord = lower != upper || ('0' <= r && r <= '9')
		return r
	}, s)
}

// classOrCase finds in a pattern a class, a word boundary, or an option to ignore case or spaces.
var classOrCase = regexp.MustCompile(`\\[wWsSdDyYmM]|\[:|\(\?[a-z]*[ix]`)

// patternHeedsLetters reports whether a locale may have a say in a call whose arguments
// are a text, a pattern, and perhaps others that end with flags.
func (f collatedFunc) patternHeedsLetters(a []value) bool {
	beyondASCII := func(v value) bool {
		return strings.ContainsFunc(v.Str(), func(r rune) bool { return r >= utf8.RuneSelf })
	}
	if !slices.ContainsFunc(a[:2], beyondASCII) {
		return false
	}
	hasFlags := strings.HasPrefix(f.Name, "regexp_")
	flagged := hasFlags && strings.ContainsAny(a[len(a)-1].Str(), "ix")
	return flagged || strings.HasSuffix(f.Name, "*") || classOrCase.MatchString(a[1].Str())
}
