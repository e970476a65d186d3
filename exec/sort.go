package exec

import "github.com/pgknn/pgknn/planner"

// sorter sorts its input: all at once, or if that is presorted, a few runs of
// equal first keys at a time.
type sorter struct {
	run       *run
	input     operator
	order     ordering
	quota     quota
	presorted bool

	// Rows beyond those that can be read are dropped by the order cutBy. With keepsTies, those that tie with the last stay.
	cutBy     ordering
	keepsTies bool

	keep        int // the rows that can be read
	kept        int // the rows that the last trim left, or keep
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
	op := &sorter{
		run: x, input: x.build(n.Input), order: newOrdering(n.Cols, n.Keys), quota: x.newQuota(n.Quota), presorted: n.Presorted,
		rows: newBuffer(width), spare: newBuffer(width), held: newBatch(width), out: newBatch(width),
	}
	op.cutBy = op.order
	return op.collated(n)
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
		if err := op.refill(want); err != nil {
			return nil, err
		}
	}
	return op.give(want), nil
}

// refill reads and ranks the next rows.
func (op *sorter) refill(want int) error {
	op.rows.reset(op.run)
	op.kept = op.keep
	read := op.readAll
	if op.presorted {
		read = op.readRuns
	}
	if err := read(want); err != nil {
		return err
	}
	return op.rank()
}

// give returns up to want rows of the ranking, or nil.
func (op *sorter) give(want int) *Batch {
	rows := op.ranking[op.at:min(op.at+want, len(op.ranking))]
	op.at += len(rows)
	return op.out.gather(&op.rows.Batch, rows).orNil()
}

func (op *sorter) rank() (err error) {
	op.ranking, err = op.order.sorted(op.run, &op.rows.Batch, op.ranking[:0])
	rows, end := &op.rows.Batch, min(op.keep, len(op.ranking))
	for op.keepsTies && end > 0 && end < len(op.ranking) &&
		op.cutBy.compare(rows, int(op.ranking[end-1]), rows, int(op.ranking[end])) == 0 {
		end++
	}
	op.ranking, op.at = op.ranking[:end], 0
	return err
}

// readAll keeps, of the whole input, at least the rows that can be read.
func (op *sorter) readAll(int) error {
	op.ended = true
	last := -1     // a row that op.keep rows do not follow, once one is known
	admitted := -1 // the highest result of a comparison with last that lets a row in
	if op.keepsTies {
		admitted = 0
	}
	for {
		b, err := op.input.next(batchSize)
		if b == nil {
			return err
		}
		if last < 0 {
			err = op.rows.add(op.run, b, 0, b.Len)
		}
		for row := 0; last >= 0 && row < b.Len && err == nil; row++ {
			if op.cutBy.compare(b, row, &op.rows.Batch, last) <= admitted {
				err = op.rows.add(op.run, b, row, 1)
			}
		}
		if err == nil && op.rows.Len/2 > op.kept {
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
	op.spare.reset(op.run)
	for _, row := range op.ranking {
		if err := op.spare.add(op.run, &op.rows.Batch, int(row), 1); err != nil {
			return err
		}
	}
	op.rows, op.spare = op.spare, op.rows
	op.kept = max(op.keep, op.rows.Len)
	return nil
}

// readRuns reads whole runs, about enough for want rows.
func (op *sorter) readRuns(want int) (err error) {
	first := op.order[:1]
	for b := &op.held; ; {
		if err := op.rows.add(op.run, b, 0, b.Len); err != nil {
			return err
		}
		// The rows so far are of one run, so those that trim keeps still tell where it ends.
		if op.keep > 0 && op.rows.Len/2 > max(op.kept, 2*batchSize) {
			if err := op.trim(); err != nil {
				return err
			}
		}
		if b, err = op.input.next(min(batchSize, max(want+1-op.rows.Len, op.rows.Len/4, 1))); b == nil {
			op.ended = true
			return err
		}
		cut := b.Len - 1 // where the batch's last run begins
		for cut > 0 && first.compare(b, cut-1, b, cut) == 0 {
			cut--
		}
		if cut > 0 || (op.rows.Len > 0 && first.compare(&op.rows.Batch, op.rows.Len-1, b, 0) != 0) {
			op.held.view(b, cut, b.Len-cut)
			return op.rows.add(op.run, b, 0, cut)
		}
	}
}
