package render

import (
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/rivo/uniseg"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// writeTables lays each result out as psql does, but shows geometry as WKT.
func writeTables(w io.Writer, results []Result) error {
	for i, r := range results {
		text := r.Tag + "\n"
		if r.Columns != nil {
			text = r.table()
		}
		if i > 0 && results[i-1].Columns != nil {
			text = "\n" + text
		}
		if _, err := io.WriteString(w, text); err != nil {
			return err
		}
	}
	return nil
}

// text returns a value as a person would read it.
func (r *Result) text(row []types.Value, column int) string {
	switch t, v := r.Columns[column].Type, row[column]; {
	case v.IsNull():
		return ""
	case t == types.Geometry || t == types.Geography:
		return string(geo.Decode(v.Str()).AppendWKT(nil, geo.DefaultDigits))
	default:
		return string(t.AppendText(nil, v, r.Format))
	}
}

// printable spells out control characters other than the line feed, which a
// terminal would obey and XML forbids.
func printable(text string) string {
	hidden := func(r rune) bool { return (r != '\n' && unicode.IsControl(r)) || r == 0xfffe || r == 0xffff }
	if !strings.ContainsFunc(text, hidden) {
		return text
	}
	var out strings.Builder
	for _, r := range text {
		if hidden(r) {
			out.WriteString(strings.Trim(fmt.Sprintf("%+q", r), "'"))
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}

func (r *Result) table() string {
	widths := make([]int, len(r.Columns))
	cells := make([][]string, 1+len(r.Rows)) // the header first
	for i := range cells {
		cells[i] = make([]string, len(widths))
		for c, column := range r.Columns {
			text := column.Name
			if i > 0 {
				text = r.text(r.Rows[i-1], c)
			}
			cells[i][c] = printable(text)
			for line := range strings.SplitSeq(cells[i][c], "\n") {
				widths[c] = max(widths[c], uniseg.StringWidth(line))
			}
		}
	}
	var out strings.Builder
	writeRow(&out, cells[0], widths, func(_, spare int) int { return spare / 2 })
	rules := make([]string, len(widths))
	for c, width := range widths {
		rules[c] = strings.Repeat("-", width+2)
	}
	out.WriteString(strings.Join(rules, "+") + "\n")
	for _, row := range cells[1:] {
		writeRow(&out, row, widths, func(c, spare int) int {
			if r.Columns[c].Type.Category == types.NumberCategory {
				return spare
			}
			return 0
		})
	}
	if len(r.Rows) == 1 {
		return out.String() + "(1 row)\n"
	}
	return out.String() + fmt.Sprintf("(%d rows)\n", len(r.Rows))
}

// writeRow writes as many lines as the tallest cell has, and empties the cells.
// indent says how much of a cell's spare width goes before it.
func writeRow(out *strings.Builder, cells []string, widths []int, indent func(column, spare int) int) {
	parts := make([]string, len(cells))
	for unfinished := true; unfinished; {
		unfinished = false
		for c, cell := range cells {
			line, rest, more := strings.Cut(cell, "\n")
			spare, mark := widths[c]-uniseg.StringWidth(line), " "
			cells[c] = rest
			if more {
				unfinished, mark = true, "+"
			}
			before := indent(c, spare)
			parts[c] = strings.Repeat(" ", 1+before) + line + strings.Repeat(" ", spare-before) + mark
		}
		out.WriteString(strings.TrimRight(strings.Join(parts, "|"), " ") + "\n")
	}
}

// Error describes an error in a statement, and points at its place in the text.
// The error's position counts characters, as a client receives it.
func Error(e *pgerr.Error, text string) string {
	out := fmt.Sprintf("%s (SQLSTATE %s)", e.Message, e.Code)
	if runes := []rune(text); e.Position > 0 && e.Position <= len(runes)+1 {
		const reach = 60 // characters shown on each side
		at := e.Position - 1
		before := string(runes[max(0, at-reach):at])
		before = before[strings.LastIndexByte(before, '\n')+1:]
		after, _, _ := strings.Cut(string(runes[at:min(len(runes), at+reach)]), "\n")
		before = printable(fmt.Sprintf("line %d: %s", 1+strings.Count(string(runes[:at]), "\n"), strings.ReplaceAll(before, "\t", " ")))
		out += fmt.Sprintf("\n%s%s\n%s^", before, strings.TrimSuffix(after, "\r"), strings.Repeat(" ", uniseg.StringWidth(before)))
	}
	for _, field := range [][2]string{{"detail", e.Detail}, {"hint", e.Hint}, {"context", e.Where}} {
		if field[1] != "" {
			out += "\n" + field[0] + ": " + field[1]
		}
	}
	return printable(out)
}
