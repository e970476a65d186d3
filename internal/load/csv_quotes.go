package load

import "strings"

const quoteNoneHint = "if quotation marks are ordinary characters in this file, pass --quote none"

// checkQuotes refuses a row of several lines that may be several rows, joined by
// two stray quotation marks:
//
//	1,"Ashby,52.1     as RFC 4180 reads it, one row: 1, a name of two lines, 52.3
//	2,Corby",52.3     as its author meant it, two
func (f *csvFile) checkQuotes(row string) error {
	if f.in.options.Quote != "" {
		return nil
	}
	lines := strings.FieldsFunc(row, func(r rune) bool { return r == '\n' || r == '\r' })
	if len(lines) < 2 || !f.isWholeRow(lines[0]) {
		return nil
	}
	for _, line := range lines[1:] {
		if f.isWholeRow(line) && f.areAlike(lines[0], line) {
			return fault("a quotation mark joins %d lines into one row, although they look like rows of their own",
				len(lines)).
				advise(quoteNoneHint + `; if the cell does have several lines, pass --quote '"'`)
		}
	}
	return nil
}

// isWholeRow reports whether a line has a cell for each column, if quotation marks mean nothing.
func (f *csvFile) isWholeRow(line string) bool {
	return len(f.columns) > 1 && strings.Count(line, string(f.delimiter)) == len(f.columns)-1
}

// areAlike tells a second row from a line of prose that happens to have as many commas.
func (f *csvFile) areAlike(first, second string) bool {
	if f.delimiter == '\t' {
		return true
	}
	delimiter := string(f.delimiter)
	above, below := strings.Split(first, delimiter), strings.Split(second, delimiter)
	shared, differing := 0, 0
	for i := range above {
		a, b := strings.Trim(above[i], `" `), strings.Trim(below[i], `" `)
		aIsNumber, bIsNumber := readNumber(a).marks != 0, readNumber(b).marks != 0
		switch {
		case isMissing(a) || isMissing(b):
		case aIsNumber && bIsNumber:
			shared++
		case aIsNumber || bIsNumber:
			differing++
		}
	}
	isProse := strings.Contains(second, delimiter+" ")
	return shared > differing || (differing == 0 && !isProse)
}
