// Package render prints the results of statements: as a table for people, as
// CSV, JSON or GeoJSON for programs, as a workbook, and as a map.
package render

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// Result is what one statement gave.
type Result struct {
	Columns []catalog.Column // nil if the statement returns no rows
	Rows    [][]types.Value
	Tag     string
	Format  *types.Format
	// Raw has CSV keep text as it is, even if a spreadsheet would run it.
	Raw bool
	// Color names the column by which a map is coloured, or is empty.
	Color string
}

// A Format prints the results of a text's statements. It writes in small pieces,
// so w should be buffered.
type Format func(w io.Writer, results []Result) error

var formats = map[string]Format{
	"table":   writeTables,
	"csv":     lastRows(writeCSV),
	"json":    lastRows(writeJSON),
	"geojson": lastRows(writeGeoJSON),
	"svg":     writeSVG,
	"xlsx":    writeWorkbook,
}

// Names lists the formats.
func Names() []string { return slices.Sorted(maps.Keys(formats)) }

// Named returns a format.
func Named(name string) (Format, error) {
	if format, ok := formats[strings.ToLower(name)]; ok {
		return format, nil
	}
	return nil, fmt.Errorf("there is no format %q\nhint: the formats are %s", name, strings.Join(Names(), ", "))
}

// lastRows makes a Format of one whose document holds a single result: that of
// the last statement which returns rows.
func lastRows(write func(io.Writer, *Result) error) Format {
	return func(w io.Writer, results []Result) error {
		for _, r := range slices.Backward(results) {
			if r.Columns != nil {
				return write(w, &r)
			}
		}
		return nil
	}
}

// spatialColumns returns the positions of the columns that hold geometry.
func (r *Result) spatialColumns() (found []int) {
	for i, c := range r.Columns {
		if c.Type.IsShape() {
			found = append(found, i)
		}
	}
	return found
}

func errNoGeometry(format string) error {
	return fmt.Errorf("the result has no geometry, which %s needs\nhint: select a geometry or geography column, such as geom", format)
}
