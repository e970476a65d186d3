package session

import (
	"math"
	"time"
	"unsafe"

	"github.com/pgknn/pgknn/exec"
	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// all is a count that stands for every row.
const all = math.MaxInt64

// batch is some rows, as columns.
type batch struct {
	cols [][]types.Value
	len  int
}

func textColumn(lines ...string) batch {
	return batch{[][]types.Value{engine.TextColumn(lines...)}, len(lines)}
}

func (b *batch) append(cols [][]types.Value, from, to int) {
	if b.cols == nil {
		b.cols = make([][]types.Value, len(cols))
	}
	for i, col := range cols {
		b.cols[i] = append(b.cols[i], col[from:to]...)
	}
	b.len += to - from
}

// sizeOf estimates the bytes that some rows take.
func sizeOf(cols [][]types.Value, from, to int) (size int) {
	for _, col := range cols {
		for _, v := range col[from:to] {
			size += int(unsafe.Sizeof(v)) + len(v.Str())
		}
	}
	return size
}

// rows is a place in a result. The rows come from a plan as they are asked for,
// or are stored whole in batch.
type rows struct {
	batch batch
	next  int // the row of batch to give next
	// position is the number of the row last given, or one more than the last
	// row's once the end has been met. It is 0 before the first.
	position int64
	ended    bool

	// The rest is unset for stored rows.
	plan     *planner.Plan
	snap     *storage.Snapshot
	params   []types.Value
	now      time.Time        // of the transaction, which a held cursor outlives
	runner   engine.Runner    // unset once it has ended
	txn      *storage.Session // if it writes
	launched bool             // the runner has been started
	memory   int64            // what it has counted in Env.Memory
	affected int64
}

// open plans a query, which starts at its first read. A write is run to its end, so that it is
// all done however few rows are read. If c is not nil, q is its statement.
func (s *Session) open(r *rows, c *compiled, q *ir.Query, snap *storage.Snapshot, params []types.Value, writes bool) error {
	var binding *engine.Binding
	if c != nil {
		binding = &c.Binding
	}
	s.worker.Strategy = s.settings.current.strategy
	plan, err := s.worker.Plan(binding, q, snap, params)
	if err != nil {
		return err
	}
	*r = rows{plan: plan, snap: snap, params: params, now: s.env.Format.Now, runner: s.worker.TakeRunner(plan)}
	if !writes {
		return nil
	}
	r.txn = s.store
	return s.storeRows(r)
}

// read returns up to limit rows, which is more than 0, as cols[…][from:to]. It
// returns none only at the end.
func (s *Session) read(r *rows, limit int64) (cols [][]types.Value, from, to int, err error) {
	for r.next == r.batch.len {
		if r.runner.Runner == nil {
			if !r.ended {
				r.ended = true
				r.position++
			}
			return nil, 0, 0, nil
		}
		if err := s.pull(r, limit); err != nil {
			return nil, 0, 0, err
		}
	}
	from, n := r.next, min(limit, int64(r.batch.len-r.next))
	r.next += int(n)
	r.position += n
	return r.batch.cols, from, r.next, nil
}

// pull takes the runner's next batch, or lets the runner go at its end.
func (s *Session) pull(r *rows, limit int64) error {
	if err := s.env.Context.Err(); err != nil {
		return err
	}
	env := &s.env
	catalog, now := env.Catalog, env.Format.Now
	env.Catalog, env.Format.Now = r.snap.Catalog(), r.now
	env.Memory.Reset(r.memory)
	b, err := r.nextBatch(limit)
	env.Catalog, env.Format.Now, r.memory = catalog, now, env.Memory.Used()
	s.sendNotices()
	switch {
	case err != nil:
		return err
	case b == nil:
		r.affected = r.runner.Affected()
		s.stop(r, true)
	default:
		r.batch, r.next = batch{b.Cols, b.Len}, 0
	}
	return nil
}

func (r *rows) nextBatch(limit int64) (*exec.Batch, error) {
	if !r.launched {
		r.launched = true
		if err := r.runner.Start(r.snap, r.txn, r.params); err != nil {
			return nil, err
		}
	}
	return r.runner.Next(limit)
}

// stop lets go of the runner, if there is one. One that has failed is not kept.
func (s *Session) stop(r *rows, keep bool) {
	if r.runner.Runner == nil {
		return
	}
	stopped := r.runner
	r.runner, r.launched, r.memory, r.batch, r.next = engine.Runner{}, false, 0, batch{}, 0
	stopped.Stop()
	if keep {
		s.worker.KeepRunner(stopped)
	}
}

// drain passes up to limit rows to use, which may be nil, and returns how many there were.
func (s *Session) drain(r *rows, limit int64, use func(cols [][]types.Value, from, to int) error) (n int64, err error) {
	for n < limit {
		cols, from, to, err := s.read(r, limit-n)
		if err == nil && to > from && use != nil {
			err = use(cols, from, to)
		}
		if err != nil || to == from {
			return n, err
		}
		n += int64(to - from)
	}
	return n, nil
}

// storeRows reads all the rows of a result that has just been started, and keeps them.
func (s *Session) storeRows(r *rows) error {
	var whole batch
	_, err := s.drain(r, all, func(cols [][]types.Value, from, to int) error {
		whole.append(cols, from, to)
		err := s.env.Memory.Grow(sizeOf(cols, from, to))
		r.memory = s.env.Memory.Used()
		return err
	})
	if err == nil {
		*r = rows{batch: whole, affected: r.affected}
	}
	return err
}

// rewind goes to before the first row. A plan is run again, on the same snapshot.
func (s *Session) rewind(r *rows) {
	if r.plan == nil || r.position == 0 {
		r.seek(0)
		return
	}
	s.stop(r, true)
	r.position, r.ended, r.runner = 0, false, s.worker.TakeRunner(r.plan)
}

// seek goes to a position in stored rows.
func (r *rows) seek(position int64) {
	n := int64(r.batch.len)
	r.position = max(0, min(position, n+1))
	r.next, r.ended = int(min(r.position, n)), r.position > n
}
