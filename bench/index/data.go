//go:build unix

package main

import (
	"fmt"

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
	cities, err := pointset.ReadPlaces(pointset.CitiesFile)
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
		{"cities, sphere", index.Sphere, index.UnitVectors(cities), index.UnitVectors(near)},
	}, nil
}
