package spatial

import (
	"errors"
	"slices"

	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Index is an immutable index of values, each with an id. NULL and EMPTY values,
// and empty arrays, are not in its trees.
type Index struct {
	Spec
	// RTree holds points if all the values are points, and otherwise boxes. With no
	// vectors to say how many dimensions there are, it is an empty tree on the Plane.
	RTree *index.Tree
	// MQRTree holds the same points if Spec.MQR is set, and is otherwise nil.
	MQRTree *index.MQRTree
	Census
}

// Census counts the values of an Index.
type Census struct {
	// SRIDs has an entry for each SRID among the shapes, EMPTY ones included, as
	// they are stored.
	SRIDs []SRIDCount
	// Empty is the number of values that are EMPTY, or empty arrays.
	Empty int
	// Extended is the number of shapes that are neither points nor EMPTY.
	Extended int
	// Moved is the number of points on the globe whose x and y are not their longitude
	// and latitude in degrees, being out of range or in grads.
	Moved int
	// Wrapped is the number of values on the globe that have a coordinate out of range.
	Wrapped int
}

// SRIDCount is how many values have an SRID.
type SRIDCount struct {
	SRID  int32
	Kind  geo.Kind // of the first such value, for messages
	Count int
}

// EmptyIndex returns an index of no values, whose tree is in that space.
func EmptyIndex(space index.Space) *Index {
	tree, _ := index.Pack(space, nil, nil, index.Options{}) // there is nothing that could be unfit
	return &Index{RTree: tree}
}

// Len returns the number of values in the trees.
func (x *Index) Len() int { return x.RTree.Len() }

// Size returns the factor from the distances of its tree to those of its values, which
// may lie on another sphere.
func (x *Index) Size() float64 {
	if !x.Metric.OnGlobe() || len(x.SRIDs) == 0 {
		return 1
	}
	return geo.GlobeOf(x.SRIDs[0].SRID).Size()
}

// reader turns values into tree entries, and counts them in or out.
type reader struct {
	metric function.Metric
	Census
	dim   int // of the entries, or 0 until the first vector
	shape geo.Shape
	entry []float64
	// degrees is an SRID whose points are known to need no conversion, unless it is 0.
	degrees int32
	err     error // the first
}

func newReader(m function.Metric) reader {
	switch m {
	case function.Plane:
		return reader{metric: m, dim: 2}
	case function.Vector:
		return reader{metric: m}
	case function.LonLat:
		return reader{metric: m, dim: 3, shape: geo.Shape{Straight: true}}
	}
	return reader{metric: function.Sphere, dim: 3}
}

func (r *reader) fail(err error) []float64 {
	if r.err == nil {
		r.err = err
	}
	return nil
}

// read adds delta to the counts of v, and returns its point or its box, which is
// valid until the next call. It returns nil if v has no entry.
func (r *reader) read(v types.Value, delta int) []float64 {
	switch {
	case v.IsNull():
		return nil
	case r.metric == function.Vector:
		return r.readVector(v, delta)
	}
	s := v.Str()
	if x, y, ok := geo.PointXY(s); ok {
		return r.readPoint(x, y, geo.SRID(s), delta)
	}
	r.countSRID(geo.SRID(s), geo.KindOf(s), delta)
	s, wrapped, err := measured(s, r.metric)
	if err != nil {
		return r.fail(err)
	}
	r.shape.Reset(s)
	if r.shape.IsEmpty() {
		r.Empty += delta
		return nil
	}
	r.Extended += delta
	if wrapped || strays(&r.shape) {
		r.Wrapped += delta
	}
	r.entry = r.shape.AppendBounds(r.entry[:0], surfaceOf(r.metric))
	if err := r.shape.Err(); err != nil {
		return r.fail(err)
	}
	return r.entry
}

func (r *reader) readPoint(x, y float64, srid int32, delta int) []float64 {
	r.countSRID(srid, geo.Point, delta)
	if r.metric == function.Plane {
		r.entry = append(r.entry[:0], x, y)
		return r.entry
	}
	if (srid != 0 && srid != r.degrees) || !inRange(x, y) {
		place, wrapped, err := measured(geo.NewPoint(x, y, srid), r.metric)
		if err != nil {
			return r.fail(err)
		}
		if wrapped {
			r.Wrapped += delta
		}
		lon, lat, _ := geo.PointXY(place)
		if lon != x || lat != y {
			r.Moved += delta
		}
		if r.metric != function.LonLat || degreesPerUnit(srid) == 1 {
			r.degrees = srid
		}
		x, y = lon, lat
	}
	v := index.UnitVector(x, y)
	r.entry = append(r.entry[:0], v[:]...)
	return r.entry
}

func (r *reader) readVector(v types.Value, delta int) []float64 {
	var ok bool
	r.entry, ok = types.Floats(v, r.entry[:0])
	switch n := len(r.entry); {
	case !ok:
		return r.fail(pgerr.New(pgerr.InvalidParameterValue, "a vector must be an array of one dimension with no NULL in it"))
	case n == 0:
		r.Empty += delta
		return nil
	case n > index.MaxDim:
		return r.fail(pgerr.New(pgerr.InvalidParameterValue, "a vector has %d dimensions, but at most %d can be searched", n, index.MaxDim))
	case r.dim == 0:
		r.dim = n
	case n != r.dim:
		return r.fail(errDimensions(r.dim, n))
	}
	if err := geo.CheckFinite(r.entry...); err != nil {
		return r.fail(err)
	}
	return r.entry
}

func errDimensions(a, b int) error {
	return pgerr.New(pgerr.InvalidParameterValue, "vectors of different dimensions: %d and %d", a, b).
		WithHint("The target and every array in the column that is searched must have the same length.")
}

func (c *Census) countSRID(srid int32, kind geo.Kind, delta int) {
	for i := range c.SRIDs {
		if s := &c.SRIDs[i]; s.SRID == srid {
			if s.Count += delta; s.Count == 0 {
				c.SRIDs = slices.Delete(c.SRIDs, i, i+1)
			}
			return
		}
	}
	c.SRIDs = append(c.SRIDs, SRIDCount{srid, kind, delta})
}

// A Builder makes an Index of many values at once.
type Builder struct {
	reader
	// Poll, if set, is called now and then in Build, which its error ends.
	Poll func() error

	spec   Spec
	ids    []uint32
	coords []float64
	boxes  bool // coords holds boxes
}

// NewBuilder returns a Builder with room for about n values.
func NewBuilder(spec Spec, n int) *Builder {
	r := newReader(spec.Metric)
	spec.Metric = r.metric
	return &Builder{reader: r, spec: spec, ids: make([]uint32, 0, n), coords: make([]float64, 0, n*r.dim)}
}

// Add adds a value. If it is not fit for the index, Build says so.
func (b *Builder) Add(id uint32, v types.Value) { b.add(id, b.read(v, 1)) }

// AddPoint is Add for a point that has been taken apart.
func (b *Builder) AddPoint(id uint32, x, y float64, srid int32) {
	b.add(id, b.readPoint(x, y, srid, 1))
}

func (b *Builder) add(id uint32, entry []float64) {
	if entry == nil {
		return
	}
	if len(entry) > b.dim && !b.boxes {
		points := b.coords
		b.coords, b.boxes = make([]float64, 0, 2*cap(points)), true
		for p := range slices.Chunk(points, b.dim) {
			b.coords = append(append(b.coords, p...), p...)
		}
	}
	b.ids, b.coords = append(b.ids, id), append(b.coords, entry...)
	if b.boxes && len(entry) == b.dim {
		b.coords = append(b.coords, entry...)
	}
}

// Build returns the index, or the first fault among the values.
func (b *Builder) Build() (*Index, error) {
	if b.err != nil {
		return nil, b.err
	}
	if b.spec.MQR && b.boxes {
		return nil, pgerr.New(pgerr.InvalidParameterValue, "an mqr index holds only points").
			WithHint("Use an rtree or gist index for lines and polygons.")
	}
	x := &Index{Spec: b.spec, Census: b.Census}
	var err error
	if x.RTree, err = b.buildRTree(); err == nil && b.spec.MQR {
		x.MQRTree, err = index.PackMQR(b.ids, b.coords)
	}
	switch {
	case b.err != nil:
		return nil, b.err
	case err != nil:
		return nil, pgerr.New(pgerr.InvalidParameterValue, "cannot build the tree: %v", err)
	}
	return x, nil
}

func (b *Builder) buildRTree() (*index.Tree, error) {
	packer := index.Packer{Poll: b.poll}
	space, pack := index.Plane, packer.Pack
	if b.metric.OnGlobe() {
		space = index.Sphere
	} else if b.dim > 0 {
		space, _ = index.Euclidean(b.dim) // readVector has checked it
	}
	if b.boxes {
		pack = packer.PackBoxes
	}
	return pack(space, b.ids, b.coords, b.spec.Tree)
}

// poll keeps the error of Poll, so that Build does not take it for the tree's.
func (b *Builder) poll() error {
	if b.Poll != nil {
		b.err = b.Poll()
	}
	return b.err
}

// An Editor makes the next version of an Index.
type Editor struct {
	reader
	from  *Index
	rtree *index.Editor
	mqr   *index.MQREditor // or nil
}

// errRebuild is what an Editor gives when the values need another kind of tree.
var errRebuild = errors.New("the index must be built again")

// Edit returns an Editor that starts from x.
func (x *Index) Edit() *Editor {
	e := &Editor{reader: newReader(x.Metric), from: x, rtree: x.RTree.Edit()}
	e.Census, e.dim = x.Census, x.RTree.Space().Dim()
	e.SRIDs = slices.Clone(e.SRIDs)
	if x.MQRTree != nil {
		e.mqr = x.MQRTree.Edit()
	}
	return e
}

// entryOf is read, with a point made into a box if the tree holds boxes.
func (e *Editor) entryOf(v types.Value, delta int) []float64 {
	entry := e.read(v, delta)
	if len(entry) == e.dim && !e.from.RTree.HoldsPoints() {
		return append(entry, entry...)
	}
	return entry
}

// Add adds a value.
func (e *Editor) Add(id uint32, v types.Value) {
	entry := e.entryOf(v, 1)
	if entry != nil && (e.rtree.Insert(id, entry) != nil || (e.mqr != nil && e.mqr.Insert(id, entry) != nil)) {
		e.fail(errRebuild)
	}
}

// Remove removes a value that was added with that id.
func (e *Editor) Remove(id uint32, v types.Value) {
	entry := e.entryOf(v, -1)
	if entry != nil && (!e.rtree.Delete(id, entry) || (e.mqr != nil && !e.mqr.Delete(id, entry))) {
		e.fail(errRebuild)
	}
}

// maxWear is how many edits for each entry a packed tree takes before it is packed again.
const maxWear = 1

// Index returns the edited index. An error means only that editing will not do:
// a Builder of the same values may succeed, and otherwise says what is wrong.
func (e *Editor) Index() (*Index, error) {
	if e.err != nil || e.from.RTree.HoldsPoints() != (e.Extended == 0) {
		return nil, errRebuild
	}
	x := &Index{Spec: e.from.Spec, RTree: e.rtree.Tree(), Census: e.Census}
	if e.mqr != nil {
		x.MQRTree = e.mqr.Tree()
	}
	if x.Tree.Build == index.Hilbert && x.RTree.Wear() > maxWear && x.RTree.Height() > 1 {
		x.RTree = x.RTree.Repack()
	}
	return x, nil
}
