package load

import (
	"cmp"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
)

// sampleRows is how many rows decide the layout. Types depend on all rows.
const sampleRows = 200

// layout is how a table lies in a delimited file.
type layout struct {
	delimiter byte
	header    []string
	// headerLine is the header's line, or 0 if the names came from a flag.
	headerLine int
	titles     int        // rows above the header that were left out
	sample     [][]string // the first rows below it
}

type sampleRow struct {
	line   int
	cells  []string
	filled int // cells that are not empty
}

// findLayout chooses the delimiter that splits the first rows most evenly, and
// then the header.
func findLayout(in *input) (*layout, error) {
	o := in.options
	candidates, skip, err := delimiters(in)
	if err != nil {
		return nil, err
	}
	var (
		l                layout
		rows             []sampleRow
		width, bestScore int
		firstErr         error
	)
	for _, delimiter := range candidates {
		tried, err := sample(in, delimiter, max(skip, o.HeaderLine-1))
		firstErr = cmp.Or(firstErr, err)
		usual, score := usualWidth(tried)
		if usual > 1 && slices.ContainsFunc(tried, namesCoordinates) {
			score += sampleRows
		}
		if usual < 2 {
			score = 0
		}
		if onlyShapes(tried) {
			score = math.MaxInt
		}
		if rows == nil || score > bestScore {
			l.delimiter, rows, width, bestScore = delimiter, tried, usual, score
		}
	}
	switch {
	case len(rows) == 0 && firstErr != nil:
		return nil, firstErr
	case len(rows) == 0 && o.HeaderLine > 1:
		return nil, fault("the file ends before --header-line %d", o.HeaderLine)
	case len(rows) == 0:
		return nil, errEmpty()
	case len(o.Columns) > 0 && o.HeaderLine == 0:
		l.header, l.headerLine = o.Columns, skip
	default:
		if o.HeaderLine == 0 {
			l.titles = findHeader(rows, width)
		}
		header := rows[l.titles]
		l.header, l.headerLine, rows = header.cells, header.line, rows[l.titles+1:]
		if len(o.Columns) > 0 {
			l.header = o.Columns
		} else if o.HeaderLine == 0 && isData(header) {
			return nil, atLine(fault("the first row holds values, not column names").
				advise("name the columns with --columns, or give the header's line with --header-line"), header.line)
		}
	}
	for _, row := range rows {
		l.sample = append(l.sample, row.cells)
	}
	return &l, nil
}

// onlyShapes reports whether rows are a name and one column of WKT, whose commas need no quotes.
func onlyShapes(rows []sampleRow) bool {
	if len(rows) < 2 || len(rows[0].cells) > 1 || strings.ContainsAny(rows[0].cells[0], "\t;,|") {
		return false
	}
	return !slices.ContainsFunc(rows[1:], func(row sampleRow) bool {
		cell := row.cells[0]
		whole := strings.HasSuffix(cell, ")") || strings.HasSuffix(cell, "EMPTY")
		fits := isMissing(cell) || (whole && looksLikeShape(cell))
		return len(row.cells) > 1 || !fits
	})
}

func errEmpty() error { return fault("the file is empty") }

// delimiters returns the delimiters to try, and 1 if the first line is Excel's
// "sep=;" and must be skipped.
func delimiters(in *input) (candidates []byte, skip int, err error) {
	text, err := in.text(nil)
	if err != nil {
		return nil, 0, err
	}
	candidates = []byte("\t;,|")
	start, _ := text.Peek(8)
	if rest, ok := strings.CutPrefix(strings.TrimPrefix(string(start), `"`), "sep="); ok && rest != "" {
		candidates, skip = []byte{rest[0]}, 1
	}
	switch given := in.options.Delimiter; {
	case given == "tab" || given == `\t`:
		candidates = []byte{'\t'}
	case len(given) == 1 && !strings.Contains("\"\r\n", given):
		candidates = []byte(given)
	case given != "":
		return nil, 0, fault("--delimiter must be one ASCII character or \"tab\", not %q", given)
	}
	return candidates, skip, nil
}

// sample returns the first rows after some lines, and the error that cut them short.
func sample(in *input, delimiter byte, skip int) (rows []sampleRow, err error) {
	text, err := in.text(nil)
	if err != nil {
		return nil, err
	}
	// With the wrong delimiter, a quote may seem to be open until the end of the file.
	s := csvScanner{in: in, r: io.LimitReader(text, 16<<20), delimiter: delimiter}
	for len(rows) < sampleRows {
		if err := s.next(); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return rows, err
		}
		row := sampleRow{line: s.line, cells: slices.Clone(s.cells)}
		for _, cell := range s.cells {
			if cell != "" {
				row.filled++
			}
		}
		if s.line > skip {
			rows = append(rows, row)
		}
	}
	return rows, nil
}

// usualWidth returns the most common number of cells, and how many rows have it.
func usualWidth(rows []sampleRow) (width, count int) {
	counts := map[int]int{}
	for _, row := range rows {
		n := len(row.cells)
		counts[n]++
		if counts[n] > count || (counts[n] == count && n > width) {
			width, count = n, counts[n]
		}
	}
	return width, count
}

func namesCoordinates(row sampleRow) bool {
	if len(row.cells) > maxColumns {
		return false
	}
	names := columnNames(row.cells)
	return len(lonLat.pairs(names))+len(planarXY.pairs(names)) > 0 && !isData(row)
}

// isData reports whether a row cannot be a header. Whole numbers can: years, say.
func isData(row sampleRow) bool {
	numbers := 0
	for _, cell := range row.cells {
		if n := readNumber(cell); n.fraction != 0 || looksLikeShape(cell) {
			return true
		} else if n.marks != 0 {
			numbers++
		}
	}
	return numbers == row.filled
}

// findHeader returns the index of the header. Titles, comments and group names
// above it fill fewer cells than it does.
func findHeader(rows []sampleRow, width int) int {
	fullest := 0
	for i, row := range rows {
		if row.filled >= fullest && namesCoordinates(row) {
			return i
		}
		if len(row.cells) >= width {
			fullest = max(fullest, row.filled+1)
		}
	}
	for i, row := range rows {
		comment := strings.HasPrefix(row.cells[0], "#") && len(row.cells) != width
		if !comment && 2*row.filled >= min(fullest, width+1) {
			return i
		}
	}
	return 0
}
