package render

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"time"
	"unicode/utf16"

	"github.com/rivo/uniseg"
	"github.com/xuri/excelize/v2"

	"github.com/pgknn/pgknn/internal/crs"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// The formats of cells. That of text keeps a cell text even when someone edits it.
const (
	textFormat      = "@"
	wholeFormat     = "0"
	numberFormat    = "General"
	dateFormat      = "yyyy-mm-dd"
	timestampFormat = "yyyy-mm-dd hh:mm:ss"
	clockFormat     = "hh:mm:ss"
)

// exactDigits is how many digits of a number a spreadsheet keeps.
const exactDigits = 15

// A cell is a string, a number, a bool or a time.Time, and how a spreadsheet shows it.
type cell struct {
	value  any
	format string
}

// workbook is an .xlsx file in the making.
type workbook struct {
	*excelize.File
	header int            // the style of a column's name
	styles map[string]int // by format
}

// writeWorkbook writes a sheet for each statement that returns rows. The workbook opens at the last.
func writeWorkbook(w io.Writer, results []Result) error {
	results = slices.DeleteFunc(slices.Clone(results), func(r Result) bool { return r.Columns == nil })
	if len(results) == 0 {
		return errors.New("no statement returned rows, which a workbook needs\nhint: end with a SELECT, or use RETURNING")
	}
	book := &workbook{File: excelize.NewFile()}
	defer book.Close()
	if err := book.addStyles(); err != nil {
		return err
	}
	sheetName := func(i int) string { return "Sheet" + strconv.Itoa(i+1) }
	for i := range results {
		if _, err := book.NewSheet(sheetName(i)); err != nil {
			return err
		}
	}
	book.SetActiveSheet(len(results) - 1)
	for i := range results {
		if err := book.fill(sheetName(i), &results[i]); err != nil {
			return err
		}
	}
	return book.Write(w)
}

func (b *workbook) addStyles() (err error) {
	const builtInText = 49
	b.styles = map[string]int{}
	if b.styles[textFormat], err = b.NewStyle(&excelize.Style{NumFmt: builtInText}); err != nil {
		return err
	}
	for _, format := range []string{wholeFormat, dateFormat, timestampFormat, clockFormat} {
		if b.styles[format], err = b.NewStyle(&excelize.Style{CustomNumFmt: &format}); err != nil {
			return err
		}
	}
	b.header, err = b.NewStyle(&excelize.Style{NumFmt: builtInText, Font: &excelize.Font{Bold: true}})
	return err
}

// fill writes a result to a sheet, beneath a header that stays in view.
func (b *workbook) fill(name string, r *Result) error {
	if len(r.Rows) >= excelize.TotalRows {
		return fmt.Errorf("the result has %d rows, and a sheet holds %d beneath its header\n"+
			"hint: use --format csv, or a statement for each part", len(r.Rows), excelize.TotalRows-1)
	}
	sheet, err := b.NewStreamWriter(name)
	if err != nil {
		return err
	}
	cells := make([]any, len(r.Columns))
	for c, column := range r.Columns {
		cells[c] = excelize.Cell{Value: printable(column.Name), StyleID: b.header}
		if err := sheet.SetColWidth(c+1, c+1, r.columnWidth(c)); err != nil {
			return err
		}
	}
	panes := &excelize.Panes{Freeze: true, YSplit: 1, TopLeftCell: "A2", ActivePane: "bottomLeft"}
	if err := sheet.SetPanes(panes); err != nil {
		return err
	}
	if err := sheet.SetRow("A1", cells); err != nil {
		return err
	}
	for i, row := range r.Rows {
		if err := b.convertRow(r, row, cells); err != nil {
			return fmt.Errorf("row %d: %w", i+1, err)
		}
		if err := sheet.SetRow("A"+strconv.Itoa(i+2), cells); err != nil {
			return err
		}
	}
	return sheet.Flush()
}

// convertRow refuses a text that is too long, which the library would cut short.
func (b *workbook) convertRow(r *Result, row []types.Value, cells []any) error {
	for c, column := range r.Columns {
		if row[c].IsNull() {
			cells[c] = nil
			continue
		}
		converted := r.cell(column.Type, row[c])
		text, _ := converted.value.(string)
		if len(text) > excelize.TotalCellChars && len(utf16.Encode([]rune(text))) > excelize.TotalCellChars {
			return fmt.Errorf("the value of %s is longer than the %d characters that a cell holds\n"+
				"hint: leave the column out, or shorten it with left, ST_Simplify or ST_Centroid",
				printable(column.Name), excelize.TotalCellChars)
		}
		cells[c] = excelize.Cell{Value: converted.value, StyleID: b.styles[converted.format]}
	}
	return nil
}

// columnWidth fits the name and the first values, in characters. A date that does not fit shows as ####.
func (r *Result) columnWidth(c int) float64 {
	const sample, narrowest, widest, padding = 200, 6, 48, 3
	width := max(narrowest, uniseg.StringWidth(r.Columns[c].Name))
	for _, row := range r.Rows[:min(len(r.Rows), sample)] {
		width = max(width, uniseg.StringWidth(r.text(row, c)))
	}
	switch r.Columns[c].Type {
	case types.Date:
		width = max(width, len(dateFormat))
	case types.Timestamp, types.TimestampTZ:
		width = max(width, len(timestampFormat))
	}
	return float64(min(width, widest) + padding)
}

// cell converts a value that is not NULL. What a spreadsheet's types cannot hold becomes text.
func (r *Result) cell(t *types.Type, v types.Value) cell {
	switch t {
	case types.Bool:
		return cell{v.Bool(), numberFormat}
	case types.Int2, types.Int4, types.Int8:
		if math.Abs(float64(v.Int())) < math.Pow10(exactDigits) {
			return cell{v.Int(), wholeFormat}
		}
	case types.Float4, types.Float8, types.Numeric:
		number, err := strconv.ParseFloat(t.Text(v, r.Format), 64)
		if err == nil { // the library would cut the further digits off, and make 0.299999999999999 of 0.7 - 0.4
			number, err = strconv.ParseFloat(strconv.FormatFloat(number, 'g', exactDigits, 64), 64)
		}
		isFinite := err == nil && !math.IsNaN(number) && !math.IsInf(number, 0)
		if isFinite && (t != types.Numeric || math.Abs(number) < math.Pow10(exactDigits)) {
			return cell{number, numberFormat}
		}
	case types.Date, types.Timestamp, types.TimestampTZ:
		if converted, ok := r.dateCell(t, v); ok {
			return converted
		}
	case types.Time:
		return cell{float64(v.Int()) / float64(86400*types.Second), clockFormat}
	case types.Geometry, types.Geography:
		return cell{readableShape(v.Str()), textFormat}
	}
	return cell{notInXML.ReplaceAllStringFunc(t.Text(v, r.Format), printable), textFormat}
}

// notInXML matches the characters that XML forbids.
var notInXML = regexp.MustCompile(`[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]`)

// dateCell gives a timestamptz as the session's clocks show it, since a cell has no zone.
// Spreadsheets disagree on the days before March 1900, and have none after 9999.
func (r *Result) dateCell(t *types.Type, v types.Value) (_ cell, ok bool) {
	if types.IsInfinite(t, v) {
		return cell{}, false
	}
	when, format := types.TimestampTime(v), timestampFormat
	switch t {
	case types.Date:
		when, format = types.DateTime(v), dateFormat
	case types.TimestampTZ:
		when = types.Wall(when.In(r.Format.Zone()))
	}
	first := time.Date(1900, time.March, 1, 0, 0, 0, 0, time.UTC)
	return cell{when, format}, !when.Before(first) && when.Year() <= 9999
}

// readableShape returns WKT, which names its SRID unless that is WGS 84 or unknown.
func readableShape(v string) string {
	if geo.SRID(v) == crs.WGS84 {
		return string(geo.Decode(v).AppendWKT(nil, geo.DefaultDigits))
	}
	return string(geo.Decode(v).AppendEWKT(nil, geo.DefaultDigits))
}
