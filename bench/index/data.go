//go:build unix

package main

import (
	"compress/gzip"
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/pointset"
)

type dataSet struct {
	name           string
	space          index.Space
	points, probes []float64
}

// dataSets returns uniform points and the cities. On the sphere the peers get
// the same unit vectors, and are spared converting chords to metres.
func dataSets(size, probes int) ([]dataSet, error) {
	cities, err := readCities()
	if err != nil {
		return nil, err
	}
	// People search where people live: within half a degree of some city.
	r, near := pointset.Rand(3), make([]float64, 0, 2*probes)
	for range probes {
		city := cities[2*r.IntN(len(cities)/2):]
		near = append(near, city[0]+r.Float64()-0.5, city[1]+r.Float64()-0.5)
	}
	return []dataSet{
		{fmt.Sprint(size, " uniform"), index.Plane, pointset.Uniform(1, size, 2), pointset.Uniform(2, probes, 2)},
		{"cities, planar", index.Plane, cities, near},
		{"cities, sphere", index.Sphere, unitVectors(cities), unitVectors(near)},
	}, nil
}

func unitVectors(lonLat []float64) []float64 {
	var coords []float64
	for p := range slices.Chunk(lonLat, 2) {
		v := index.UnitVector(p[0], p[1])
		coords = append(coords, v[:]...)
	}
	return coords
}

// readCities returns the longitude and latitude of each of the demo's cities.
func readCities() ([]float64, error) {
	file, err := os.Open("internal/demo/cities.csv.gz")
	if err != nil {
		return nil, fmt.Errorf("run this from the top of the repository: %w", err)
	}
	defer file.Close()
	text, err := gzip.NewReader(file)
	if err != nil {
		return nil, err
	}
	rows, err := csv.NewReader(text).ReadAll()
	if err != nil {
		return nil, err
	}
	lonAt, latAt := slices.Index(rows[0], "lon"), slices.Index(rows[0], "lat")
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
