package load

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// cellFormat is what a number's format says of its meaning. Most formats, such as
// those that round or add a currency, say nothing, and the stored number is taken.
type cellFormat struct {
	day, clock bool // with only clock, the number is a time of day or a length of time
	elapsed    bool // it is a length of time, as in [h]:mm
	// digits is a pattern such as 00000 or 000-0000, of a code that keeps its leading zeros.
	digits string
}

var (
	// formatText matches what a format shows as it is, and its colours, conditions and locales.
	formatText    = regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]]*\]|general|e[+-]`)
	formatElapsed = regexp.MustCompile(`\[(h+|m+|s+)\]`)
	formatDigits  = regexp.MustCompile(`^0[-0 ]*0$`)
	// formatEscapes are what may surround the separators in a pattern of digits.
	formatEscapes = regexp.MustCompile(`\[[^\]]*\]|["\\]`)
)

func (b *workbook) formatOf(style int) cellFormat {
	format, known := b.formats[style]
	if known {
		return format
	}
	if described, err := b.GetStyle(style); err == nil && described.CustomNumFmt != nil {
		format = customFormat(*described.CustomNumFmt)
	} else if err == nil {
		format = builtInFormat(described.NumFmt)
	}
	b.formats[style] = format
	return format
}

// builtInFormat follows ECMA-376, part 1, 18.8.30. Those from 27 on belong to Asian locales.
func builtInFormat(id int) cellFormat {
	within := func(first, last int) bool { return first <= id && id <= last }
	switch {
	case within(18, 21), within(32, 33), within(45, 47), within(75, 76), within(78, 80):
		return cellFormat{clock: true, elapsed: id == 46}
	case id == 22, id == 77:
		return cellFormat{day: true, clock: true}
	case within(14, 17), within(27, 36), within(50, 58), within(71, 81):
		return cellFormat{day: true}
	}
	return cellFormat{}
}

func customFormat(code string) cellFormat {
	code = strings.ToLower(code)
	positive, _, _ := strings.Cut(code, ";")
	if digits := formatEscapes.ReplaceAllString(positive, ""); formatDigits.MatchString(digits) {
		return cellFormat{digits: digits}
	}
	letters, _, _ := strings.Cut(formatText.ReplaceAllString(code, ""), ";")
	elapsed := formatElapsed.MatchString(positive)
	clock := elapsed || strings.ContainsAny(letters, "hs")
	if strings.ContainsAny(letters, "#?") || strings.HasPrefix(letters, "0") {
		return cellFormat{} // a number with a unit, such as 0.0 km
	}
	day := strings.ContainsAny(letters, "dy") || (!clock && strings.Contains(letters, "m"))
	return cellFormat{day: day, clock: clock, elapsed: elapsed}
}

// spell returns the text of a stored number.
func (f cellFormat) spell(stored string, from1904 bool) string {
	number, err := strconv.ParseFloat(strings.TrimSpace(stored), 64)
	isWhole := skipDigits(cutSign(stored)) == ""
	const longestDuration = 10000 // in days. A larger number that is shown as a time has a date too.
	switch {
	case err != nil:
		return trim(stored)
	case f.day, f.clock && !f.elapsed && number > longestDuration:
		if when, ok := serialTime(number, from1904); ok {
			return f.spellDate(when)
		}
	case f.clock && math.Abs(number) < 1e5:
		return spellClock(number)
	case f.digits != "" && number >= 0 && number == math.Trunc(number):
		return f.spellCode(strconv.FormatFloat(number, 'f', 0, 64))
	case isWhole: // which may have more digits than a float
		return stored
	}
	return plainFloat(number)
}

// spellDate shows a time that the format hides, unless it is midnight.
func (f cellFormat) spellDate(when time.Time) string {
	if !f.clock && when.Equal(when.Truncate(24*time.Hour)) {
		return when.Format(time.DateOnly)
	}
	return when.Format("2006-01-02 15:04:05.999")
}

func spellClock(days float64) string {
	sign := ""
	if days < 0 {
		sign = "-"
	}
	seconds := int(math.Round(math.Abs(days) * 86400))
	return fmt.Sprintf("%s%02d:%02d:%02d", sign, seconds/3600, seconds/60%60, seconds%60)
}

// spellCode fills the pattern from the right.
func (f cellFormat) spellCode(digits string) string {
	code := []byte(f.digits)
	for i := len(code) - 1; i >= 0 && digits != ""; i-- {
		if code[i] == '0' {
			code[i], digits = digits[len(digits)-1], digits[:len(digits)-1]
		}
	}
	return digits + string(code)
}

// plainFloat writes the fewest digits that give the same number, with an exponent only where there would be many.
func plainFloat(number float64) string {
	if size := math.Abs(number); size != 0 && (size < 1e-20 || size >= 1e20) {
		return strconv.FormatFloat(number, 'e', -1, 64)
	}
	return strconv.FormatFloat(number, 'f', -1, 64)
}
