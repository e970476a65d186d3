package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/planner"
)

// collatedSorter sorts by keys of which some have an order that only an upstream knows.
// It gives rows for as long as that order has no say, and then fails with function.ErrDiffers.
//
//	distance  name
//	1         b      certain: it is alone at its distance
//	2         a      certain, as is the next: equal strings are equal under any
//	2         a      deterministic collation
//	3         a      in doubt, as are the next two: "B" may come before, between or after.
//	3         a      So LIMIT 3 succeeds, and LIMIT 4 fails.
//	3         B
type collatedSorter struct {
	sorter
	offsetUnseen bool
	// unseen is how many of the rows to come will be skipped, in whatever order.
	unseen int
	// certain is where the first rows in doubt begin, in the ranking.
	certain int
	// starts has, for each key, where the current run of rows that tie on the earlier keys began.
	starts []int
}

func isCollated(key orderKey) bool { return key.Collated }

// collated returns op, or a collatedSorter in its place if it needs one.
func (op *sorter) collated(n *planner.Sort) operator {
	first := slices.IndexFunc(op.order, isCollated)
	if first < 0 {
		return op
	}
	op.cutBy, op.keepsTies = op.order[:first], true
	return &collatedSorter{sorter: *op, offsetUnseen: n.Quota.OffsetUnseen, starts: make([]int, len(op.order))}
}

func (op *collatedSorter) open() (err error) {
	op.unseen, op.certain = 0, 0
	if op.offsetUnseen {
		_, op.unseen, err = op.quota.eval()
	}
	if err != nil {
		return err
	}
	return op.sorter.open()
}

func (op *collatedSorter) next(want int) (*Batch, error) {
	if op.at == len(op.ranking) && !op.ended {
		if err := op.refill(want); err != nil {
			return nil, err
		}
		op.certain = op.firstInDoubt()
		op.unseen = max(0, op.unseen-len(op.ranking))
	}
	if op.at == op.certain && op.at < len(op.ranking) {
		return nil, function.ErrDiffers
	}
	return op.give(min(want, op.certain-op.at)), nil
}

// firstInDoubt returns the first place in the ranking from which a collation might change what is seen, or its length.
func (op *collatedSorter) firstInDoubt() int {
	rows, first := &op.rows.Batch, len(op.ranking)
	clear(op.starts)
	for i := 1; i < len(op.ranking); i++ {
		before, row := int(op.ranking[i-1]), int(op.ranking[i])
		for k, key := range op.order {
			if op.order[k:k+1].compare(rows, before, rows, row) == 0 {
				continue
			}
			values := rows.Cols[key.at]
			if key.Collated && !values[before].IsNull() && !values[row].IsNull() && op.reachesPast(k, i) {
				first = min(first, op.starts[k])
			}
			for later := k + 1; later < len(op.starts); later++ {
				op.starts[later] = i
			}
			break
		}
	}
	return first
}

// reachesPast reports whether a row that will be seen ties with the one at a place, on the keys before k.
func (op *collatedSorter) reachesPast(k, place int) bool {
	if place >= op.unseen {
		return true
	}
	if op.unseen >= len(op.ranking) {
		return false
	}
	rows, firstSeen := &op.rows.Batch, int(op.ranking[op.unseen])
	return op.order[:k].compare(rows, int(op.ranking[place]), rows, firstSeen) == 0
}
