// Package load reads files as tables. It has readers for CSV, GeoJSON and Parquet,
// and first turns any other format into one of those, in a temporary file:
//
//	a workbook's sheet                        CSV
//	GPX                                       GeoJSON
//	Shapefile, GeoPackage, FlatGeobuf, KML    GeoJSON, by GDAL
//
// A file is streamed twice. The survey sees every row, and chooses the types and
// the geometry column; only then are rows converted, so a surprise on the last
// line cannot spoil a choice made on the first.
package load

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"os"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

const (
	maxColumns = 1600 // as in PostgreSQL
	batchRows  = 4096
	batchBytes = 4 << 20 // a batch ends early at this size
)

// Table is a file to load. Survey sets its columns, and Close releases it.
type Table struct {
	Path    string
	Name    string
	Columns []catalog.Column // with Name, Type and Mod
	Key     string           // the column that is the primary key, or empty
	Origin  string           // the columns from which geom comes, in words; may be empty
	// Notes tell the user what was decided or left out. Reading the rows adds to them.
	Notes []string

	file    *input // as it was named
	in      *input // that has the rows: file, a member of it, or what that was turned into
	layers  layerChoice
	source  source
	geom    *geomColumn // the last column, or nil
	offered []string    // the columns that Options may name

	surveyNotes  int // how many of Notes do not come from reading the rows
	skipped      int
	firstSkipped *Error
}

// source is a file in one of the formats.
type source interface {
	// survey returns the file's own columns, and sets the table's geom.
	survey() ([]catalog.Column, error)
	// read fills row, including geom, and calls emit, for each row in turn.
	read(row []types.Value, emit func() error) error
}

// Open opens files, and reads only their first bytes. An argument may be a path, TABLE=PATH or TABLE=DIRECTORY.
func Open(args []string, options Options) ([]*Table, error) {
	if err := options.check(); err != nil {
		return nil, err
	}
	if err := checkNamedTables(args, &options); err != nil {
		return nil, err
	}
	options.shared = len(args) > 1 && len(options.FlagsFor) == 0
	var tables []*Table
	for _, arg := range args {
		t, err := open(arg, &options, tables)
		if err != nil {
			for _, t := range tables {
				t.Close()
			}
			return nil, err
		}
		tables = append(tables, t)
	}
	return tables, nil
}

func open(arg string, options *Options, others []*Table) (*Table, error) {
	t := &Table{}
	t.Name, t.Path = TableName(arg)
	for _, other := range others {
		if other.Name == t.Name {
			return nil, fault("both %s and %s would be the table %s", other.Path, t.Path, t.Name).
				advise("give one another name: TABLE=%s", t.Path)
		}
	}
	isNamed := t.Path != arg
	opener := openFile
	if info, err := os.Stat(t.Path); err == nil && info.IsDir() && isNamed {
		opener = openDirectory
	}
	var err error
	if t.in, err = opener(t.Path, options.forTable(t.Name)); err != nil {
		return nil, t.place(err)
	}
	t.file, t.layers.wanted = t.in, t.in.options.Layer
	if isNamed {
		t.layers.tableName = t.Name
	}
	return t, nil
}

// Survey chooses the columns of the tables that one call of Open returned.
func Survey(tables []*Table) error {
	if len(tables) == 0 {
		return nil
	}
	for _, t := range tables {
		if err := t.survey(); err != nil {
			return t.place(err)
		}
		t.surveyNotes = len(t.Notes)
	}
	for _, t := range tables {
		if err := cmp.Or(checkNamedLayer(tables, t.file.options), checkNamedColumns(tables, t.file.options)); err != nil {
			return err
		}
	}
	return nil
}

func (t *Table) survey() (err error) {
	if t.source, err = t.recogniseFormat(); err != nil {
		return err
	}
	columns, err := t.source.survey()
	if err != nil {
		return err
	}
	return t.setColumns(columns)
}

func (t *Table) setColumns(columns []catalog.Column) error {
	if t.geom == nil {
		t.note("no coordinates were found, so there is no geom column (see --lon and --lat, --x and --y, --geometry)")
	} else {
		taken := []string{geomName}
		for _, c := range columns {
			taken = append(taken, c.Name)
		}
		for i := range columns {
			if columns[i].Name == geomName {
				columns[i].Name = unusedName(geomName, taken)
			}
		}
		geom, err := t.geom.column(t)
		if err != nil {
			return err
		}
		columns = append(columns, geom)
	}
	t.Columns = columns
	if len(columns) > maxColumns {
		return errTooWide()
	}
	return nil
}

func errTooWide() error { return fault("the file has more than %d columns", maxColumns) }

// Declare returns a table of comma-separated data whose column types are known,
// so that it needs no survey.
func Declare(name string, data []byte, columnTypes ...*types.Type) (*Table, error) {
	in := &input{path: name, data: bytes.NewReader(data), size: int64(len(data)), options: &Options{Delimiter: ","}}
	t := &Table{Path: name, Name: name, file: in, in: in}
	if err := in.recognise(); err != nil {
		return nil, err
	}
	csv := &csvFile{Table: t}
	t.source = csv
	columns, err := csv.declare(columnTypes)
	if err != nil {
		return nil, err
	}
	return t, t.setColumns(columns)
}

// checkNamedTables refuses a --flags-for that names a table which no file makes.
func checkNamedTables(args []string, o *Options) error {
	var names []string
	for _, arg := range args {
		name, _ := TableName(arg)
		names = append(names, name)
	}
	for _, given := range o.FlagsFor {
		if !slices.Contains(names, identifier(given)) {
			return fault("no file makes the table %q of --flags-for", given).
				advise("the tables are %s", strings.Join(names, ", "))
		}
	}
	return nil
}

// checkNamedColumns refuses a flag that names a column which no file has.
func checkNamedColumns(tables []*Table, o *Options) error {
	var offered []string
	for _, t := range tables {
		offered = append(offered, t.offered...)
	}
	named := append([]string{o.Lon, o.Lat, o.X, o.Y, o.LatLon, o.LonLat, o.Geometry}, o.Text...)
	if !slices.Equal(o.SerialDates, []string{"none"}) {
		named = append(named, o.SerialDates...)
	}
	for _, name := range named {
		if name != "" && !slices.Contains(offered, identifier(name)) {
			return fault("no file has the column %q", name).advise("the columns are %s", strings.Join(offered, ", "))
		}
	}
	return nil
}

// keepsText reports whether the user asked for a column to stay text.
func (t *Table) keepsText(name string) bool { return isListed(t.in.options.Text, name) }

// isListed reports whether a flag's list has the name of a table or a column, in any spelling.
func isListed(list []string, name string) bool {
	return slices.ContainsFunc(list, func(given string) bool { return identifier(given) == name })
}

// errStopped unwinds a read whose caller has had enough.
var errStopped = errors.New("stopped")

// Batches yields the rows in batches of columns, and last any error. The slices
// are reused, and a string may share its memory with its neighbours in the file.
func (t *Table) Batches() iter.Seq2[[][]types.Value, error] {
	return func(yield func([][]types.Value, error) bool) {
		err := t.read(func(batch [][]types.Value) error {
			if !yield(batch, nil) {
				return errStopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(nil, err)
		}
	}
}

func (t *Table) read(sink func(batch [][]types.Value) error) error {
	t.Notes, t.skipped = t.Notes[:t.surveyNotes], 0
	if t.geom != nil {
		t.geom.tally = tally{}
	}
	row := make([]types.Value, len(t.Columns))
	batch := make([][]types.Value, len(row))
	size := 0
	flush := func() error {
		size = 0
		err := sink(batch)
		for i := range batch {
			clear(batch[i])
			batch[i] = batch[i][:0]
		}
		return err
	}
	err := t.source.read(row, func() error {
		if t.geom != nil && t.geom.refused != nil {
			return nil
		}
		for i, v := range row {
			batch[i] = append(batch[i], v)
			size += len(v.Str())
		}
		if t.geom != nil && row[len(row)-1].IsNull() {
			t.geom.empty++
		}
		if len(batch[0]) < batchRows && size < batchBytes {
			return nil
		}
		return flush()
	})
	switch {
	case t.geom == nil:
	case t.geom.refused != nil:
		err = t.geom.adviseOnRange(t.geom.refused)
	case err == nil:
		err = t.geom.checkPositions()
	}
	if err == nil && len(batch[0]) > 0 {
		err = flush()
	}
	if err != nil {
		return t.place(err)
	}
	if t.geom != nil {
		t.geom.report(t)
	}
	if t.skipped > 0 {
		first := t.firstSkipped
		t.note("skipped %s; the first is %s: %s", count(t.skipped, "bad row"), first.Where, first.Cause)
	}
	return nil
}

// Close releases the file.
func (t *Table) Close() { t.in.close() }

func (t *Table) note(format string, args ...any) {
	t.Notes = append(t.Notes, fmt.Sprintf(format, args...))
}

func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// badRow handles a fault that concerns one row. It returns nil if the reading is to go on.
func (t *Table) badRow(err error, where string) error {
	e := asError(err)
	e.Where, e.line = where, 0
	if e.outOfRange && !t.in.options.SkipBadRows {
		t.geom.refused = cmp.Or(t.geom.refused, e)
		return nil
	}
	if !t.in.options.SkipBadRows {
		e.Hint = cmp.Or(e.Hint, "correct it") + "; or leave such rows out with --skip-bad-rows"
		return e
	}
	t.skipped++
	if t.skipped == 1 {
		t.firstSkipped = e
	}
	return nil
}

func (t *Table) place(err error) error {
	e := asError(err)
	e.Path = strings.Join(append([]string{t.Path}, t.layers.chosen...), ", ")
	if e.line > 0 {
		e.Where = t.in.lineName(e.line)
	}
	if t.in != nil && t.in.options.shared && strings.Contains(e.Hint, "--") {
		e.Hint += "\nhint: a flag applies to every file, or with --flags-for " + t.Name + " to this one alone"
	}
	return e
}
