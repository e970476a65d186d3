package exec

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/planner"
)

// A taskPool does numbered tasks ahead of their reader, on every core. A task is one scan of an
// operator, of which each goroutine has a copy.
//
// It may leave any task undone, and the reader then does that one itself. So a task that fails, gives
// a notice or finds too many rows needs no care here: it ends the round, and shows its effect when,
// and only if, the reader comes to it.
//
// If task 1 divides by zero:
//
//	results   {worker 0, from 0, count 2, done}  {}  {1, 0, 5, done}  {}
//
// The reader takes two rows from worker 0, runs task 1, and raises the error.
type taskPool struct {
	run     *run
	layout  []*ir.Column
	build   func(w *run) taskOperator
	workers []*taskWorker
	results []taskResult
	// taken counts the tasks that have been begun in this round, and stopped ends it.
	taken   atomic.Int64
	stopped atomic.Bool
	// dismissed is set once the workers have proved to need too much memory.
	dismissed bool
}

type taskResult struct {
	worker, from, count int32
	done                bool
}

// A taskOperator is one goroutine's copy of the operator.
type taskOperator struct {
	op    operator
	start func(task int) error // opens it
	// warm, which is needed if the tasks are taken out of order, brings their input into the cache.
	warm func(tasks []uint32)
}

type taskWorker struct {
	taskOperator
	run     *run
	rows    packedRows
	noticed bool
}

// A round may be charged about so much, or a quarter of the statement's limit.
const maxRoundBytes = 32 << 20

// minParallelCost is the least work that is worth waking other cores for.
const minParallelCost planner.Cost = 200_000

func (p *taskPool) budget() int {
	if limit := p.run.memory.Limit; limit > 0 {
		return int(min(maxRoundBytes, 1+limit/4))
	}
	return maxRoundBytes
}

// begin starts a round of n tasks, none of which is done.
func (p *taskPool) begin(n int) {
	p.results = slices.Grow(p.results[:0], n)[:n]
	clear(p.results)
	for _, w := range p.workers {
		w.rows.reset(w.run, 0)
	}
}

// isWorthwhile reports whether the round, in which a task costs so much, should be run.
func (p *taskPool) isWorthwhile(cost planner.Cost) bool {
	n := len(p.results)
	return !p.run.isTaskWorker && !p.dismissed && n > 1 && cost*planner.Cost(n) >= minParallelCost
}

// do runs the round. order lists the tasks as they are best taken, or is nil.
func (p *taskPool) do(order []uint32) {
	cores := min(planner.Cores(), len(p.results))
	for len(p.workers) < cores {
		w := &taskWorker{run: p.run.fork(), rows: newPackedRows(p.layout)}
		w.run.isTaskWorker = true
		w.taskOperator = p.build(w.run)
		p.workers = append(p.workers, w)
	}
	p.taken.Store(0)
	p.stopped.Store(false)
	var running sync.WaitGroup
	for number := cores - 1; number >= 0; number-- {
		w := p.workers[number]
		p.run.refreshFork(w.run)
		w.noticed, w.run.env.Format.Notice = false, func(string) { w.noticed = true }
		if number > 0 {
			running.Go(func() { p.work(number, cores, order) })
		}
	}
	p.work(0, cores, order)
	running.Wait()
	p.dismissIfLarge()
}

// dismissIfLarge ends the pool's work if its copies of the operator hold more than half of the
// statement's memory. So a statement that fits on one core is not refused for running on several.
func (p *taskPool) dismissIfLarge() {
	held := 0
	for _, w := range p.workers {
		held += w.run.granted
	}
	memory := p.run.memory
	if memory.Limit == 0 || int64(held) <= memory.Limit/2 {
		return
	}
	for _, w := range p.workers {
		w.run.release()
		w.run.releases, w.run.workers, w.run.scans = nil, nil, nil // they keep its operators alive
	}
	memory.Shrink(held)
	p.workers, p.dismissed = nil, true
	clear(p.results)
}

// work runs blocks of tasks on one worker, until none are left.
func (p *taskPool) work(number, cores int, order []uint32) {
	var fault error
	defer func() {
		if fault != nil {
			p.stopped.Store(true)
		}
	}()
	defer pgerr.Recover(&fault)
	const blocksPerCore, maxBlock = 32, 128
	w, n, budget := p.workers[number], len(p.results), p.budget()/cores
	block := min(n/(blocksPerCore*cores)+1, maxBlock)
	for fault == nil {
		end := int(p.taken.Add(int64(block)))
		if end-block >= n {
			return
		}
		if order != nil {
			w.warm(order[end-block : min(end, n)])
		}
		for turn := end - block; turn < min(end, n); turn++ {
			task, from := turn, w.rows.len
			if order != nil {
				task = int(order[turn])
			}
			if p.stopped.Load() || !w.complete(task, budget) {
				p.stopped.Store(true)
				return
			}
			p.results[task] = taskResult{int32(number), int32(from), int32(w.rows.len - from), true}
		}
		fault = w.run.poll()
	}
}

// complete adds the rows of a task to w.rows, and reports whether they can stand for it.
func (w *taskWorker) complete(task, budget int) bool {
	if w.run.env.Context.Err() != nil || w.start(task) != nil {
		return false
	}
	for w.rows.bytes <= budget {
		b, err := w.op.next(batchSize)
		if b == nil {
			return err == nil && !w.noticed
		}
		if w.rows.add(w.run, b) != nil {
			return false
		}
	}
	return false
}

// bytesPerTask returns about how much each task of the round was charged, or 0 if none was run.
func (p *taskPool) bytesPerTask() int {
	bytes, done := 0, 0
	for _, w := range p.workers {
		bytes += w.rows.bytes
	}
	for _, r := range p.results {
		if r.done {
			done++
		}
	}
	return bytes / max(done, 1)
}

// column returns one of those in which a task's rows are.
func (p *taskPool) column(r taskResult, at int) *packedColumn {
	return &p.workers[r.worker].rows.cols[at]
}
