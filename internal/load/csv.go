package load

import (
	"errors"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// csvFile is delimited text.
type csvFile struct {
	*Table
	*layout
	columns []textColumn
	at      location
	kept    []int // the columns that reach the table
	marks   marks // that longitudes and latitudes have shown

	rowText    string // of the row that is being visited
	totalsLine int    // a last row of sums, or 0
}

// prepare finds the layout and the coordinates.
func (f *csvFile) prepare() (err error) {
	if f.layout, err = findLayout(f.in); err != nil {
		return err
	}
	if len(f.header) > maxColumns {
		return errTooWide()
	}
	if f.titles > 0 {
		f.note("took %s as the header and left out %s above it (--header-line chooses another)",
			f.in.lineName(f.headerLine), count(f.titles, "row"))
	}
	o := &outline{labels: f.header, names: columnNames(f.header), sample: f.sample, scan: f.scanColumn}
	for i, name := range o.names {
		f.columns = append(f.columns, f.newTextColumn(name, anyKind))
		f.columns[i].hasStoredFractions = f.in.storedFractions[i]
		if !f.keepsText(name) && o.holdsShapes(i) {
			o.shapes = append(o.shapes, i)
		}
	}
	f.at, err = f.locate(o)
	return err
}

func (f *csvFile) scanColumn(column int, visit func(cell string)) error {
	return f.scan("checking", func(cells []string, _ int) error {
		if column < len(cells) {
			visit(trim(cells[column]))
		}
		return nil
	})
}

// scan calls visit with the cells of each row below the header.
func (f *csvFile) scan(verb string, visit func(cells []string, line int) error) error {
	bar := f.in.progress(verb)
	defer bar.clear()
	text, err := f.in.text(bar)
	if err != nil {
		return err
	}
	s := csvScanner{in: f.in, r: text, delimiter: f.delimiter}
	for {
		if err := s.next(); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if s.line <= f.headerLine || s.line == f.totalsLine {
			continue
		}
		f.rowText = s.text
		if s.lines > s.line {
			if err := f.checkQuotes(s.text); err != nil {
				return atLine(err, s.line)
			}
		}
		if err := visit(s.cells, s.line); err != nil {
			return err
		}
	}
}

// fit returns one cell for each column.
func (f *csvFile) fit(cells []string) ([]string, error) {
	width := len(f.columns)
	if len(cells) >= width && blank(cells[width:]) {
		return cells[:width], nil
	}
	if len(cells) < width && f.in.options.Quote == "" && f.isWholeRow(f.rowText) {
		return nil, fault("the row has %s, and would have the header's %d but for its quotation marks",
			count(len(cells), "cell"), width).
			advise(quoteNoneHint + `; if its last cells are missing, pass --quote '"' --pad-short-rows`)
	}
	if len(cells) < width && (f.in.options.PadShortRows || blank(f.header[len(cells):])) {
		return append(cells, make([]string, width-len(cells))...), nil
	}
	if len(cells) > maxColumns {
		return nil, errTooManyCells()
	}
	err := fault("the row has %s, and the header has %d", count(len(cells), "cell"), width)
	if len(cells) == 1 && width > 2 {
		return nil, fault("the line holds only %s, and the header has %d cells", excerpt(cells[0]), width).
			advise("remove it if it is no row; if it is one that lacks its last cells, pass --pad-short-rows")
	}
	if len(cells) < width {
		return nil, err.advise("if the missing cells are the last ones, pass --pad-short-rows")
	}
	return nil, err.advise("put quotes around a cell that holds %q, or name the right --delimiter or --header-line", f.delimiter)
}

func (f *csvFile) survey() ([]catalog.Column, error) {
	if err := f.prepare(); err != nil {
		return nil, err
	}
	// A row that is called a total is held back until it is known not to be the last.
	var held []string
	var heldLine int
	err := f.scan("reading", func(cells []string, line int) error {
		if held != nil {
			if err := f.observe(held, heldLine); err != nil {
				return err
			}
			held = nil
		}
		if !calledTotal(cells) {
			return f.observe(cells, line)
		}
		held, heldLine = slices.Clone(cells), line
		return nil
	})
	if err == nil && held != nil {
		err = f.considerTotals(held, heldLine)
	}
	if err != nil {
		return nil, err
	}
	return f.settle()
}

func (f *csvFile) observe(cells []string, line int) error {
	cells, err := f.fit(cells)
	if err == nil {
		err = f.observeLocation(cells, line)
	}
	if err != nil {
		return f.badRow(err, f.in.lineName(line))
	}
	for i, cell := range cells {
		if !f.at.degrees || !f.at.isAxis(i) {
			f.columns[i].observe(cell, line)
		} else {
			f.columns[i].missing |= missingWord(cell)
		}
	}
	return nil
}

func (f *csvFile) observeLocation(cells []string, line int) error {
	switch {
	case f.at == nowhere:
		return nil
	case f.at.shape >= 0:
		shape, err := f.shape(cells)
		if err == nil {
			f.geom.observe(shape, func() string { return f.in.lineName(line) })
		}
		return err
	}
	x, y, err := f.coordinates(cells)
	if err == nil && f.in.options.Planar {
		f.geom.observePoint(x, y)
	}
	if err != nil || !f.in.options.SkipBadRows || x.IsNull() || y.IsNull() {
		return err
	}
	// A row that will be skipped has no say in the columns' types.
	return f.geom.checkDegrees(f.geom.ordered(x.Float(), y.Float()))
}

func (f *csvFile) shape(cells []string) (types.Value, error) {
	cell := trim(cells[f.at.shape])
	if isMissing(cell) {
		return types.Null, nil
	}
	shape, err := geo.Parse(cell)
	if err != nil {
		return types.Null, fault("%s in the column %s is not a geometry: %s", excerpt(cell), f.columns[f.at.shape].name, describe(err))
	}
	return types.NewStr(shape), nil
}

func (f *csvFile) coordinates(cells []string) (x, y types.Value, err error) {
	if f.at.pair >= 0 {
		return f.at.pairOf(cells[f.at.pair], f.columns[f.at.pair].name)
	}
	xAxis, yAxis := f.in.options.axesOfColumns()
	if x, err = f.coordinate(cells, f.at.x, f.at.xHemisphere, xAxis); err != nil {
		return x, y, err
	}
	y, err = f.coordinate(cells, f.at.y, f.at.yHemisphere, yAxis)
	return x, y, err
}

// coordinate reads the cell of an axis, and that of its hemisphere. The value of a
// planar one is not known during the survey, which has yet to find the decimal mark.
func (f *csvFile) coordinate(cells []string, column int, h hemisphere, a axis) (types.Value, error) {
	c, cell := &f.columns[column], trim(cells[column])
	if isMissing(cell) {
		return types.Null, nil
	}
	if f.at.degrees {
		degrees, way, err := a.parse(cell, c.name)
		f.marks |= way
		if err != nil {
			return types.Null, err
		}
		return h.sign(types.NewFloat(degrees), a, func(column int) string { return cells[column] })
	}
	if n := readNumber(cell); n.marks&c.marks == 0 || n.code {
		return types.Null, fault("%s in the column %s is not a number like those above it", excerpt(cell), c.name)
	}
	if c.typ == nil {
		return types.Null, nil
	}
	return c.convert(cell)
}

func calledTotal(cells []string) bool {
	label := cells[slices.IndexFunc(cells, func(cell string) bool { return cell != "" })]
	return !isDigit(label[0]) && slices.ContainsFunc([]string{"total", "totals", "grand total", "sum"},
		func(word string) bool { return strings.EqualFold(word, strings.TrimSuffix(label, ":")) })
}

// considerTotals leaves out a last row if it adds up those above it. Its label
// alone proves nothing: Total is also a chain of petrol stations.
func (f *csvFile) considerTotals(last []string, lastLine int) error {
	amount := func(cell string) float64 {
		way := point
		if readNumber(cell).marks == comma {
			way = comma
		}
		value, _ := parseFloat(cell, way)
		return value
	}
	sums := make([]float64, len(last))
	rows := 0
	f.totalsLine = lastLine
	err := f.scan("checking", func(cells []string, _ int) error {
		rows++
		for i := range min(len(cells), len(sums)) {
			if value := amount(cells[i]); !math.IsNaN(value) {
				sums[i] += value
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	added, other := 0, 0
	for i, sum := range sums {
		if value := amount(last[i]); value != 0 && math.Abs(value-sum) <= 1e-6*math.Abs(sum) {
			added++
		} else if value != 0 {
			other++
		}
	}
	if rows > 1 && added > other {
		f.note("left out %s, which holds the totals", f.in.lineName(lastLine))
		return nil
	}
	f.totalsLine = 0
	return f.observe(last, lastLine)
}

// settle chooses the columns' types once all rows have been seen.
func (f *csvFile) settle() ([]catalog.Column, error) {
	file := f.marks
	for i := range f.columns {
		file |= f.columns[i].evidence()
	}
	if f.in.sheetWidth > 0 {
		file &^= point // which a sheet's numbers have in any country
	}
	for i := range f.columns {
		c := &f.columns[i]
		if err := c.settle(file, f.delimiter); err != nil {
			return nil, err
		}
		if f.at.isAxis(i) {
			c.typ, c.way = types.Float8, max(c.way, point)
		}
		f.explainText(c)
		if !f.at.isAxis(i) {
			if err := f.settleSerials(c); err != nil {
				return nil, err
			}
		}
	}
	f.settleMissing(f.columns)
	return f.keep(), nil
}

func (f *csvFile) declare(columnTypes []*types.Type) ([]catalog.Column, error) {
	if err := f.prepare(); err != nil {
		return nil, err
	}
	for i, typ := range columnTypes {
		f.columns[i].typ, f.columns[i].way = typ, point
	}
	return f.keep(), nil
}

// keep drops columns that have neither a name nor a value, and one that geom replaces.
func (f *csvFile) keep() (columns []catalog.Column) {
	for i, c := range f.columns {
		if (f.header[i] != "" || c.filled) && (i != f.at.shape || c.name != geomName) {
			f.kept = append(f.kept, i)
			columns = append(columns, catalog.Column{Name: c.name, Type: c.typ, Mod: types.NoMod})
		}
	}
	return columns
}

func (f *csvFile) read(row []types.Value, emit func() error) error {
	return f.scan("loading", func(cells []string, line int) error {
		if err := f.convert(cells, row); err != nil {
			return f.badRow(err, f.in.lineName(line))
		}
		return emit()
	})
}

func (f *csvFile) convert(cells []string, row []types.Value) error {
	cells, err := f.fit(cells)
	if err != nil {
		return err
	}
	var x, y types.Value
	if geom := &row[len(row)-1]; f.at.shape >= 0 {
		if *geom, err = f.shape(cells); err == nil {
			*geom, err = f.geom.shape(*geom)
		}
	} else if f.at != nowhere {
		if x, y, err = f.coordinates(cells); err == nil {
			*geom, err = f.geom.point(x, y)
		}
	}
	for i := 0; i < len(f.kept) && err == nil; i++ {
		switch column := f.kept[i]; column {
		case f.at.x:
			row[i] = x
		case f.at.y:
			row[i] = y
		default:
			row[i], err = f.columns[column].convert(cells[column])
		}
	}
	return err
}
