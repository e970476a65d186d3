package function

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// An alphabet is the characters to which a locale gives the cases and classes that we do.
type alphabet uint8

const (
	otherLetters  alphabet = iota // not even those of ASCII: Turkish has two kinds of i
	asciiLetters                  // ASCII alone
	commonLetters                 // ASCII and the table common
)

// common holds the characters whose cases and classes no library, locale or version of Unicode
// disputes. It leaves out ß and ŉ, which may become two letters, İ and ı, and Greek, for its final sigma.
var common = &unicode.RangeTable{R16: []unicode.Range16{
	{Lo: 0x00C0, Hi: 0x00DE, Stride: 1}, // Latin
	{Lo: 0x00E0, Hi: 0x012F, Stride: 1},
	{Lo: 0x0132, Hi: 0x0137, Stride: 1},
	{Lo: 0x0139, Hi: 0x0148, Stride: 1},
	{Lo: 0x014A, Hi: 0x017E, Stride: 1},
	{Lo: 0x0218, Hi: 0x021B, Stride: 1}, // Romanian
	{Lo: 0x0400, Hi: 0x045F, Stride: 1}, // Cyrillic
	{Lo: 0x1EA0, Hi: 0x1EF9, Stride: 1}, // Vietnamese
	{Lo: 0x2010, Hi: 0x2022, Stride: 1}, // dashes and quotation marks
	{Lo: 0x3041, Hi: 0x3096, Stride: 1}, // kana
	{Lo: 0x30A1, Hi: 0x30FA, Stride: 1},
	{Lo: 0x4E00, Hi: 0x9FA5, Stride: 1}, // Chinese
	{Lo: 0xAC00, Hi: 0xD7A3, Stride: 1}, // Korean
}}

func (u *Upstream) alphabet() alphabet {
	locale := u.Locale
	if u.Provider != ICU && u.Provider != Builtin {
		locale = u.CType
	}
	language := locale
	if end := strings.IndexAny(locale, "_-.@"); end >= 0 {
		language = locale[:end]
	}
	switch {
	case locale == "C", locale == "POSIX":
		return asciiLetters
	case u.Provider == Builtin, language == "C":
		return commonLetters
	}
	switch strings.ToLower(language) {
	case "tr", "az", "crh", "tt", "ku": // in each, the capital of i may be İ
		return otherLetters
	case "lt": // it keeps the dot of an i under an accent
		return asciiLetters
	}
	if len(language) != 2 { // a name that we cannot read, as Windows has
		return otherLetters
	}
	return commonLetters
}

// plainLetters is the condition that each text argument lies within the upstream's alphabet.
func plainLetters(c *Call, a []value) bool {
	for _, v := range a {
		for _, r := range v.Str() {
			if r < utf8.RuneSelf {
				continue
			}
			// A name is always in the locale C.
			if !unicode.Is(common, r) || c.Args[0] == tName || c.Env.Upstream.alphabet() != commonLetters {
				return false
			}
		}
	}
	return true
}

// byLetters declares that f depends on the cases and classes of its arguments' letters.
func (f *Func) byLetters() *Func { return f.depends(OnLetters).when(plainLetters) }

func notICU(u *Upstream) bool { return u.Provider != ICU }
