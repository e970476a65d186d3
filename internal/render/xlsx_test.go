package render

import (
	"io"
	"strconv"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/pgknn/pgknn/internal/types"
)

func openPrinted(t *testing.T, results ...Result) *excelize.File {
	t.Helper()
	book, err := excelize.OpenReader(strings.NewReader(printed(t, "xlsx", results...)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { book.Close() })
	return book
}

func TestWorkbookCells(t *testing.T) {
	const text, number, boolean = excelize.CellTypeInlineString, excelize.CellTypeUnset, excelize.CellTypeBool
	for _, c := range []struct {
		typ           *types.Type
		value, stored string
		kind          excelize.CellType
	}{
		{types.Text, "=1+1", "=1+1", text},
		{types.Text, "01234", "01234", text},
		{types.Text, " <a>\n_x0041_ 東京", " <a>\n_x0041_ 東京", text},
		{types.Text, "a\x1b\tb", "a\\x1b\tb", text},
		{types.Bool, "t", "1", boolean},
		{types.Int8, "-999999999999999", "-999999999999999", number},
		{types.Int8, "9007199254740993", "9007199254740993", text},
		{types.Float4, "0.1", "0.1", number},
		{types.Float8, "0.29999999999999993", "0.3", number},
		{types.Float8, "NaN", "NaN", text},
		{types.Numeric, "12.50", "12.5", number},
		{types.Numeric, "12345678901234567890", "12345678901234567890", text},
		{types.Date, "2024-01-31", "45322", number},
		{types.Date, "1899-12-31", "1899-12-31", text},
		{types.Date, "infinity", "infinity", text},
		{types.Timestamp, "2024-01-31 18:00", "45322.75", number},
		{types.TimestampTZ, "2024-01-31 14:00+02", "45322.5", number},
		{types.Time, "06:00", "0.25", number},
		{types.Geography, "POINT(2.35 48.85)", "POINT(2.35 48.85)", text},
		{types.Geometry, "SRID=2154;POINT(1 2)", "SRID=2154;POINT(1 2)", text},
		{types.Int8, "NULL", "", number},
	} {
		book := openPrinted(t, result(t, "=a", []*types.Type{c.typ}, []string{c.value}))
		stored, _ := book.GetCellValue("Sheet1", "A2", excelize.Options{RawCellValue: true})
		kind, _ := book.GetCellType("Sheet1", "A2")
		if stored != c.stored || kind != c.kind {
			t.Errorf("the %s %q is stored as %q, of kind %d", c.typ.Name, c.value, stored, kind)
		}
		for _, name := range []string{"A1", "A2"} {
			if formula, _ := book.GetCellFormula("Sheet1", name); formula != "" {
				t.Errorf("%q: %s has the formula %s", c.value, name, formula)
			}
		}
	}
}

func TestWorkbookHasASheetForEachResult(t *testing.T) {
	day := result(t, "day", []*types.Type{types.Date}, []string{"2024-01-31"})
	book := openPrinted(t, result(t, "none", []*types.Type{types.Text}), Result{Tag: "SET"}, day)
	shown, _ := book.GetCellValue(book.GetSheetName(book.GetActiveSheetIndex()), "A2")
	if sheets := book.GetSheetList(); len(sheets) != 2 || shown != "2024-01-31" {
		t.Errorf("the sheets are %q, and the open one shows %q", sheets, shown)
	}
}

func TestWorkbookLosesNothing(t *testing.T) {
	full := strings.Repeat("é", excelize.TotalCellChars)
	column := []*types.Type{types.Text}
	if got, _ := openPrinted(t, result(t, "a", column, []string{full})).GetCellValue("Sheet1", "A2"); got != full {
		t.Errorf("a full cell has %d bytes, not %d", len(got), len(full))
	}
	tall := result(t, "a", column)
	tall.Rows = make([][]types.Value, excelize.TotalRows)
	for want, r := range map[string]Result{
		"row 1: the value of a is longer":    result(t, "a", column, []string{full + "e"}),
		strconv.Itoa(excelize.TotalRows - 1): tall,
		"no statement returned rows":         {Tag: "SET"},
	} {
		if err := writeWorkbook(io.Discard, []Result{r}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
