//go:build unix

package main

import (
	"fmt"
	"runtime"
	"slices"

	"github.com/pgknn/pgknn/bench/internal/cputime"
	"github.com/pgknn/pgknn/index"
)

// ours is package index as a contestant.
type ours struct {
	set      dataSet
	tree     *index.Tree
	searcher index.Searcher
	found    []index.Neighbor
}

func (o *ours) name() string { return fmt.Sprint("pgknn/", *fanout) }

// time counts every thread of the process, and so the garbage collector too.
func (o *ours) time(k int) (float64, error) {
	if k == 0 {
		o.tree, o.searcher = nil, index.Searcher{}
	}
	runtime.GC()
	var err error
	start := cputime.Used()
	if k == 0 {
		o.tree, err = index.Pack(o.set.space, nil, o.set.points, index.Options{Fanout: *fanout})
	} else {
		err = o.search(k, func([]float64) {})
	}
	return (cputime.Used() - start).Seconds(), err
}

func (o *ours) answers(k int) ([]float64, error) {
	var sums []float64
	err := o.search(k, func(probe []float64) {
		sum := 0.0
		for _, n := range o.found {
			for a, x := range probe {
				d := x - o.set.points[int(n.ID)*len(probe)+a]
				sum += d * d
			}
		}
		sums = append(sums, sum)
	})
	return sums, err
}

func (o *ours) search(k int, after func(probe []float64)) (err error) {
	var q index.Query
	for q.Point = range slices.Chunk(o.set.probes, o.set.space.Dim()) {
		if o.found, err = o.searcher.TopK(o.tree, &q, k, o.found[:0]); err != nil {
			return err
		}
		after(q.Point)
	}
	return nil
}
