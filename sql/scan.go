package sql

import "strings"

// tokenKind is a class of token.
type tokenKind uint8

const (
	endToken      tokenKind = iota
	wordToken               // a keyword or a name without quotes
	nameToken               // a name in quotes
	integerToken            // decimal digits alone
	decimalToken            // digits with a point or an exponent
	numberToken             // any other number: 0x1F, 1_000
	stringToken             // '…', in one piece
	escapedToken            // any other string: E'…', U&'…', B'…', X'…', $$…$$, or one in pieces
	paramToken              // $1
	operatorToken           // an operator, or ::
	markToken               // punctuation
	badToken                // what the parser will refuse
)

// scanner splits text where PostgreSQL's lexer does, without allocating. It
// only finds the ends of tokens, and leaves their meaning to the parser.
type scanner struct {
	text       string
	start, end int // of the current token
	// signsEnd is the end of a run of + and - that are each an operator. Knowing
	// it keeps a long run from being scanned once for each sign.
	signsEnd int
}

// The classes of bytes.
const (
	spaceByte = 1 << iota
	digitByte
	letterByte // starts a name
	dollarByte
	operatorByte
	oddOperatorByte // is in no operator of standard SQL
)

var byteClass = func() (class [256]uint8) {
	mark := func(bytes string, c uint8) {
		for _, b := range []byte(bytes) {
			class[b] |= c
		}
	}
	mark(" \t\n\r\f\v", spaceByte)
	mark("0123456789", digitByte)
	mark("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_", letterByte)
	mark("$", dollarByte)
	mark("+-*/<>=", operatorByte)
	mark("~!@#^&|`?%", operatorByte|oddOperatorByte)
	for b := 0x80; b < len(class); b++ {
		class[b] = letterByte
	}
	return class
}()

// token returns the text of the current token.
func (s *scanner) token() string { return s.text[s.start:s.end] }

// at returns the byte at i, or 0 past the end.
func (s *scanner) at(i int) byte {
	if i < len(s.text) {
		return s.text[i]
	}
	return 0
}

func (s *scanner) is(i int, class uint8) bool { return byteClass[s.at(i)]&class != 0 }

// skip returns the end of the run of bytes of that class that starts at i.
func (s *scanner) skip(i int, class uint8) int {
	text := s.text
	for i < len(text) && byteClass[text[i]]&class != 0 {
		i++
	}
	return i
}

func (s *scanner) emit(kind tokenKind, end int) tokenKind {
	s.end = end
	return kind
}

// unterminated ends a token that runs off the end of the text.
func (s *scanner) unterminated() tokenKind { return s.emit(badToken, len(s.text)) }

// next moves to the next token.
func (s *scanner) next() tokenKind {
	for {
		i := s.skip(s.end, spaceByte)
		s.start = i
		if i == len(s.text) {
			return s.emit(endToken, i)
		}
		c, after := s.text[i], s.at(i+1)
		switch class := byteClass[c]; {
		case class&letterByte != 0:
			if after == '\'' || after == '&' {
				return s.prefixed(i)
			}
			return s.word(i)
		case class&digitByte != 0, c == '.' && s.is(i+1, digitByte):
			return s.number(i)
		case c == '\'':
			return s.quoted(i+1, stringToken, '\'')
		case c == '"':
			return s.name(i + 1)
		case c == '$':
			return s.dollar(i)
		case c == '-' && after == '-':
			s.end = s.lineEnd(i)
		case c == '/' && after == '*':
			if !s.blockComment(i) {
				return s.unterminated()
			}
		case class&operatorByte != 0:
			return s.operator(i)
		case c == ':' && after == ':':
			return s.emit(operatorToken, i+2)
		case c == ':' && after == '=', c == '.' && after == '.':
			return s.emit(markToken, i+2)
		default:
			return s.emit(markToken, i+1)
		}
	}
}

func (s *scanner) word(i int) tokenKind {
	return s.emit(wordToken, s.skip(i, letterByte|digitByte|dollarByte))
}

// prefixed scans from a letter that may be the prefix of a string or a name.
func (s *scanner) prefixed(i int) tokenKind {
	prefix, after := s.text[i]|0x20, s.text[i+1]
	switch {
	case prefix == 'e' && after == '\'':
		return s.quoted(i+2, escapedToken, '\\')
	case (prefix == 'b' || prefix == 'x') && after == '\'':
		return s.quoted(i+2, escapedToken, 0)
	case prefix == 'u' && after == '&' && s.at(i+2) == '\'':
		return s.quoted(i+3, escapedToken, '\'')
	case prefix == 'u' && after == '&' && s.at(i+2) == '"':
		return s.name(i + 3)
	}
	return s.word(i)
}

func (s *scanner) lineEnd(i int) int {
	if n := strings.IndexAny(s.text[i:], "\n\r"); n >= 0 {
		return i + n
	}
	return len(s.text)
}

// blockComment skips a comment, which may nest, and reports whether it ends.
func (s *scanner) blockComment(i int) bool {
	for depth := 0; i+1 < len(s.text); {
		switch s.text[i : i+2] {
		case "/*":
			depth, i = depth+1, i+2
		case "*/":
			if depth, i = depth-1, i+2; depth == 0 {
				s.end = i
				return true
			}
		default:
			i++
		}
	}
	return false
}

// quoted scans the body of a string. The escape is a quote if quotes may be
// doubled, a backslash if backslashes escape too, and 0 if nothing does.
func (s *scanner) quoted(i int, kind tokenKind, escape byte) tokenKind {
	for i < len(s.text) {
		var n int
		if escape == '\\' {
			n = strings.IndexAny(s.text[i:], `'\`)
		} else {
			n = strings.IndexByte(s.text[i:], '\'')
		}
		if n < 0 {
			break
		}
		i += n
		if s.text[i] == '\\' || (escape != 0 && s.at(i+1) == '\'') {
			i += 2
			continue
		}
		resume := s.continuation(i + 1)
		if resume == 0 {
			return s.emit(kind, i+1)
		}
		i, kind = resume, escapedToken
	}
	return s.unterminated()
}

// continuation returns where a string that closed before i goes on, or 0. Two
// strings are one if only white space, with a new line in it, lies between them.
func (s *scanner) continuation(i int) int {
	for newLine := false; ; {
		switch c := s.at(i); {
		case byteClass[c]&spaceByte != 0:
			newLine = newLine || c == '\n' || c == '\r'
			i++
		case c == '-' && s.at(i+1) == '-':
			i = s.lineEnd(i)
		case c == '\'' && newLine:
			return i + 1
		default:
			return 0
		}
	}
}

// name scans the body of a quoted name.
func (s *scanner) name(i int) tokenKind {
	for {
		n := strings.IndexByte(s.text[i:], '"')
		if n < 0 {
			return s.unterminated()
		}
		if i += n + 1; s.at(i) != '"' {
			return s.emit(nameToken, i)
		}
		i++
	}
}

// dollar scans a parameter or a dollar-quoted string.
func (s *scanner) dollar(i int) tokenKind {
	if s.is(i+1, digitByte) {
		return s.emit(paramToken, s.skip(i+1, digitByte))
	}
	last := s.skip(i+1, letterByte|digitByte)
	if s.at(last) != '$' {
		return s.emit(markToken, i+1)
	}
	tag := s.text[i : last+1]
	n := strings.Index(s.text[last+1:], tag)
	if n < 0 {
		return s.unterminated()
	}
	return s.emit(escapedToken, last+1+n+len(tag))
}

func (s *scanner) number(i int) tokenKind {
	kind, grouped := integerToken, false
	digits := func(i int) int {
		for i = s.skip(i, digitByte); s.at(i) == '_' && s.is(i+1, digitByte); i = s.skip(i+1, digitByte) {
			grouped = true
		}
		return i
	}
	if base := s.at(i+1) | 0x20; s.text[i] == '0' && (base == 'x' || base == 'o' || base == 'b') {
		return s.emit(numberToken, s.skip(i, letterByte|digitByte))
	}
	i = digits(i)
	if s.at(i) == '.' && s.at(i+1) != '.' {
		if kind, i = decimalToken, i+1; s.is(i, digitByte) {
			i = digits(i)
		}
	}
	if s.at(i)|0x20 == 'e' {
		exponent := i + 1
		if c := s.at(exponent); c == '+' || c == '-' {
			exponent++
		}
		if s.is(exponent, digitByte) {
			kind, i = decimalToken, digits(exponent)
		}
	}
	switch {
	case s.is(i, letterByte):
		kind = badToken
	case grouped:
		kind = numberToken
	}
	return s.emit(kind, i)
}

// operator scans an operator. It stops before a comment, and gives back the
// signs at its end unless it is one that standard SQL could not mean, so that
// a=-1 compares with a negative number.
func (s *scanner) operator(start int) tokenKind {
	if start < s.signsEnd {
		return s.emit(operatorToken, start+1)
	}
	i, classes := start+1, byteClass[s.text[start]]
	for ; s.is(i, operatorByte); i++ {
		if c, after := s.text[i], s.at(i+1); (c == '-' && after == '-') || (c == '/' && after == '*') {
			break
		}
		classes |= byteClass[s.text[i]]
	}
	if classes&oddOperatorByte == 0 {
		s.signsEnd = i
		for i > start+1 && (s.text[i-1] == '+' || s.text[i-1] == '-') {
			i--
		}
	}
	return s.emit(operatorToken, i)
}

// keyword returns the current token in lower case, in buf, or nothing if it is
// too long for that.
func (s *scanner) keyword(buf *[9]byte) []byte {
	word := s.token()
	if len(word) > len(buf) {
		return nil
	}
	for i := range len(word) {
		buf[i] = word[i] | 0x20
	}
	return buf[:len(word)]
}
