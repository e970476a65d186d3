package costmodel

import (
	"errors"
	"math"
	"sort"

	"github.com/pgknn/pgknn/index"
)

// An anchor is the mean work of queries at the rows, for one k.
type anchor struct {
	k, leaves, inner, distance float64
}

// A curve gives the work for any k. In a set of dimension D₂, the radius that
// holds k rows grows as k^(1/D₂), and the leaves that it meets as
// (side + 2·radius)^D₂. So leaves^(1/D₂) is a straight line in k^(1/D₂). The
// published bounds guess that line from ideal leaves and even density; a curve
// pins it to the real ones at a few k, and follows the law in between.
type curve struct {
	anchors []anchor // k ascends from 0 to N-1, and nothing descends
	d2      float64
	// probed is the last anchor that was measured in the tree itself.
	probed anchor
}

// minDimension keeps the powers of the law within the range of a float.
const minDimension = 0.5

func (c *curve) at(k float64) anchor {
	i := sort.Search(len(c.anchors), func(i int) bool { return c.anchors[i].k > k })
	if i == len(c.anchors) {
		return c.anchors[i-1]
	}
	a, b := c.anchors[i-1], c.anchors[i]
	root := func(x float64) float64 { return math.Pow(x, 1/c.d2) }
	t := (root(k) - root(a.k)) / (root(b.k) - root(a.k))
	law := func(x, y float64) float64 { return min(max(math.Pow(mix(root(x), root(y), t), c.d2), x), y) }
	return anchor{k, law(a.leaves, b.leaves), law(a.inner, b.inner), mix(a.distance, b.distance, t)}
}

// localDimension returns the power of the radius by which the count grows among
// the nearest rows. It is NaN or 0 if they are all at one distance.
func (c *curve) localDimension() float64 {
	const ratio = 8
	return math.Log(ratio) / math.Log(c.probed.distance/c.at(max(c.probed.k, 0)/ratio).distance)
}

func measureCurve(tree *index.Tree, rows *sample, d2 float64) curve {
	c := curve{d2: max(d2, minDimension), anchors: probeTree(tree, rows)}
	all := anchor{k: float64(tree.Len() - 1), leaves: float64(tree.NumLeaves()), inner: float64(tree.NumNodes() - tree.NumLeaves())}
	c.probed.k = -1
	if len(c.anchors) > 0 {
		c.probed = c.anchors[len(c.anchors)-1]
	}
	if c.probed.k < all.k {
		coarse := newMiniature(tree, rows)
		for _, k := range coarse.resolved(c.probed.k) {
			c.anchors = append(c.anchors, coarse.at(k))
		}
		all.distance = coarse.at(all.k).distance
		c.anchors = append(c.anchors, all)
	}
	last := anchor{leaves: 1, inner: float64(tree.Height() - 1)}
	for i, a := range c.anchors {
		last = anchor{a.k, min(max(a.leaves, last.leaves), all.leaves), min(max(a.inner, last.inner), all.inner), max(a.distance, last.distance)}
		c.anchors[i] = last
	}
	return c
}

// probedK lists the values of k at which probeTree measures.
var probedK = []int{0, 1, 4, 16, 48, 128}

const (
	// mostProbes keeps the standard error of an anchor near 3%.
	mostProbes = 400
	// probeBudget bounds the work of all probes, in coordinates read. One probe
	// may spend a fewestProbes-th of it.
	probeBudget  = 32 << 20
	fewestProbes = 12
	// entryOverhead is the work of queueing an entry, in coordinates.
	entryOverhead = 6
)

var errBudget = errors.New("the probe has spent its budget")

// probeTree grows a ball around each of some sampled rows, and counts the real
// nodes that it meets by the time that it holds k others. It returns the anchors
// that every probe could afford, which in high dimensions may be none.
func probeTree(tree *index.Tree, rows *sample) []anchor {
	var sums []anchor
	for _, k := range probedK {
		sums = append(sums, anchor{k: float64(min(k, tree.Len()-1))})
		if k >= tree.Len()-1 {
			break
		}
	}
	var cursor index.Cursor
	nodesLeft := probeBudget / (tree.Options().Fanout * (tree.Space().Dim() + entryOverhead))
	nodesEach := nodesLeft / fewestProbes
	query := index.Query{Poll: func() error {
		if cursor.Stats().Nodes > nodesEach {
			return errBudget
		}
		return nil
	}}
	if tree.Len() > probedK[len(probedK)-1]+1 { // else the last anchor is the whole tree, with every node
		query.Piles = &index.Piles{}
	}
	// A small tree has few leaves to tell apart.
	probes, wanted := 0, min(mostProbes, 32+8*tree.NumLeaves())
	for ; probes < min(wanted, rows.len()) && nodesLeft > 0 && len(sums) > 0; probes++ {
		query.Point = rows.point(probes)
		if rows.len() > wanted {
			query.Point = rows.point(rows.spread(probes))
		}
		// After an error the cursor yields nothing, which probe handles.
		_ = cursor.Reset(tree, &query)
		sums = sums[:probe(&cursor, sums)]
		nodesLeft -= cursor.Stats().Nodes
	}
	for i, a := range sums {
		n := float64(probes)
		sums[i] = anchor{a.k, a.leaves / n, a.inner / n, a.distance / n}
	}
	return sums
}

// probe adds one search to the sums, and returns how many of them it reached.
func probe(cursor *index.Cursor, sums []anchor) (reached int) {
	// The first to be found is the row itself.
	for others := 0.0; reached < len(sums); others++ {
		found, ok := cursor.Next()
		if !ok {
			break
		}
		if sum, read := &sums[reached], cursor.Stats(); others == sum.k {
			sum.leaves += float64(read.Leaves)
			sum.inner += float64(read.Nodes - read.Leaves)
			sum.distance += found.Distance
			reached++
		}
	}
	return reached
}
