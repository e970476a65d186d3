// Package demo holds the two tables that are built into the binary.
package demo

import (
	_ "embed"

	"github.com/pgknn/pgknn/internal/load"
	"github.com/pgknn/pgknn/internal/types"
)

var (
	//go:embed cities.csv.gz
	cities []byte
	//go:embed airports.csv
	airports []byte
)

// Licenses gives the source and the licence of each table.
//
//go:embed LICENSES.txt
var Licenses string

// Credit is the short form of Licenses.
const Credit = "cities: GeoNames (geonames.org), CC BY 4.0; airports: Data.gov, public domain"

// Tables returns cities and airports, ready to be read.
func Tables() ([]*load.Table, error) {
	integer, text, float := types.Int8, types.Text, types.Float8
	c, err := load.Declare("cities", cities, integer, text, text, integer, float, float)
	if err != nil {
		return nil, err
	}
	a, err := load.Declare("airports", airports, text, text, text, text, text, float, float)
	if err != nil {
		return nil, err
	}
	c.Key, a.Key = "id", "iata"
	return []*load.Table{c, a}, nil
}
