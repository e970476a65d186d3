package load

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// marks is a set of ways to write numbers, each named for its decimal mark.
type marks uint8

const (
	point marks = 1 << iota // 1,234.5
	comma                   // 1.234,5

	either = point | comma
)

// number says how a cell reads as a number. "1,234" is whole by one way and has
// a fraction by the other.
type number struct {
	marks    marks // the ways in which it is a number
	fraction marks // those in which it has a decimal mark or an exponent
	digits   int   // of the whole part, by the way that makes it longest
	// code marks what is more likely a code: 007, +4930123456.
	code bool
	// bare marks a number such as 2E4, which may also be a code.
	bare bool
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func skipDigits(s string) string {
	for s != "" && isDigit(s[0]) {
		s = s[1:]
	}
	return s
}

func cutSign(s string) string {
	if s != "" && (s[0] == '-' || s[0] == '+') {
		return s[1:]
	}
	return strings.TrimPrefix(s, "−")
}

// readNumber returns the zero number for a cell that is none.
func readNumber(cell string) (n number) {
	s := cutSign(cell)
	if s == "" || (!isDigit(s[0]) && s[0] != '.') {
		return n
	}
	rest := skipDigits(s)
	n.digits = len(s) - len(rest)
	n.code = (n.digits > 1 && s[0] == '0') || (cell[0] == '+' && rest == "")
	if rest == "" {
		n.marks = either
		return n
	}
	mayGroup := n.digits >= 1 && n.digits <= 3 && s[0] != '0'
	n.readTail(rest, mayGroup, point, '.', ',')
	n.readTail(rest, mayGroup, comma, ',', '.')
	n.bare = len(rest) > 1 && rest[0]|0x20 == 'e' && isDigit(rest[1])
	return n
}

// readTail reads what follows the first digits in one of the two ways. Plain
// spaces do not group digits, as they more often do so in telephone numbers.
func (n *number) readTail(s string, mayGroup bool, way marks, decimal, group rune) {
	grouped := 0
	for mayGroup {
		r, size := utf8.DecodeRuneInString(s)
		if r != group && r != '\u00a0' && r != '\u202f' && r != '\'' && r != '’' {
			break
		}
		rest := skipDigits(s[size:])
		if len(s)-len(rest) != size+3 {
			return
		}
		s, grouped = rest, grouped+3
	}
	whole := s == ""
	if len(s) > 1 && rune(s[0]) == decimal && isDigit(s[1]) {
		s = skipDigits(s[1:])
	} else if n.digits == 0 {
		return
	}
	if len(s) > 1 && s[0]|0x20 == 'e' {
		// Longer exponents overflow, and are seen in hexadecimal codes.
		if exponent := cutSign(s[1:]); exponent != "" && (len(exponent) < 3 || (len(exponent) == 3 && exponent < "290")) {
			s = skipDigits(exponent)
		}
	}
	if s == "" {
		n.marks |= way
		n.digits += grouped
		if !whole {
			n.fraction |= way
		}
	}
}

// plainNumber respells a number that is written in the given way as Go and SQL do.
func plainNumber(cell string, way marks) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '−':
			return '-'
		case r == '.' && way == point, r == ',' && way == comma:
			return '.'
		case r == '.', r == ',', r == '\'', r >= utf8.RuneSelf:
			return -1
		}
		return r
	}, cell)
}

func parseFloat(cell string, way marks) (float64, error) {
	if way == point {
		if f, err := strconv.ParseFloat(cell, 64); err == nil {
			return f, nil
		}
	}
	return strconv.ParseFloat(plainNumber(cell, way), 64)
}

func parseInt(cell string, way marks) (int64, error) {
	if n, err := strconv.ParseInt(cell, 10, 64); err == nil {
		return n, nil
	}
	return strconv.ParseInt(plainNumber(cell, way), 10, 64)
}
