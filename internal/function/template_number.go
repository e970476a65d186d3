package function

import (
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// to_char and to_number for numbers, with the separators of the C locale.

var numberKeywords = strings.Fields("FM 9 0 . , D G MI PL SG SP S PR L TH EEEE V RN B C")

func init() {
	for _, t := range (signature{tInt4, tInt8, tFloat4, tFloat8, tNumeric}) {
		scalar("to_char", signature{t, tText}, tText, numberToChar).depends(OnSession).steady().stable().costs(30)
	}
	scalar("to_number", signature{tText, tText}, tNumeric, numberFromChar).depends(OnSession).steady().stable().costs(30)
}

// numberLayout sums up a template.
type numberLayout struct {
	parts         []templatePart
	before, after int // the digit positions on each side of the point
	// Zeros print from the position firstZero on, and even with FM up to lastZero.
	firstZero, lastZero int
	has                 map[string]bool
	signLast            bool // S follows the digits
}

func (c *Call) numberLayout(template value) (l numberLayout, err error) {
	l.has, l.firstZero, l.lastZero = map[string]bool{}, maxTemplateSize, -1
	l.parts, err = c.template(template, numberKeywords)
	for _, part := range l.parts {
		switch part.keyword {
		case "0":
			l.firstZero, l.lastZero = min(l.firstZero, l.before+l.after), l.before+l.after
			fallthrough
		case "9":
			l.signLast = false
			if l.has["."] {
				l.after++
			} else {
				l.before++
			}
		case ".", "D":
			if l.has["."] {
				return l, pgerr.New(pgerr.SyntaxError, "multiple decimal points")
			}
			l.has["."] = true
		case "S":
			l.signLast = l.before+l.after > 0
		case "EEEE", "V", "RN", "SP", "B", "C":
			return l, pgerr.Unsupported(`"%s" in the template of a number`, part.text)
		}
		l.has[part.keyword] = true
	}
	return l, err
}

func numberToChar(c *Call, a []value) (value, error) {
	l, err := c.numberLayout(a[1])
	if err != nil {
		return null, err
	}
	v := types.NewStr(c.text(a, 0))
	switch t := c.Args[0]; {
	case !types.IsFiniteNumeric(v):
		return null, pgerr.Unsupported("to_char of %s", v.Str())
	case t == tFloat4 || t == tFloat8:
		precision := map[*types.Type]int{tFloat4: 6, tFloat8: 15}[t]
		whole := strings.TrimPrefix(strconv.FormatFloat(a[0].Float(), 'f', 0, 64), "-")
		v = types.NewStr(strconv.FormatFloat(a[0].Float(), 'f', min(l.after, max(0, precision-len(whole))), 64))
	default:
		if v, err = types.RoundNumeric(v, l.after, false); err != nil {
			return null, err
		}
	}
	return okStr(l.print(types.SplitNumeric(v)))
}

// digits returns a character for each position, which is a space if it is left out.
func (l *numberLayout) digits(whole, fraction string) string {
	if len(whole) > l.before {
		return strings.Repeat("#", l.before+l.after)
	}
	if l.has["FM"] {
		keep := max(len(strings.TrimRight(fraction, "0")), l.lastZero+1-l.before)
		fraction = fraction[:min(keep, len(fraction))]
	}
	if whole == "0" && l.has["."] && (fraction != "" || !l.has["FM"]) {
		whole = ""
	}
	missing := l.before - len(whole)
	blanks := min(missing, l.firstZero)
	return strings.Repeat(" ", blanks) + strings.Repeat("0", missing-blanks) + whole + fraction
}

func (l *numberLayout) print(negative bool, whole, fraction string) string {
	blank := " "
	if l.has["FM"] {
		blank = ""
	}
	sign := func(minus, plus string) string {
		if negative {
			return minus
		}
		return plus
	}
	// The signs that are anchored to the digits.
	opening, closing := sign("-", blank), ""
	switch {
	case l.has["PR"]:
		opening, closing = sign("<", blank), sign(">", blank)
	case l.signLast:
		opening, closing = "", sign("-", "+")
	case l.has["S"]:
		opening = sign("-", "+")
	case l.has["MI"] || l.has["SG"]:
		opening = ""
	}
	var out strings.Builder
	digits, positions, started := l.digits(whole, fraction), l.before+l.after, false
	write := func(s string) {
		if !started {
			out.WriteString(opening)
		}
		out.WriteString(s)
		started = true
	}
	for _, part := range l.parts {
		switch part.keyword {
		case "9", "0":
			if strings.HasPrefix(digits, " ") {
				out.WriteString(blank)
			} else if digits != "" {
				write(digits[:1])
			}
			if digits, positions = afterRune(digits), positions-1; positions == 0 {
				out.WriteString(closing)
			}
		case ".", "D":
			write(".")
		case ",", "G":
			if started {
				out.WriteString(",")
			} else {
				out.WriteString(blank)
			}
		case "MI":
			out.WriteString(sign("-", blank))
		case "PL":
			out.WriteString(sign(blank, "+"))
		case "SG":
			out.WriteString(sign("-", "+"))
		case "L":
			out.WriteString(" ")
		case "TH":
			if n, _ := strconv.Atoi(whole[max(0, len(whole)-2):]); !negative && !l.has["."] && len(whole) <= l.before {
				out.WriteString(inCaseOf(part.text, ordinalSuffix(n)))
			}
		case "":
			out.WriteString(part.text)
		}
	}
	return out.String()
}

// numberFromChar gives each part of the template one character, and keeps the digits, the point and the sign.
func numberFromChar(c *Call, a []value) (value, error) {
	l, err := c.numberLayout(a[1])
	if err != nil || len(l.parts) == 0 {
		return null, err
	}
	rest, sign, number := a[0].Str(), "", ""
	for _, part := range l.parts {
		switch part.keyword {
		case "FM", "S", "PR":
		case "9", "0", ".", "D":
			if rest = strings.TrimPrefix(rest, " "); number == "" && strings.IndexAny(rest, "+-<") == 0 {
				sign, rest = rest[:1], rest[1:]
			}
			_, decimals, pointed := strings.Cut(number, ".")
			if rest != "" && ((isDigit(rest[0]) && (!pointed || len(decimals) < l.after)) || (rest[0] == '.' && l.has["."] && !pointed)) {
				number += rest[:1]
			}
			if rest = afterRune(rest); number != "" && strings.HasPrefix(rest, "-") && (l.has["S"] || l.has["MI"]) {
				sign = "-"
			}
		default:
			if rest != "" && !isDigit(rest[0]) && !strings.Contains(".+-", rest[:1]) {
				rest = afterRune(rest)
			}
		}
	}
	if sign == "-" || sign == "<" {
		number = "-" + number
	}
	return tNumeric.Parse(number, nil)
}
