package index

import (
	"fmt"
	"math"
)

// Pack builds a tree of points. coords holds one point after another, and ids
// the id of each; nil ids mean 0, 1, 2 and so on. Neither slice is kept. With
// no points it gives an empty tree to edit.
func Pack(space Space, ids []uint32, coords []float64, opts Options) (*Tree, error) {
	return Packer{}.Pack(space, ids, coords, opts)
}

// PackBoxes is Pack for boxes. Each is its minimum corner, then its maximum.
func PackBoxes(space Space, ids []uint32, boxes []float64, opts Options) (*Tree, error) {
	return Packer{}.PackBoxes(space, ids, boxes, opts)
}

// A Packer builds trees, and can be stopped.
type Packer struct {
	// Poll, if set, is called now and then. Its error ends the build.
	Poll func() error
}

// Pack is the function of that name.
func (p Packer) Pack(space Space, ids []uint32, coords []float64, opts Options) (*Tree, error) {
	return p.newTree(Tree{space: space, opts: opts, points: true}, ids, coords)
}

// PackBoxes is the function of that name.
func (p Packer) PackBoxes(space Space, ids []uint32, boxes []float64, opts Options) (*Tree, error) {
	return p.newTree(Tree{space: space, opts: opts}, ids, boxes)
}

func (p Packer) poll() error {
	if p.Poll == nil {
		return nil
	}
	return p.Poll()
}

// Repack returns a tree of the same entries and options, built afresh.
func (t *Tree) Repack() *Tree {
	ids, coords := t.flatten()
	packed, _ := Packer{}.build(Tree{space: t.space, opts: t.opts, points: t.points}, ids, coords) // only Poll can fail
	return packed
}

// flatten returns the entries in the form that Pack or PackBoxes takes.
func (t *Tree) flatten() (ids []uint32, coords []float64) {
	ids, coords = make([]uint32, 0, t.size), make([]float64, 0, t.size*t.width())
	for id, c := range t.All() {
		ids, coords = append(ids, id), append(coords, c...)
	}
	return ids, coords
}

func (p Packer) newTree(t Tree, ids []uint32, coords []float64) (*Tree, error) {
	var err error
	if t.opts, err = t.opts.resolve(); err != nil {
		return nil, err
	}
	if err := t.checkEntries(ids, coords); err != nil {
		return nil, err
	}
	return p.build(t, ids, coords)
}

func (t *Tree) checkEntries(ids []uint32, coords []float64) error {
	w := t.width()
	switch {
	case w == 0 || len(coords)%w != 0:
		return fmt.Errorf("%w: %d coordinates do not make entries of %d", ErrDimension, len(coords), w)
	case ids != nil && len(ids) != len(coords)/w:
		return fmt.Errorf("%w: %d ids for %d entries", ErrDimension, len(ids), len(coords)/w)
	case uint64(len(coords)/w) > math.MaxUint32:
		return fmt.Errorf("%w: more than %d entries", ErrOption, uint32(math.MaxUint32))
	}
	if t.points && t.space.allValid(coords) {
		return nil
	}
	for i := 0; i < len(coords); i += w {
		if err := t.checkEntry(coords[i : i+w]); err != nil {
			return fmt.Errorf("entry %d: %w", i/w, err)
		}
	}
	return nil
}

// build fills the empty tree t with entries that are known to be valid.
func (p Packer) build(t Tree, ids []uint32, coords []float64) (*Tree, error) {
	if t.opts.Build == Hilbert && len(coords) > 0 {
		if err := t.pack(ids, coords, p.poll); err != nil {
			return nil, err
		}
		return &t, nil
	}
	t.root, t.nodes, t.leaves = newNode(t.space.Dim(), 0, t.points, 0), 1, 1
	e, w := t.Edit(), t.width()
	for i := range len(coords) / w {
		if err := p.poll(); err != nil {
			return nil, err
		}
		e.add(idAt(ids, uint32(i)), coords[i*w:(i+1)*w])
	}
	e.tree.edits = 0
	return e.Tree(), nil
}

func idAt(ids []uint32, i uint32) uint32 {
	if ids == nil {
		return i
	}
	return ids[i]
}

// centres returns a point for each entry of coords.
func (t *Tree) centres(coords []float64) []float64 {
	if t.points {
		return coords
	}
	dim, centres := t.space.Dim(), make([]float64, 0, len(coords)/2)
	for i := 0; i < len(coords); i += 2 * dim {
		for a := range dim {
			centres = append(centres, coords[i+a]/2+coords[i+dim+a]/2)
		}
	}
	return centres
}

// packingOrder returns the positions of the entries of coords, in the order of the leaves.
func (t *Tree) packingOrder(coords []float64, poll func() error) ([]uint32, error) {
	centres := t.centres(coords)
	if err := poll(); err != nil {
		return nil, err
	}
	if t.opts.CurveOnly || t.space.Dim() > maxHalvedDim {
		return HilbertOrder(t.space, centres), nil
	}
	return halvedOrder(t.space.Dim(), t.opts.Fanout, centres, poll)
}

func (t *Tree) pack(ids []uint32, coords []float64, poll func() error) error {
	order, err := t.packingOrder(coords, poll)
	if err != nil {
		return err
	}
	if err := poll(); err != nil {
		return err
	}
	w := t.width()
	t.size = len(order)
	level := t.packLevel(0, t.cut(len(order)), func(n *node, first int) {
		items := order[first : first+n.len()]
		for c := range w {
			column := n.column(c)
			for i, item := range items {
				column[i] = coords[int(item)*w+c]
			}
		}
		leafIDs := n.ids()
		for i, item := range items {
			leafIDs[i] = idAt(ids, item)
		}
	})
	t.leaves = len(level)
	r := t.newRect()
	for len(level) > 1 {
		below := level
		level = t.packLevel(int(below[0].level)+1, t.cut(len(below)), func(n *node, first int) {
			for i := range copy(n.children(), below[first:]) {
				below[first+i].bounds(r)
				n.setCoords(i, r)
			}
		})
	}
	t.root = level[0]
	return nil
}

// A nodeRun is the consecutive entries that make one node.
type nodeRun struct{ first, count int }

// cut divides count entries into full nodes. The last but one leaves the last
// enough for the minimum fill.
func (t *Tree) cut(count int) []nodeRun {
	runs := make([]nodeRun, (count+t.opts.Fanout-1)/t.opts.Fanout)
	first := 0
	for i := range runs {
		take := count - first
		if take > t.opts.Fanout {
			take = min(t.opts.Fanout, take-t.opts.MinFill)
		}
		runs[i] = nodeRun{first, take}
		first += take
	}
	return runs
}

// packLevel makes a node of each run, and has fill set its entries.
func (t *Tree) packLevel(level int, runs []nodeRun, fill func(n *node, first int)) []node {
	nodes := make([]node, len(runs))
	for i, run := range runs {
		nodes[i] = newNode(t.space.Dim(), level, t.points, run.count)
		nodes[i].count = uint16(run.count)
		fill(&nodes[i], run.first)
		nodes[i].fitIDRange()
	}
	t.nodes += len(nodes)
	return nodes
}
