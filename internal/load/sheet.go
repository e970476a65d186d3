package load

import (
	"cmp"
	"encoding/xml"
	"errors"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// sheetReader turns a sheet's cells into text that has one reading. The library
// streams the stored values, but not their types or styles, and takes broken XML
// for the end of the sheet. So the sheet's XML is read beside it, row for row.
type sheetReader struct {
	*workbook
	name string

	width           int          // of the longest row so far
	storedFractions map[int]bool // as in input
	// Cells that are worth a remark.
	failed, uncomputed, merged cellTally
}

func (b *workbook) sheet(name string) *sheetReader {
	return &sheetReader{workbook: b, name: name, storedFractions: map[int]bool{}}
}

// cellTally counts cells, and keeps the name of the first, such as "B7".
type cellTally struct {
	count int
	first string
}

func (c *cellTally) add(name string) {
	c.count++
	c.first = cmp.Or(c.first, name)
}

type sheetRow struct {
	Number int         `xml:"r,attr"`
	Cells  []sheetCell `xml:"c"`
}

type sheetCell struct {
	Name    string    `xml:"r,attr"`
	Type    string    `xml:"t,attr"`
	Style   int       `xml:"s,attr"`
	Formula *struct{} `xml:"f"`
	Value   *struct{} `xml:"v"`
}

// scan calls visit with each row that the sheet stores, and its number.
func (s *sheetReader) scan(visit func(number int, cells []string) error) error {
	x, err := s.openPart(s.parts[s.name])
	if err != nil {
		return damaged(err)
	}
	values, err := s.Rows(s.name)
	if err != nil {
		return damaged(err)
	}
	defer values.Close()
	number := 0
	err = x.eachStart(func(start *xml.StartElement) error {
		if start.Name.Local == "mergeCell" && len(start.Attr) > 0 {
			s.noteMerge(start.Attr[0].Value)
		}
		if start.Name.Local != "row" {
			return nil
		}
		var row sheetRow
		if err := x.DecodeElement(&row, start); err != nil {
			return err
		}
		row.Number = cmp.Or(row.Number, number+1)
		if row.Number <= number || row.Number > excelize.TotalRows {
			return errors.New("the rows are out of order")
		}
		var stored []string
		for ; number < row.Number && values.Next(); number++ {
			if stored, err = values.Columns(); err != nil {
				return err
			}
		}
		cells, err := s.spell(row, stored)
		if err != nil {
			return err
		}
		return visit(row.Number, cells)
	})
	if _, isExplained := errors.AsType[*Error](err); err == nil || isExplained || errors.Is(err, errStopped) {
		return err
	}
	return damaged(err)
}

// spell returns the text of a row's cells, given their stored values.
func (s *sheetReader) spell(row sheetRow, stored []string) ([]string, error) {
	column, width := 0, 0
	for _, cell := range row.Cells {
		next := column + 1
		if cell.Name != "" {
			next, _, _ = excelize.CellNameToCoordinates(cell.Name)
		}
		if next <= column {
			return nil, errors.New("the cells are out of order")
		}
		column = next
		if column > len(stored) {
			continue
		}
		if cell.Name == "" {
			cell.Name, _ = excelize.CoordinatesToCellName(column, row.Number)
		}
		stored[column-1] = s.spellCell(cell, column-1, stored[column-1])
		if stored[column-1] != "" {
			width = column
		}
	}
	s.width = max(s.width, width)
	if width > maxColumns {
		return nil, errTooWide()
	}
	return stored[:width], nil
}

func (s *sheetReader) spellCell(cell sheetCell, column int, stored string) string {
	isEmptyText := cell.Type == "str" && cell.Value != nil
	if cell.Formula != nil && stored == "" && !isEmptyText {
		s.uncomputed.add(cell.Name)
	}
	if stored == "" {
		return ""
	}
	switch cell.Type {
	case "e":
		s.failed.add(cell.Name)
		return ""
	case "b":
		return strconv.FormatBool(stored == "1" || stored == "true")
	case "", "n":
		return s.markFraction(s.formatOf(cell.Style).spell(stored, s.from1904), column)
	}
	return trim(stored)
}

// markFraction sees to it that a stored number is read back as it is, whatever marks the typed ones have.
func (s *sheetReader) markFraction(text string, column int) string {
	switch n := readNumber(text); {
	case n.fraction != point:
	case s.options.Decimal == ",":
		return strings.Replace(text, ".", ",", 1)
	case n.marks == either:
		s.storedFractions[column] = true
	}
	return text
}

// noteMerge counts a range such as A2:A5, which has a value only in its first row.
func (s *sheetReader) noteMerge(cells string) {
	first, last, _ := strings.Cut(cells, ":")
	_, top, _ := excelize.CellNameToCoordinates(first)
	_, bottom, _ := excelize.CellNameToCoordinates(last)
	if bottom > top {
		s.merged.add(first)
	}
}

func (s *sheetReader) report(t *Table) {
	if c := s.failed; c.count > 0 {
		t.note("took %s with an error such as #N/A as NULL; the first is %s", count(c.count, "cell"), c.first)
	}
	if c := s.uncomputed; c.count > 0 {
		t.note("took %s with no stored result as NULL; the first is in %s "+
			"(saving the workbook in a spreadsheet stores them)", count(c.count, "formula"), c.first)
	}
	if c := s.merged; c.count > 0 {
		t.note("found %s over several rows, such as %s; only the top row has the value",
			count(c.count, "merged cell"), c.first)
	}
}
