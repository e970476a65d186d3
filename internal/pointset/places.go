package pointset

import (
	"compress/gzip"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
)

// The demo's tables, by their paths from the top of the repository.
const (
	CitiesFile   = "internal/demo/cities.csv.gz"
	AirportsFile = "internal/demo/airports.csv"
)

// ReadPlaces returns the longitude and latitude in degrees of each row of
// CitiesFile or AirportsFile.
func ReadPlaces(path string) ([]float64, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("run this from the top of the repository: %w", err)
	}
	defer file.Close()
	text := io.Reader(file)
	if strings.HasSuffix(path, ".gz") {
		if text, err = gzip.NewReader(file); err != nil {
			return nil, err
		}
	}
	rows, err := csv.NewReader(text).ReadAll()
	if err != nil {
		return nil, err
	}
	column := func(prefix string) int {
		return slices.IndexFunc(rows[0], func(name string) bool { return strings.HasPrefix(name, prefix) })
	}
	lonAt, latAt := column("lon"), column("lat")
	var coords []float64
	for _, row := range rows[1:] {
		lon, lonErr := strconv.ParseFloat(row[lonAt], 64)
		lat, latErr := strconv.ParseFloat(row[latAt], 64)
		if err := errors.Join(lonErr, latErr); err != nil {
			return nil, err
		}
		coords = append(coords, lon, lat)
	}
	return coords, nil
}
