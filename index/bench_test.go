package index

import (
	"fmt"
	"testing"

	"github.com/pgknn/pgknn/internal/pointset"
)

func benchmarkSets() []testSet {
	return []testSet{
		{name: "plane", space: Plane, coords: pointset.Uniform(1, 1_000_000, 2)},
		{name: "sphere", space: Sphere, coords: onSphere(pointset.Clustered(1, 135_000, 2), pointset.LonLat)},
	}
}

// eachTarget times search on targets that are near the entries, in random order.
func eachTarget(b *testing.B, s *testSet, search func(q *Query)) {
	const n = 100_000
	targets := pointset.Uniform(2, n, 2)
	if s.space == Sphere {
		targets = s.coords
	}
	var q Query
	for i := 0; b.Loop(); i++ {
		q.Point = targets[i%n*s.width():][:s.width()]
		search(&q)
	}
}

func BenchmarkTopK(b *testing.B) {
	for _, s := range benchmarkSets() {
		tree := s.pack(b, Options{})
		for _, k := range []int{1, 10, 100, 1000} {
			b.Run(fmt.Sprintf("%s/%d", s.name, k), func(b *testing.B) {
				var searcher Searcher
				var dst []Neighbor
				eachTarget(b, &s, func(q *Query) { dst, _ = searcher.TopK(tree, q, k, dst[:0]) })
			})
		}
	}
}

// BenchmarkBatch times a join: ordering 100,000 targets and searching for each.
func BenchmarkBatch(b *testing.B) {
	tree, targets := benchmarkSets()[0].pack(b, Options{}), pointset.Uniform(2, 100_000, 2)
	var searcher Searcher
	var dst []Neighbor
	for b.Loop() {
		for _, i := range HilbertOrder(Plane, targets) {
			dst, _ = searcher.TopK(tree, &Query{Point: targets[2*i:][:2]}, 10, dst[:0])
		}
	}
}

// BenchmarkScan shows from how many dimensions reading every leaf is the faster.
func BenchmarkScan(b *testing.B) {
	for _, dim := range []int{2, 8, 12, 20, 64} {
		s := testSet{space: Space{dim: uint8(dim)}, coords: pointset.Uniform(1, 100_000, dim)}
		tree := s.pack(b, Options{})
		for _, algorithm := range []Algorithm{Scan, BestFirst} {
			b.Run(fmt.Sprintf("%d/%v", dim, algorithm), func(b *testing.B) {
				var searcher Searcher
				var dst []Neighbor
				for i := uint32(0); b.Loop(); i++ {
					dst, _ = searcher.TopK(tree, &Query{Point: s.entry(i % 1000), Algorithm: algorithm}, 10, dst[:0])
				}
			})
		}
	}
}

func BenchmarkCursor(b *testing.B) {
	for _, s := range benchmarkSets() {
		tree := s.pack(b, Options{})
		for _, k := range []int{1, 10, 100, 1000} {
			b.Run(fmt.Sprintf("%s/%d", s.name, k), func(b *testing.B) {
				var c Cursor
				eachTarget(b, &s, func(q *Query) {
					_ = c.Reset(tree, q)
					for range k {
						c.Next()
					}
				})
			})
		}
	}
}

func BenchmarkPack(b *testing.B) {
	for _, s := range benchmarkSets() {
		b.Run(s.name, func(b *testing.B) {
			for b.Loop() {
				_, _ = Pack(s.space, nil, s.coords, Options{})
			}
		})
	}
}

// BenchmarkMove deletes a point, inserts it elsewhere and publishes the tree.
func BenchmarkMove(b *testing.B) {
	s := testSet{space: Plane, coords: pointset.Uniform(1, 100_000, 2)}
	tree, r := s.pack(b, Options{}), pointset.Rand(2)
	b.ReportAllocs()
	for b.Loop() {
		id, e := uint32(r.IntN(s.len())), tree.Edit()
		p := s.entry(id)
		e.Delete(id, p)
		p[0], p[1] = r.Float64(), r.Float64()
		_ = e.Insert(id, p)
		tree = e.Tree()
	}
}
