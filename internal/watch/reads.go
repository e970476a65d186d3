package watch

import (
	"slices"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/index"
	"github.com/pgknn/pgknn/internal/spatial"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// entry is one Read of a watch's last run.
type entry struct {
	watch *Watch
	read  exec.Read
	// box holds read.Reach with room to spare, and stands for it in a reachTree under id.
	box []float64
	id  uint32
}

type entrySet map[*entry]struct{}

// tableReads has the entries of one table, by the rows that wake them.
type tableReads struct {
	all     entrySet
	whole   entrySet
	keys    map[int]map[types.Value]entrySet // by column
	reaches map[reachKind]*reachTree
}

type reachKind struct {
	column int
	frame  spatial.Frame
}

// setReads replaces the entries of a watch. It needs mu.
func (h *Hub) setReads(w *Watch, reads []exec.Read) {
	if slices.EqualFunc(w.entries, reads, (*entry).serves) {
		for i, e := range w.entries {
			e.read = reads[i]
		}
		return
	}
	old := w.entries
	w.entries = make([]*entry, len(reads))
	for i, read := range reads {
		w.entries[i] = &entry{watch: w, read: read}
		h.readsOf(read.Table).add(w.entries[i])
	}
	for _, e := range old {
		table := h.tables[e.read.Table]
		table.remove(e)
		if len(table.all) == 0 {
			delete(h.tables, e.read.Table)
		}
	}
}

func (h *Hub) readsOf(table uint32) *tableReads {
	if h.tables[table] == nil {
		h.tables[table] = &tableReads{
			all: entrySet{}, whole: entrySet{},
			keys: map[int]map[types.Value]entrySet{}, reaches: map[reachKind]*reachTree{},
		}
	}
	return h.tables[table]
}

// spare is the factor by which an entry's box allows for a greater radius. Most runs then leave the tree as it is.
const spare = 1.5

// serves reports whether e can take another read, and keep its place.
func (e *entry) serves(r exec.Read) bool {
	old := &e.read
	if r.Kind != old.Kind || r.Table != old.Table || r.Column != old.Column || r.Key != old.Key {
		return false
	}
	if r.Kind != exec.ByReach {
		return true
	}
	if r.Reach.Frame != old.Reach.Frame || !slices.Equal(r.Reach.Corners, old.Reach.Corners) {
		return false
	}
	room := r.Reach.Corners[0] - e.box[0]
	return r.Reach.Radius < room && room < r.Reach.Radius*spare*spare*spare
}

func (t *tableReads) add(e *entry) {
	r := &e.read
	switch r.Kind {
	case exec.ByKey:
		if t.keys[r.Column] == nil {
			t.keys[r.Column] = map[types.Value]entrySet{}
		}
		if t.keys[r.Column][r.Key] == nil {
			t.keys[r.Column][r.Key] = entrySet{}
		}
		t.keys[r.Column][r.Key][e] = struct{}{}
	case exec.ByReach:
		kind := reachKind{r.Column, r.Reach.Frame}
		if t.reaches[kind] == nil {
			t.reaches[kind] = newReachTree(kind.frame.Dim)
		}
		t.reaches[kind].add(e)
	default:
		t.whole[e] = struct{}{}
	}
	t.all[e] = struct{}{}
}

func (t *tableReads) remove(e *entry) {
	r := &e.read
	switch r.Kind {
	case exec.ByKey:
		byValue := t.keys[r.Column]
		delete(byValue[r.Key], e)
		if len(byValue[r.Key]) == 0 {
			delete(byValue, r.Key)
		}
		if len(byValue) == 0 {
			delete(t.keys, r.Column)
		}
	case exec.ByReach:
		kind := reachKind{r.Column, r.Reach.Frame}
		t.reaches[kind].remove(e)
		if t.reaches[kind].editor.Len() == 0 {
			delete(t.reaches, kind)
		}
	default:
		delete(t.whole, e)
	}
	delete(t.all, e)
}

// reachTree is an R-tree of the boxes of some entries, which have one Frame.
type reachTree struct {
	editor  *index.Editor
	tree    *index.Tree // nil if there have been edits since it was taken
	entries []*entry    // by id, with nil for those in free
	free    []uint32
}

// A Reach has a tree's number of dimensions, and finite corners, so nothing below can fail.

func newReachTree(dim int) *reachTree {
	space, _ := index.Euclidean(dim)
	empty, _ := index.PackBoxes(space, nil, nil, index.Options{})
	return &reachTree{editor: empty.Edit()}
}

func (t *reachTree) add(e *entry) {
	reach := &e.read.Reach
	e.box = slices.Clone(reach.Corners)
	for axis := range reach.Frame.Dim {
		e.box[axis] -= reach.Radius * spare
		e.box[reach.Frame.Dim+axis] += reach.Radius * spare
	}
	if last := len(t.free) - 1; last >= 0 {
		e.id, t.free = t.free[last], t.free[:last]
	} else {
		e.id, t.entries = uint32(len(t.entries)), append(t.entries, nil)
	}
	t.entries[e.id], t.tree = e, nil
	_ = t.editor.Insert(e.id, e.box)
}

func (t *reachTree) remove(e *entry) {
	t.editor.Delete(e.id, e.box)
	t.entries[e.id], t.free, t.tree = nil, append(t.free, e.id), nil
}

// finder finds the watches that some changed rows affect. It keeps its buffers between uses.
type finder struct {
	rows    []storage.RowID
	locator spatial.Locator
	search  index.Range
}

// rowsPerEntry is how many changed rows cost as much to look up as one watch does to run again.
const rowsPerEntry = 4

// find calls affected for the watches that have read where two versions of a table differ.
func (f *finder) find(t *tableReads, before, after *storage.Table, affected func(*Watch)) {
	const fewRows = 1024
	listed := false
	if before != nil && after != nil && len(t.whole) < len(t.all) {
		f.rows, listed = storage.ChangedRows(f.rows[:0], before, after, fewRows+rowsPerEntry*len(t.all))
	}
	if !listed {
		t.all.each(affected)
		return
	}
	t.whole.each(affected)
	for _, version := range [...]*storage.Table{before, after} {
		for column, byValue := range t.keys {
			f.findByKey(byValue, version, column, affected)
		}
		for kind, tree := range t.reaches {
			f.findByReach(tree, version, kind, affected)
		}
	}
}

func (s entrySet) each(visit func(*Watch)) {
	for e := range s {
		visit(e.watch)
	}
}

func (f *finder) findByKey(byValue map[types.Value]entrySet, table *storage.Table, column int, affected func(*Watch)) {
	var met map[types.Value]bool // many rows may have the key of many watches
	for _, id := range f.rows {
		if !table.Has(id) {
			continue
		}
		key := table.Value(column, id)
		if entries := byValue[key]; entries != nil && !met[key] {
			entries.each(affected)
			if met == nil {
				met = map[types.Value]bool{}
			}
			met[key] = true
		}
	}
}

func (f *finder) findByReach(t *reachTree, table *storage.Table, kind reachKind, affected func(*Watch)) {
	if t.tree == nil {
		t.tree = t.editor.Tree()
	}
	// Where reaches overlap so much that each has been met many times, all are likely to be affected.
	const meetingsPerEntry = 64
	budget := meetingsPerEntry * t.tree.Len()
	for _, id := range f.rows {
		if !table.Has(id) {
			continue
		}
		corners, fits := f.locator.Locate(table.Value(kind.column, id), kind.frame)
		if !fits || budget < 0 {
			t.each(affected)
			return
		}
		if corners != nil {
			budget -= f.meet(t, corners, affected)
		}
	}
}

// meet calls affected for the watches whose reaches meet a box, and returns how many it has tested.
func (f *finder) meet(t *reachTree, corners []float64, affected func(*Watch)) (tested int) {
	dim := len(corners) / 2
	_ = f.search.Reset(t.tree, &index.Query{Window: index.Box{Min: corners[:dim], Max: corners[dim:]}})
	for found, ok := f.search.Next(); ok; found, ok = f.search.Next() {
		tested++
		if e := t.entries[found.ID]; e.read.Reach.Meets(corners) {
			affected(e.watch)
		}
	}
	return tested
}

func (t *reachTree) each(visit func(*Watch)) {
	for _, e := range t.entries {
		if e != nil {
			visit(e.watch)
		}
	}
}
