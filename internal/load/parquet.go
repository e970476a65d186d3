package load

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/parquet-go/parquet-go"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

const parquetMark = "PAR1"

// parquetFile is GeoParquet, or plain Parquet with columns of coordinates.
type parquetFile struct {
	*Table
	parts   []*parquetPart
	current *parquetPart    // that is being read
	columns []parquetColumn // one for each of the file's outermost fields, and for each key of a partition
	at      location
	kept    []int // the columns that reach the table
}

// geoMetadata is the part of GeoParquet's "geo" key that matters here.
type geoMetadata struct {
	Primary string `json:"primary_column"`
	Columns map[string]geoColumn
}

type geoColumn struct {
	Encoding, Edges string
	CRS             json.RawMessage
	Covering        struct{ BBox struct{ XMin []string } }
}

func (c geoColumn) greatCircles() bool { return c.Edges != "" && c.Edges != "planar" }

// recoverDamage turns a panic of the library, which trusts its input, into an error.
func recoverDamage(err *error) {
	if cause := recover(); cause != nil {
		*err = damaged(fmt.Errorf("%v", cause))
	}
}

func (f *parquetFile) survey() (_ []catalog.Column, err error) {
	defer recoverDamage(&err)
	if err := f.openParts(); err != nil {
		return nil, err
	}
	first := f.parts[0]
	metadata := first.metadata
	var labels []string
	var shapes []int
	leaf := 0
	for i, field := range first.Schema().Fields() {
		c := newParquetColumn(field, leaf)
		c.resolveSystem(first.File)
		if described, ok := metadata.Columns[field.Name()]; ok {
			if err := c.describeGeometry(field, described); err != nil {
				return nil, err
			}
		}
		if c.typ == types.Geometry && (metadata.Primary == "" || metadata.Primary == field.Name()) {
			shapes = append(shapes, i)
		}
		f.columns, labels, leaf = append(f.columns, c), append(labels, field.Name()), leaf+c.leaves
	}
	for _, key := range f.partitionKeys(labels) {
		f.columns, labels = append(f.columns, f.partitionColumn(key)), append(labels, key)
	}
	if len(labels) == 0 {
		return nil, errEmpty()
	} else if len(labels) > maxColumns {
		return nil, errTooWide()
	}
	names := columnNames(labels)
	o := &outline{labels: labels, names: names, shapes: shapes, declared: len(shapes) > 0, scan: f.scanColumn}
	if o.sample, err = f.sampleText(); err != nil {
		return nil, err
	}
	for i, c := range f.columns {
		named := (c.typ == types.Bytea || c.typ == types.Text) && slices.Contains(shapeNames, names[i])
		if !o.declared && (named || (c.typ == types.Text && o.holdsShapes(i))) {
			o.shapes = append(o.shapes, i)
		}
	}
	if f.at, err = f.locate(o); err != nil {
		return nil, err
	}
	var columns []catalog.Column
	covering := metadata.Columns[metadata.Primary].Covering.BBox.XMin
	for i, c := range f.columns {
		// geom replaces the geometry, and the tree replaces its box.
		if (i == f.at.shape && (c.typ != types.Text || names[i] == geomName)) || (len(covering) > 1 && covering[0] == labels[i]) {
			continue
		}
		f.kept, columns = append(f.kept, i), append(columns, catalog.Column{Name: names[i], Type: c.typ, Mod: types.NoMod})
	}
	return columns, cmp.Or(f.surveyShapes(), f.surveyPoints())
}

// surveyPoints is needed only where the coordinates decide the SRID.
func (f *parquetFile) surveyPoints() error {
	if f.at == nowhere || f.at.shape >= 0 || !f.in.options.Planar {
		return nil
	}
	return f.scan("reading", func(leaves [][]parquet.Value, _ func() string) error {
		if x, y, err := f.coordinates(leaves); err == nil {
			f.geom.observePoint(x, y)
		}
		return nil
	})
}

func (f *parquetFile) surveyShapes() error {
	if f.at.shape < 0 {
		return nil
	}
	if c := f.columns[f.at.shape]; c.typ == types.Geometry {
		f.geom.declare(c.srid)
		f.geom.straight = !c.greatCircles
	}
	return f.scan("reading", func(leaves [][]parquet.Value, where func() string) error {
		shape, err := f.shape(leaves)
		if err != nil {
			return f.badRow(err, where())
		}
		f.geom.observe(shape, where)
		return nil
	})
}

// text returns a cell of text, and "" for NULL, for another type, or for a value that cannot be read.
func (f *parquetFile) text(column int, leaves [][]parquet.Value) string {
	c := &f.columns[column]
	if c.typ != types.Text {
		return ""
	}
	v, err := c.value(leaves)
	if err != nil || v.IsNull() {
		return ""
	}
	return v.Str()
}

func (f *parquetFile) sampleText() (sample [][]string, err error) {
	err = f.scan("reading", func(leaves [][]parquet.Value, _ func() string) error {
		cells := make([]string, len(f.columns))
		for i := range cells {
			cells[i] = f.text(i, leaves)
		}
		sample = append(sample, cells)
		if len(sample) == sampleRows {
			return errStopped
		}
		return nil
	})
	if errors.Is(err, errStopped) {
		err = nil
	}
	return sample, err
}

func (f *parquetFile) scanColumn(column int, visit func(cell string)) error {
	return f.scan("checking", func(leaves [][]parquet.Value, _ func() string) error {
		visit(trim(f.text(column, leaves)))
		return nil
	})
}

// scan calls visit for each row of each part.
func (f *parquetFile) scan(verb string, visit rowVisitor) (err error) {
	defer recoverDamage(&err)
	for _, part := range f.parts {
		f.current = part
		if err := part.scan(f.in.progress(verb), visit); err != nil {
			return err
		}
	}
	return nil
}

// A rowVisitor gets the values of a row, grouped by leaf column.
type rowVisitor func(leaves [][]parquet.Value, where func() string) error

func (p *parquetPart) scan(bar *progress, visit rowVisitor) error {
	defer bar.clear()
	leaves := make([][]parquet.Value, len(p.Schema().Columns()))
	number := 0
	where := func() string { return strings.TrimPrefix(p.name+", row "+strconv.Itoa(number), ", ") }
	visitRow := func(row parquet.Row) error {
		number++
		row.Range(func(leaf int, values []parquet.Value) bool {
			leaves[leaf] = values
			return true
		})
		bar.show(int64(number), p.NumRows())
		return visit(leaves, where)
	}
	for _, group := range p.RowGroups() {
		if err := p.scanGroup(group, visitRow); err != nil {
			return err
		}
	}
	if int64(number) != p.NumRows() {
		return inPart(damaged(io.ErrUnexpectedEOF), p.name)
	}
	return nil
}

func (p *parquetPart) scanGroup(group parquet.RowGroup, visit func(parquet.Row) error) error {
	if group.NumRows() == 0 { // which has no pages to find
		return nil
	}
	reader := group.Rows()
	defer reader.Close()
	rows := make([]parquet.Row, 256)
	for {
		n, err := reader.ReadRows(rows)
		for _, row := range rows[:n] {
			if err := visit(row); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return inPart(damaged(err), p.name)
		}
	}
}

func (f *parquetFile) shape(leaves [][]parquet.Value) (types.Value, error) {
	c := &f.columns[f.at.shape]
	v, err := c.value(leaves)
	if err != nil || v.IsNull() || c.typ == types.Geometry {
		return v, err
	}
	var shape string
	if c.typ == types.Bytea {
		shape, err = geo.ParseWKB([]byte(v.Str()))
	} else {
		shape, err = geo.Parse(v.Str())
	}
	return types.NewStr(shape), err
}

func (f *parquetFile) coordinates(leaves [][]parquet.Value) (x, y types.Value, err error) {
	if f.at.pair >= 0 {
		return f.at.pairOf(f.text(f.at.pair, leaves), f.offered[f.at.pair])
	}
	xAxis, yAxis := f.in.options.axesOfColumns()
	cell := func(column int) string { return f.text(column, leaves) }
	x, xErr := f.coordinate(f.at.x, xAxis, leaves)
	y, yErr := f.coordinate(f.at.y, yAxis, leaves)
	if err := cmp.Or(xErr, yErr); err != nil {
		return x, y, err
	}
	x, xErr = f.at.xHemisphere.sign(x, xAxis, cell)
	y, yErr = f.at.yHemisphere.sign(y, yAxis, cell)
	return x, y, cmp.Or(xErr, yErr)
}

func (f *parquetFile) coordinate(column int, a axis, leaves [][]parquet.Value) (types.Value, error) {
	c := &f.columns[column]
	v, err := c.value(leaves)
	if err != nil || v.IsNull() || c.typ == types.Float8 || c.typ == types.Float4 {
		return v, err
	}
	text := string(c.typ.AppendText(nil, v, nil))
	if isMissing(text) {
		return types.Null, nil
	}
	if f.at.degrees {
		degrees, _, err := a.parse(trim(text), f.offered[column])
		return types.NewFloat(degrees), err
	}
	return types.Float8.Parse(text, nil)
}

func (f *parquetFile) read(row []types.Value, emit func() error) error {
	return f.scan("loading", func(leaves [][]parquet.Value, where func() string) error {
		if err := f.convert(leaves, row); err != nil {
			return f.badRow(err, where())
		}
		return emit()
	})
}

func (f *parquetFile) convert(leaves [][]parquet.Value, row []types.Value) (err error) {
	if geom := &row[len(row)-1]; f.at.shape >= 0 {
		if *geom, err = f.shape(leaves); err == nil {
			*geom, err = f.geom.shape(*geom)
		}
	} else if f.at != nowhere {
		var x, y types.Value
		if x, y, err = f.coordinates(leaves); err == nil {
			*geom, err = f.geom.point(x, y)
		}
	}
	for i := 0; i < len(f.kept) && err == nil; i++ {
		row[i], err = f.columns[f.kept[i]].value(leaves)
	}
	return err
}
