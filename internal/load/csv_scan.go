package load

import (
	"errors"
	"io"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	firstBlockSize = 4 << 10
	blockSize      = 256 << 10
	maxCells       = 1 << 20 // in a row, with the empty ones that a spreadsheet may add
)

// csvScanner splits text into rows of cells. Unlike encoding/csv, it takes any
// line end and padding around quotes, and allocates by the block, not by the row.
type csvScanner struct {
	in        *input
	r         io.Reader
	delimiter byte

	cells []string // of the current row; the slice is reused
	text  string   // of the current row
	line  int      // on which the current row starts

	rest  string // read and not yet scanned
	ended bool   // rest reaches the end of the file
	lines int    // before rest
	block int    // the size of the last read; reads start small, as a sample needs little
}

// errNeedMore says that rest ends within a row.
var errNeedMore = errors.New("incomplete row")

// next moves to the next row that is not blank. It returns io.EOF after the last.
func (s *csvScanner) next() error {
	for {
		if s.rest == "" && s.ended {
			return io.EOF
		}
		s.line = s.lines + 1
		size, lines, err := s.split()
		if errors.Is(err, errNeedMore) {
			if err = s.fill(); err != nil {
				return err
			}
			continue
		}
		if err == nil {
			err = s.in.check(s.rest[:size])
		}
		if s.in.sheetWidth > 0 {
			lines = 1
		}
		if err != nil {
			return atLine(err, s.line)
		}
		s.text, s.rest, s.lines = s.rest[:size], s.rest[size:], s.lines+lines
		for len(s.cells) < s.in.sheetWidth {
			s.cells = append(s.cells, "")
		}
		if !blank(s.cells) {
			return nil
		}
	}
}

// blank reports whether a row holds nothing but separators, or dashes under a header.
func blank(cells []string) bool {
	for _, cell := range cells {
		if strings.TrimLeft(cell, "- ") != "" {
			return false
		}
	}
	return true
}

// fill makes rest four times as long, so that a long row is scanned only a few times.
func (s *csvScanner) fill() error {
	limit := maxRowSize()
	if len(s.rest) > limit {
		err := errTooLong("the row")
		err.Hint = strings.TrimSuffix("look for a quote that is not closed; "+err.Hint, "; ")
		return atLine(err, s.line)
	}
	s.block = min(max(2*s.block, firstBlockSize), blockSize)
	size := max(s.block, 3*len(s.rest))
	if len(s.rest)+size > limit/2 {
		size = limit + 1 - len(s.rest) // one read settles whether it is too long
	}
	var text strings.Builder
	text.Grow(len(s.rest) + size)
	text.WriteString(s.rest)
	_, err := io.CopyN(&text, s.r, int64(size))
	s.rest, s.ended = text.String(), errors.Is(err, io.EOF)
	if s.ended {
		return nil
	}
	return err
}

// split sets cells from the first row of rest, and returns its bytes and lines.
func (s *csvScanner) split() (size, lines int, err error) {
	text := s.rest
	s.cells = s.cells[:0]
	for at, count := 0, 0; ; at, count = at+1, count+1 {
		if count == maxCells {
			return 0, 0, errTooManyCells()
		}
		end := s.cellEnd(at)
		cell := trim(text[at:end])
		if cell != "" && cell[0] == '"' && s.in.options.Quote != "none" {
			open := at + strings.IndexByte(text[at:], '"')
			quoted, quotedEnd, err := s.unquote(open)
			if err != nil {
				return 0, 0, err
			}
			if quotedEnd >= 0 {
				cell, end = quoted, quotedEnd
				lines += countLines(cell)
			}
		}
		// Past the widest table it matters only whether any cell is filled.
		if len(s.cells) < maxColumns || (len(s.cells) == maxColumns && cell != "") {
			s.cells = append(s.cells, cell)
		}
		at = end
		switch {
		case at >= len(text)-1 && !s.ended: // a last CR may have its LF in the next block
			return 0, 0, errNeedMore
		case at == len(text):
			return at, lines + 1, nil
		case strings.HasPrefix(text[at:], "\r\n"):
			return at + 2, lines + 1, nil
		case text[at] != s.delimiter:
			return at + 1, lines + 1, nil
		}
	}
}

// cellEnd returns the offset of the first delimiter or line end from at.
func (s *csvScanner) cellEnd(at int) int {
	text, delimiter := s.rest, s.delimiter
	for ; at < len(text); at++ {
		if c := text[at]; c == delimiter || c == '\n' || c == '\r' {
			break
		}
	}
	return at
}

// unquote reads the cell whose opening quote is at open, and returns its end.
// The end is -1 if the quotes are part of the text, as in: "Joe's" Diner.
func (s *csvScanner) unquote(open int) (cell string, end int, err error) {
	text := s.rest
	for at := open + 1; ; at += 2 {
		n := strings.IndexByte(text[at:], '"')
		if n < 0 && s.ended {
			return "", 0, errOpenQuote()
		} else if n < 0 {
			return "", 0, errNeedMore
		}
		if at += n; strings.HasPrefix(text[at:], `""`) {
			continue
		}
		cell, end = text[open+1:at], s.cellEnd(at+1)
		switch {
		case end == len(text) && !s.ended:
			return "", 0, errNeedMore
		case trim(text[at+1:end]) == "":
			return strings.ReplaceAll(cell, `""`, `"`), end, nil
		case countLines(cell) > 0:
			return "", 0, errOpenQuote()
		}
		return "", -1, nil
	}
}

func errTooManyCells() error { return fault("the row has more than %d cells", maxColumns) }

func errOpenQuote() error {
	return fault("a quote opens a cell and is not closed").
		advise(`close it, and double any quote inside the cell (""); or, ` + quoteNoneHint)
}

func countLines(text string) int {
	return max(strings.Count(text, "\n"), strings.Count(text, "\r"))
}

// trim removes padding: spaces of any kind, and the NULs of fixed-width exports.
func trim(cell string) string {
	plain := func(c byte) bool { return c > ' ' && c < utf8.RuneSelf }
	if cell == "" || (plain(cell[0]) && plain(cell[len(cell)-1])) {
		return cell
	}
	return strings.TrimFunc(cell, func(r rune) bool { return r == 0 || unicode.IsSpace(r) })
}
