package exec

import (
	"cmp"
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/planner"
)

// ordering compares rows of one layout.
type ordering []orderKey

type orderKey struct {
	ir.SortKey
	at int
}

func newOrdering(layout []*ir.Column, keys []ir.SortKey) ordering {
	order := make(ordering, len(keys))
	for i, key := range keys {
		order[i] = orderKey{key, slices.Index(layout, key.Column)}
	}
	return order
}

// compare orders row i of a and row j of b.
func (order ordering) compare(a *Batch, i int, b *Batch, j int) int {
	for k := range order {
		key := &order[k]
		v, w := a.Cols[key.at][i], b.Cols[key.at][j]
		switch {
		case v.IsNull() && w.IsNull():
		case v.IsNull() || w.IsNull():
			if v.IsNull() == key.NullsFirst {
				return -1
			}
			return 1
		default:
			if key.Desc {
				v, w = w, v
			}
			if c := key.Column.T.Compare(v, w); c != 0 {
				return c
			}
		}
	}
	return 0
}

// sorted appends to dst the numbers of b's rows in order, with equal ones as they came.
func (order ordering) sorted(x *run, b *Batch, dst []int32) ([]int32, error) {
	for row := range b.Len {
		dst = append(dst, int32(row))
	}
	return dst, sortPolling(x, dst, func(i, j int32) int {
		return cmp.Or(order.compare(b, int(i), b, int(j)), int(i-j))
	})
}

// sortPolling is slices.SortFunc, but gives up if the statement is cancelled.
func sortPolling[T any](x *run, list []T, compare func(a, b T) int) (err error) {
	const interval = 1 << 14
	if len(list) < interval {
		slices.SortFunc(list, compare)
		return nil
	}
	calls := 0
	slices.SortFunc(list, func(a, b T) int {
		if calls++; calls%interval == 0 && err == nil {
			err = x.poll()
		}
		if err != nil {
			return 0 // with all equal, the sort ends in one pass
		}
		return compare(a, b)
	})
	return err
}

// sorter sorts its input: all at once, or if that is presorted, a few runs of
// equal first keys at a time.
type sorter struct {
	x         *run
	input     operator
	order     ordering
	quota     quota
	presorted bool

	keep        int // the rows that can be read
	rows, spare buffer
	ranking     []int32 // of rows
	at          int     // in ranking
	// held is the end of the last batch, where the run that follows rows begins.
	held  Batch
	ended bool
	out   Batch
}

func (x *run) newSort(n *planner.Sort) operator {
	width := len(n.Cols)
	return &sorter{
		x: x, input: x.build(n.Input), order: newOrdering(n.Cols, n.Keys), quota: x.newQuota(n.Quota), presorted: n.Presorted,
		rows: newBuffer(width), spare: newBuffer(width), held: newBatch(width), out: newBatch(width),
	}
}

func (op *sorter) open() (err error) {
	op.ranking, op.at, op.held.Len, op.ended = op.ranking[:0], 0, 0, false
	if op.keep, err = op.quota.total(); err != nil {
		return err
	}
	return op.input.open()
}

func (op *sorter) next(want int) (*Batch, error) {
	if op.at == len(op.ranking) && !op.ended {
		op.rows.reset(op.x)
		read := op.readAll
		if op.presorted {
			read = op.readRuns
		}
		err := read(want)
		if err == nil {
			err = op.rank()
		}
		if err != nil {
			return nil, err
		}
	}
	rows := op.ranking[op.at:min(op.at+want, len(op.ranking))]
	op.at += len(rows)
	return op.out.gather(&op.rows.Batch, rows).orNil(), nil
}

func (op *sorter) rank() (err error) {
	op.ranking, err = op.order.sorted(op.x, &op.rows.Batch, op.ranking[:0])
	op.ranking, op.at = op.ranking[:min(op.keep, len(op.ranking))], 0
	return err
}

// readAll keeps, of the whole input, at least the rows that can be read.
func (op *sorter) readAll(int) error {
	op.ended = true
	last := -1 // a row that op.keep rows do not follow, once one is known
	for {
		b, err := op.input.next(batchSize)
		if b == nil {
			return err
		}
		if last < 0 {
			err = op.rows.add(op.x, b, 0, b.Len)
		}
		for row := 0; last >= 0 && row < b.Len && err == nil; row++ {
			if op.order.compare(b, row, &op.rows.Batch, last) < 0 {
				err = op.rows.add(op.x, b, row, 1)
			}
		}
		if err == nil && op.rows.Len/2 > op.keep {
			last, err = op.keep-1, op.trim()
		}
		if err != nil {
			return err
		}
	}
}

// trim puts the rows in order, and drops those that cannot be read.
func (op *sorter) trim() error {
	if err := op.rank(); err != nil {
		return err
	}
	op.spare.reset(op.x)
	for _, row := range op.ranking {
		if err := op.spare.add(op.x, &op.rows.Batch, int(row), 1); err != nil {
			return err
		}
	}
	op.rows, op.spare = op.spare, op.rows
	return nil
}

// readRuns reads whole runs, about enough for want rows.
func (op *sorter) readRuns(want int) (err error) {
	first := op.order[:1]
	for b := &op.held; ; {
		if err := op.rows.add(op.x, b, 0, b.Len); err != nil {
			return err
		}
		if b, err = op.input.next(min(batchSize, max(want+1-op.rows.Len, op.rows.Len/4, 1))); b == nil {
			op.ended = true
			return err
		}
		cut := b.Len - 1 // where the batch's last run begins
		for cut > 0 && first.compare(b, cut-1, b, cut) == 0 {
			cut--
		}
		if cut > 0 || op.rows.Len > 0 && first.compare(&op.rows.Batch, op.rows.Len-1, b, 0) != 0 {
			op.held.view(b, cut, b.Len-cut)
			return op.rows.add(op.x, b, 0, cut)
		}
	}
}
