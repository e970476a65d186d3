package copyfmt

import (
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// The letters that follow a backslash in the text format, and what they stand for.
const (
	escapeLetters = "bfnrtv"
	escapedBytes  = "\b\f\n\r\t\v"
)

// field is a value's text, without quotes or escapes.
type field struct {
	text string
	null bool // it was written exactly as NULL is
}

// split cuts a line into fields. It stops at one more than there are columns.
func (r *Reader) split(line string) (err error) {
	o := &r.options
	special, decode := byte('\\'), r.unescape
	if o.Format == ir.CopyCSV {
		special, decode = o.Quote, r.unquote
	}
	plain := strings.IndexByte(line, special) < 0
	r.fields = r.fields[:0]
	for len(r.fields) <= len(r.columns) {
		end := strings.IndexByte(line, o.Delimiter)
		if end < 0 {
			end = len(line)
		}
		text := line[:end]
		if !plain && strings.IndexByte(text, special) >= 0 {
			if text, end, err = decode(line); err != nil {
				return err
			}
		}
		if line[:end] == o.Null {
			r.fields = append(r.fields, field{o.Null, true})
		} else {
			r.fields = append(r.fields, field{text, false})
		}
		if end == len(line) {
			break
		}
		line = line[end+1:]
	}
	return nil
}

// unescape decodes the field of the text format that s starts with, and returns its end.
func (r *Reader) unescape(s string) (text string, end int, err error) {
	o := &r.options
	if rest, ok := strings.CutPrefix(s, o.Null); ok && o.Null != "" && (rest == "" || rest[0] == o.Delimiter) {
		return "", len(o.Null), nil
	}
	out, i := r.reset(len(s)), 0
	for i < len(s) && s[i] != o.Delimiter {
		c := s[i]
		i++
		if c == '\\' {
			if i == len(s) {
				break
			}
			if s[i] == '.' {
				return "", 0, malformed("end-of-copy marker is not alone on its line")
			}
			var size int
			c, size = escaped(s[i:])
			i += size
		}
		out = append(out, c)
	}
	text = string(out)
	return text, i, types.CheckText(text)
}

// escaped returns the byte that s stands for after a backslash, and how much of s that took.
func escaped(s string) (c byte, size int) {
	number := func(s, digits string, most, base int) (byte, int) {
		s = s[:min(most, len(s))]
		n := len(s) - len(strings.TrimLeft(s, digits))
		v, _ := strconv.ParseUint(s[:n], base, 16)
		return byte(v), n
	}
	if i := strings.IndexByte(escapeLetters, s[0]); i >= 0 {
		return escapedBytes[i], 1
	}
	if '0' <= s[0] && s[0] <= '7' {
		return number(s, "01234567", 3, 8)
	}
	if s[0] == 'x' {
		if c, n := number(s[1:], "0123456789abcdefABCDEF", 2, 16); n > 0 {
			return c, n + 1
		}
	}
	return s[0], 1
}

// unquote decodes the CSV field that s starts with, and returns its end.
func (r *Reader) unquote(s string) (text string, end int, err error) {
	o := &r.options
	out, inQuotes, i := r.reset(len(s)), false, 0
	for ; i < len(s) && (inQuotes || s[i] != o.Delimiter); i++ {
		switch {
		case inQuotes && r.escapes(s, i):
			i++
			out = append(out, s[i])
		case s[i] == o.Quote:
			inQuotes = !inQuotes
		default:
			out = append(out, s[i])
		}
	}
	if inQuotes {
		return "", 0, malformed("unterminated CSV quoted field")
	}
	return string(out), i, nil
}
