package copyfmt

import (
	"strings"

	"github.com/pgknn/pgknn/internal/ir"
)

const endMarker = `\.`

// nextLine returns a row's text without its line ending, or sets done.
func (r *Reader) nextLine() (line string, ok bool, err error) {
	r.line++
	end := r.plainLineEnd()
	if end < 0 {
		if end, err = r.anyLineEnd(); err != nil {
			return "", false, err
		}
	}
	if line = r.rest[:end]; r.rest == "" || line == endMarker {
		r.done = true
		return "", false, nil
	}
	r.rest = r.rest[min(end+len(r.newline), len(r.rest)):]
	return line, true, nil
}

// plainLineEnd is the fast way to the end of a line. It gives -1 unless the line
// is all there and its ending cannot be quoted or escaped.
func (r *Reader) plainLineEnd() int {
	if r.newline != "\n" && r.newline != "\r\n" {
		return -1
	}
	end := strings.IndexByte(r.rest, '\n') + 1 - len(r.newline)
	if end < 0 || r.rest[end] != r.newline[0] {
		return -1
	}
	line, o := r.rest[:end], &r.options
	switch {
	case strings.IndexByte(line, '\r') >= 0:
	case o.Format == ir.CopyText && strings.HasSuffix(line, `\`):
	case o.Format == ir.CopyText, strings.IndexByte(line, o.Quote) < 0:
		return end
	case o.Escape == o.Quote && strings.Count(line, string(rune(o.Quote)))%2 == 0:
		return end
	}
	return -1
}

// anyLineEnd reads as far as the end of the line, or of the data.
func (r *Reader) anyLineEnd() (int, error) {
	for {
		end, inner := r.findLineEnd()
		// The byte after a carriage return says what kind of ending it is.
		if r.eof || (end < len(r.rest) && (r.rest[end] == '\n' || end+1 < len(r.rest))) {
			r.line += inner
			return end, r.checkLineEnd(r.rest[end:])
		}
		if err := r.fill(); err != nil {
			return 0, err
		}
	}
}

// findLineEnd returns the place of the first line ending in rest that is not
// data, or its length, and the number of newlines within quotes before it.
func (r *Reader) findLineEnd() (end, inner int) {
	s, o := r.rest, &r.options
	inQuotes := false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case (c == '\n' || c == '\r') && !inQuotes:
			return i, inner
		case c == '\n':
			inner++
		case o.Format == ir.CopyText:
			if c == '\\' {
				i++
			}
		case inQuotes && r.escapes(s, i):
			i++
		case c == o.Quote:
			inQuotes = !inQuotes
		}
	}
	return len(s), inner
}

// escapes reports whether s[i], within CSV quotes, makes the next byte data.
func (r *Reader) escapes(s string, i int) bool {
	o := &r.options
	return s[i] == o.Escape && i+1 < len(s) && (s[i+1] == o.Escape || s[i+1] == o.Quote)
}

// checkLineEnd requires that s is empty or starts as the first line ended.
func (r *Reader) checkLineEnd(s string) error {
	switch {
	case s == "":
		return nil
	case r.newline == "" && strings.HasPrefix(s, "\r\n"):
		r.newline = "\r\n"
	case r.newline == "":
		r.newline = strings.Clone(s[:1])
	}
	if strings.HasPrefix(s, r.newline) {
		return nil
	}
	name, escape := "newline", `\n`
	if s[0] == '\r' {
		name, escape = "carriage return", `\r`
	}
	if r.options.Format == ir.CopyCSV {
		return malformed("unquoted %s found in data", name).WithHint("Use quoted CSV field to represent %s.", name)
	}
	return malformed("literal %s found in data", name).WithHint(`Use "%s" to represent %s.`, escape, name)
}
