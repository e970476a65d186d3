package geo

import (
	"slices"
	"sync/atomic"
	"unsafe"
)

// A prepared shape is a decoded value and its meshes, which any number of goroutines
// may read. Each does so through a Shape of its own that borrows from it.
// It does not refer to its value, or the shelf would keep that alive.
type prepared struct {
	srid   int32
	dims   Dims
	nodes  []node
	paths  []path
	coords []float64
	rect   Rect

	// These are worked out when they are first needed. Goroutines that race get the same result.
	meshes    [3]atomic.Pointer[mesh] // on the Plane, on the Sphere, and there with straight edges
	verdict   atomic.Uint32
	geography atomic.Bool // it is known to pass FitsGlobe

	place shelfPlace
}

// newPrepared copies s, which must not be empty.
func newPrepared(s *Shape) *prepared {
	return &prepared{
		srid: s.SRID, dims: s.dims, rect: s.Rect(),
		nodes: slices.Clone(s.nodes), paths: slices.Clone(s.paths), coords: slices.Clone(s.coords),
	}
}

// borrow makes s the Shape of the value v, of which p was prepared.
func (s *Shape) borrow(p *prepared, v string) {
	s.SRID, s.dims, s.value, s.verdict = p.srid, p.dims, v, verdict(p.verdict.Load())
	s.nodes, s.paths, s.coords, s.lender = p.nodes, p.paths, p.coords, p
	s.flat.ready, s.round.ready, s.round.err = false, false, nil
}

// lendMesh sets m, a mesh of s, to that of p. The first Shape to ask builds it.
func (p *prepared) lendMesh(m *mesh, s *Shape, on Surface) {
	slot := &p.meshes[0]
	if on != Plane && s.Straight {
		slot = &p.meshes[2]
	} else if on != Plane {
		slot = &p.meshes[1]
	}
	if shared := slot.Load(); shared != nil {
		*m = *shared
		m.watch, m.straight = s.watch, s.Straight
		return
	}
	*m = mesh{watch: s.watch}
	m.build(s, on)
	m.complete(s)
	if !m.ready {
		return
	}
	shared := *m
	shared.watch = watch{}
	if slot.CompareAndSwap(nil, &shared) {
		shelf.grow(p, shared.bytes())
	}
}

// complete fills in all that is otherwise left until it is needed, so that m need never be written again.
func (m *mesh) complete(s *Shape) {
	if m.ready && s.Kind() == LineString {
		m.lengths(s.SRID)
	}
	if m.ready && len(m.polygons) > 0 {
		m.orient()
		m.extent = m.bounds().padded(onArc)
		m.hasExtent = true
	}
	m.ready = m.ready && !m.stopped()
}

// bytes returns the memory of p without its meshes.
func (p *prepared) bytes() int64 {
	const shelfBytes = 256 // its entry, weak pointer and cleanup
	return shelfBytes + int64(unsafe.Sizeof(*p)) + sliceBytes(p.nodes) + sliceBytes(p.paths) + sliceBytes(p.coords)
}

func (m *mesh) bytes() int64 {
	return int64(unsafe.Sizeof(*m)) + sliceBytes(m.vertices) + sliceBytes(m.runs) + sliceBytes(m.boxes) +
		sliceBytes(m.polygons) + sliceBytes(m.along)
}

func sliceBytes[T any](s []T) int64 {
	var element T
	return int64(cap(s)) * int64(unsafe.Sizeof(element))
}
