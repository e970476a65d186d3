package index

import "slices"

// A frontier is the queue of a best-first search. It holds opened nodes rather
// than their entries, most of which are never needed: each node is queued under
// the key of its best entry that has not been taken.
//
// Two nodes are open here, with keys shown as their distances:
//
//	heap             keys
//	3 node A  ──▶    3  9  5  8
//	7 root    ──▶   12  0  7 30     0 was A itself, and has been taken
//
// take gives A's entry 0, and queues A again under 5, the least of its keys above 3.
type frontier struct {
	heap   []frame
	keys   []key   // a slot of stride keys for each frame
	free   []int32 // offsets of slots to use again
	stride int
}

type frame struct {
	key      key
	node     *node
	slot     int32
	filtered bool // the node is a leaf whose entries have passed Query.Accept
}

// child returns the best entry of an inner node.
func (f frame) child() *node { return &f.node.children()[f.key.tag()] }

func (f *frontier) reset(fanout int) {
	clear(f.heap)
	f.heap, f.keys, f.free, f.stride = f.heap[:0], f.keys[:0], f.free[:0], roundUp(fanout)
}

// least returns the key of the best entry, or noKey.
func (f *frontier) least() key {
	if len(f.heap) == 0 {
		return noKey
	}
	return f.heap[0].key
}

// newSlot returns room for the keys of a node.
func (f *frontier) newSlot() (int32, []key) {
	slot := len(f.keys)
	if last := len(f.free) - 1; last >= 0 {
		slot, f.free = int(f.free[last]), f.free[:last]
	} else {
		f.keys = slices.Grow(f.keys, f.stride)[:slot+f.stride]
	}
	return int32(slot), f.keys[slot : slot+f.stride]
}

// push queues a frame, unless it has no entries.
func (f *frontier) push(x frame) {
	if x.key == noKey {
		f.free = append(f.free, x.slot)
		return
	}
	i := len(f.heap)
	f.heap = append(f.heap, x)
	for i > 0 && x.key < f.heap[(i-1)/2].key {
		f.heap[i] = f.heap[(i-1)/2]
		i = (i - 1) / 2
	}
	f.heap[i] = x
}

// take removes the best entry, and returns its frame. The key's tag is the
// entry's position in the node.
func (f *frontier) take() frame {
	top := f.heap[0]
	x := top
	x.key = nextKey(f.keys[top.slot:][:roundUp(top.node.len())], top.key)
	if x.key == noKey {
		f.free = append(f.free, top.slot)
		last := len(f.heap) - 1
		x, f.heap[last] = f.heap[last], frame{}
		f.heap = f.heap[:last]
		if last == 0 {
			return top
		}
	}
	i, heap := 0, f.heap
	for c := 1; c < len(heap); c = 2*i + 1 {
		if c+1 < len(heap) && heap[c+1].key < heap[c].key {
			c++
		}
		if heap[c].key >= x.key {
			break
		}
		heap[i], i = heap[c], c
	}
	heap[i] = x
	return top
}
