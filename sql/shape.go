package sql

import (
	"math"
	"strings"
)

// maxLiterals bounds the literals of a Shape. A statement with more is a bulk
// load or a long list, whose shape is unlikely to come again.
const maxLiterals = 512

// Shape is a statement's text with its literals taken out. Two texts with the
// same Key differ only in the values of their Literals.
type Shape struct {
	Key      []byte
	Literals []Literal
}

// literalClass is what a literal's type depends on.
type literalClass byte

const (
	notLiteral literalClass = iota // it stays in the key
	int4Class
	int8Class
	numericClass
	stringClass
)

// Literal is a number, without its sign, or a string.
type Literal struct {
	text   string // a string's is without its outer quotes
	offset int
	class  literalClass
}

// Scan sets s to the shape of text, in the buffers that it has. It reports
// whether text is one query or write, of a size worth keeping.
func (s *Shape) Scan(text string) bool {
	s.Key, s.Literals = s.Key[:0], s.Literals[:0]
	in := scanner{text: text}
	// A zero byte marks a literal in the key, so the text must have none.
	if !startsQuery(&in) || strings.IndexByte(text, 0) >= 0 {
		return false
	}
	for copied := 0; ; {
		var literal Literal
		switch in.next() {
		case endToken:
			s.Key = append(s.Key, text[copied:]...)
			return true
		case badToken:
			return false
		case markToken:
			if text[in.start] == ';' && in.next() != endToken {
				return false
			}
		case integerToken:
			literal = Literal{in.token(), in.start, integerClass(in.token())}
		case decimalToken:
			literal = Literal{in.token(), in.start, numericClass}
		case stringToken:
			literal = Literal{text[in.start+1 : in.end-1], in.start, stringClass}
		}
		if literal.class == notLiteral {
			continue
		}
		if len(s.Literals) == maxLiterals {
			return false
		}
		s.Literals = append(s.Literals, literal)
		s.Key = append(append(s.Key, text[copied:in.start]...), 0, byte(literal.class))
		copied = in.end
	}
}

// startsQuery reads the first word, and reports whether a query or a write starts with it.
func startsQuery(in *scanner) bool {
	kind := in.next()
	for in.token() == "(" {
		kind = in.next()
	}
	var buf [9]byte
	switch string(in.keyword(&buf)) {
	case "select", "with", "values", "table", "insert", "update", "delete":
		return kind == wordToken
	}
	return false
}

// integerClass returns the class of a run of digits. The two numbers whose
// type depends on their sign have none.
func integerClass(digits string) literalClass {
	if len(digits) < 10 {
		return int4Class
	}
	if digits = strings.TrimLeft(digits, "0"); len(digits) > 19 {
		return numericClass
	}
	switch n := parseDigits(digits); {
	case n <= math.MaxInt32:
		return int4Class
	case n == -math.MinInt32, n == -math.MinInt64:
		return notLiteral
	case n <= math.MaxInt64:
		return int8Class
	}
	return numericClass
}

// parseDigits reads a run of digits that is known to fit.
func parseDigits(digits string) (n uint64) {
	for i := range len(digits) {
		n = n*10 + uint64(digits[i]-'0')
	}
	return n
}
