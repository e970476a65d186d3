package exec

import "github.com/pgknn/pgknn/planner"

// shareRows is how many ids one task of a parallel scan covers: a whole number of batches.
const shareRows = 4 * batchSize

// A share is the ids that a sequential scan is confined to. The zero share is all.
type share struct{ from, to rowID }

// gather runs its input for one share of a table after another, on every core, and gives the rows
// in the table's order. So a sum of floats above it has the same bits on any number of cores.
type gather struct {
	run  *run
	node *planner.Gather
	pool taskPool
	// shares has those of this round. The rows from rest on are left for later ones.
	shares         []share
	rest           rowID
	first          [1]rowID // for nextRound
	task, consumed int
	out            Batch
	// serial runs the shares that the pool has left undone.
	serial   taskOperator
	isSerial bool // it is at work
}

func (x *run) newGather(n *planner.Gather) operator {
	op := &gather{run: x, node: n, out: newBatch(len(n.Cols))}
	op.pool.run, op.pool.layout, op.pool.build = x, n.Cols, op.buildInput
	op.serial = op.buildInput(x)
	return op
}

func (op *gather) buildInput(x *run) taskOperator {
	input := x.build(op.node.Input)
	scan := x.scans[op.node.Scan]
	return taskOperator{op: input, start: func(task int) error {
		scan.share = op.shares[task]
		return input.open()
	}}
}

func (op *gather) open() error {
	op.shares, op.rest, op.task, op.consumed, op.isSerial = op.shares[:0], 0, 0, 0, false
	op.pool.begin(0)
	return nil
}

func (op *gather) next(want int) (*Batch, error) {
	for {
		if err := op.run.poll(); err != nil {
			return nil, err
		}
		if op.isSerial {
			b, err := op.serial.op.next(want)
			if b != nil || err != nil {
				return b, err
			}
			op.isSerial, op.task = false, op.task+1
		}
		if op.task == len(op.shares) {
			if err := op.nextRound(); err != nil || len(op.shares) == 0 {
				return nil, err
			}
		}
		r := op.pool.results[op.task]
		if !r.done {
			op.isSerial = true
			if err := op.serial.start(op.task); err != nil {
				return nil, err
			}
		} else if b := op.give(r, want); b != nil {
			return b, nil
		}
	}
}

// nextRound starts on the next shares. Rounds grow, as the reader may stop early, while their rows fit the cache.
func (op *gather) nextRound() error {
	table, err := op.run.table(op.node.Scan.From.Table)
	if err != nil {
		return err
	}
	const cachedBytes, growth = 4 << 20, 4
	fitting := min(op.pool.budget()/2, cachedBytes*planner.Cores()) / (op.pool.bytesPerTask() + 1)
	size := max(min(growth*op.task, fitting), planner.Cores())
	op.shares, op.task = op.shares[:0], 0
	for len(op.shares) < size {
		// Deleted rows are passed over here, once, as a scan reads on until it finds a row.
		first, _ := table.Scan(op.rest, op.first[:])
		if len(first) == 0 {
			break
		}
		from := first[0] / shareRows * shareRows
		op.rest = from + min(shareRows, ^from)
		op.shares = append(op.shares, share{from, op.rest})
	}
	op.pool.begin(len(op.shares))
	if op.pool.isWorthwhile(minParallelCost) {
		op.pool.do(nil)
	}
	return nil
}

// give returns the next rows of a share that is done, or nil if it has none.
func (op *gather) give(r taskResult, want int) *Batch {
	n := min(want, int(r.count)-op.consumed)
	op.out.resize(n)
	for c, col := range op.out.Cols {
		op.pool.column(r, c).read(col[:n], int(r.from)+op.consumed)
	}
	op.consumed += n
	if op.consumed == int(r.count) {
		op.task, op.consumed = op.task+1, 0
	}
	return op.out.orNil()
}
