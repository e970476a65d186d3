package load

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

const parquetMark = "PAR1"

// parquetFile is GeoParquet, or plain Parquet with columns of coordinates.
type parquetFile struct {
	*Table
	file    *parquet.File
	columns []parquetColumn // one for each of the file's outermost fields
	at      location
	kept    []int // the columns that reach the table
}

// geoMetadata is the part of GeoParquet's "geo" key that matters here.
type geoMetadata struct {
	Primary string `json:"primary_column"`
	Columns map[string]struct {
		Encoding string
		CRS      json.RawMessage
		Covering struct{ BBox struct{ XMin []string } }
	}
}

// openParquet reads the footer. The library seeks, so a gzipped file is unpacked first.
func (f *parquetFile) openParquet() error {
	in := f.in
	if in.gzipped {
		r, err := in.bytes(nil)
		if err != nil {
			return err
		}
		unpacked, size, err := spool(r)
		if err != nil {
			return err
		}
		in.close()
		in.data, in.size, in.gzipped = unpacked, size, false
	}
	var err error
	if f.file, err = parquet.OpenFile(in.data, in.size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true)); err != nil {
		return damaged(err)
	}
	left := in.options.maxSize()
	for _, group := range f.file.Metadata().RowGroups {
		for _, chunk := range group.Columns {
			// Runs take next to no space in the file, so each value counts as a byte at least.
			if left -= max(chunk.MetaData.TotalUncompressedSize, chunk.MetaData.NumValues, 0); left < 0 {
				return tooLarge(in.options.maxSize())
			}
		}
	}
	return nil
}

// recoverDamage turns a panic of the library, which trusts its input, into an error.
func recoverDamage(err *error) {
	if cause := recover(); cause != nil {
		*err = damaged(fmt.Errorf("%v", cause))
	}
}

func (f *parquetFile) survey() (_ []catalog.Column, err error) {
	defer recoverDamage(&err)
	if err := f.openParquet(); err != nil {
		return nil, err
	}
	var metadata geoMetadata
	if text, ok := f.file.Lookup("geo"); ok {
		if err := json.Unmarshal([]byte(text), &metadata); err != nil {
			return nil, fault("the GeoParquet metadata is wrong: %v", err)
		}
	}
	var labels []string
	var shapes []int
	leaf := 0
	for i, field := range f.file.Schema().Fields() {
		c := newParquetColumn(field, leaf)
		if described, ok := metadata.Columns[field.Name()]; ok {
			if err := c.describeGeometry(field, described.Encoding, string(described.CRS)); err != nil {
				return nil, err
			}
		}
		if c.typ == types.Geometry && (metadata.Primary == "" || metadata.Primary == field.Name()) {
			shapes = append(shapes, i)
		}
		f.columns, labels, leaf = append(f.columns, c), append(labels, field.Name()), leaf+c.leaves
	}
	if len(labels) == 0 {
		return nil, errEmpty()
	} else if len(labels) > maxColumns {
		return nil, errTooWide()
	}
	names := columnNames(labels)
	if len(shapes) == 0 {
		for i, name := range names {
			if typ := f.columns[i].typ; (typ == types.Bytea || typ == types.Text) && slices.Contains(shapeNames, name) {
				shapes = append(shapes, i)
			}
		}
	}
	if f.at, err = f.locate(labels, shapes, len(metadata.Columns) > 0); err != nil {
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
	return columns, f.surveyShapes()
}

func (f *parquetFile) surveyShapes() error {
	if f.at.shape < 0 {
		return nil
	}
	if c := f.columns[f.at.shape]; c.typ == types.Geometry {
		f.geom.declare(c.srid)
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

// scan calls visit with the values of each row, grouped by leaf column.
func (f *parquetFile) scan(verb string, visit func(leaves [][]parquet.Value, where func() string) error) error {
	bar := f.in.progress(verb)
	defer bar.clear()
	reader := parquet.NewReader(f.file)
	defer reader.Close()
	rows := make([]parquet.Row, 256)
	leaves := make([][]parquet.Value, len(f.file.Schema().Columns()))
	number := 0
	where := func() string { return "row " + strconv.Itoa(number) }
	for {
		n, err := reader.ReadRows(rows)
		for _, row := range rows[:n] {
			number++
			row.Range(func(leaf int, values []parquet.Value) bool {
				leaves[leaf] = values
				return true
			})
			if err := visit(leaves, where); err != nil {
				return err
			}
		}
		if errors.Is(err, io.EOF) && int64(number) == f.file.NumRows() {
			return nil
		} else if err != nil {
			return damaged(err)
		}
		bar.show(int64(number), f.file.NumRows())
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

func (f *parquetFile) coordinate(column int, leaves [][]parquet.Value) (types.Value, error) {
	c := &f.columns[column]
	v, err := c.value(leaves)
	if err != nil || v.IsNull() || c.typ == types.Float8 || c.typ == types.Float4 {
		return v, err
	}
	text := string(c.typ.AppendText(nil, v, nil))
	if isMissing(text) {
		return types.Null, nil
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
		x, xErr := f.coordinate(f.at.x, leaves)
		y, yErr := f.coordinate(f.at.y, leaves)
		if err = cmp.Or(xErr, yErr); err == nil {
			*geom, err = f.geom.point(x, y)
		}
	}
	for i := 0; i < len(f.kept) && err == nil; i++ {
		row[i], err = f.columns[f.kept[i]].value(leaves)
	}
	return err
}

// describeGeometry applies what GeoParquet's metadata says of a column.
func (c *parquetColumn) describeGeometry(field parquet.Field, encoding, crs string) error {
	c.srid = sridOf(crs)
	switch {
	case encoding == "WKB" && field.Leaf():
		c.readWKB()
	case encoding == "point" && c.leaves >= 2:
		c.typ = types.Geometry
		c.value = func(leaves [][]parquet.Value) (types.Value, error) {
			if leaves[c.leaf][0].IsNull() {
				return types.Null, nil
			}
			coords := make([]float64, min(c.leaves, 3))
			for i := range coords {
				coords[i] = leaves[c.leaf+i][0].Double()
			}
			point, err := geo.MakePoint([]geo.Dims{2: geo.XY, 3: geo.XYZ}[len(coords)], coords, c.srid)
			return types.NewStr(point), err
		}
	default:
		return fault("the column %s has the geometry encoding %q, which pgknn does not read", field.Name(), encoding).
			advise("write the file with the WKB encoding")
	}
	return nil
}

func (c *parquetColumn) readWKB() {
	c.typ = types.Geometry
	srid := c.srid
	c.readLeaf(func(v parquet.Value) (types.Value, error) {
		shape, err := geo.ParseWKB(v.ByteArray())
		if err != nil {
			return types.Null, errGeometry(err)
		}
		return types.NewStr(geo.WithSRID(shape, srid)), nil
	})
}

func crsOf(logical format.LogicalTypeValue) string {
	if geometry, ok := logical.(*format.GeometryType); ok {
		return geometry.CRS
	}
	return logical.(*format.GeographyType).CRS
}
