package function

import (
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// Memory counts the bytes that a running query holds: whatever grows with its
// input, such as sorted rows and hash tables. The count is an estimate, and starts
// from zero for each query. Any goroutine may call its methods.
type Memory struct {
	Limit int64 // or 0 for none; it does not change while a query runs
	used  atomic.Int64
}

// Grow counts more bytes, and fails if the query is then over its limit, or the process has no room.
func (m *Memory) Grow(bytes int) error {
	used := m.used.Add(int64(bytes))
	if m.Limit > 0 && used > m.Limit {
		return pgerr.New(pgerr.OutOfMemory, "out of memory").
			WithDetail("A query may hold at most %d MB.", m.Limit>>20).
			WithHint("Make it keep fewer rows, or start the server with a higher --max-query-memory.")
	}
	const step = 4 * memory.Step
	if used/step == (used-int64(bytes))/step {
		return nil
	}
	return memory.Running().FitGrowth(used) // tables may have left less than the limit
}

// Shrink takes back bytes that Grow has counted.
func (m *Memory) Shrink(bytes int) { m.used.Add(-int64(bytes)) }

// admitValue refuses to make a value of that many bytes unless there is memory for it and for a copy to send.
func admitValue(size int) error {
	if err := checkSize(size); err != nil {
		return err
	}
	if err := memory.Running().FitPiece(int64(size)); err != nil {
		return err
	}
	return memory.Running().Fit(2 * int64(size))
}

// admitGrowth is admitValue for a value that is made piece by piece. It asks only now and then.
func admitGrowth(size, more int) error {
	if err := checkSize(size + more); err != nil || size/memory.Step == (size+more)/memory.Step {
		return err
	}
	const copies = 2 // it is copied when it is whole
	return memory.Running().FitGrowth(copies * int64(size+more))
}

// admitElements refuses to make an array of n elements and size bytes unless there is memory for it.
func admitElements(n, size int) error {
	if err := checkElements(n, size); err != nil {
		return err
	}
	return memory.Running().Fit(types.ElementMemory*int64(n) + 2*int64(size))
}

// admitNextElement is admitElements for an array that has grown by one to n. It asks only now and then.
func admitNextElement(n int) error {
	const step = memory.Step / types.ElementMemory
	if n%step != 0 {
		return checkElements(n, 0)
	}
	return admitElements(n, 0)
}

// An admission is the last size of arguments that a Call had memory for.
type admission struct {
	size int
	at   time.Time
}

// Admit refuses a call on large arguments unless there is memory to work on them. A function
// whose result may be far larger than its arguments must also ask for that itself.
func (c *Call) Admit(args []types.Value) error {
	// Asking takes longer than measuring a point against a prepared shape, so an answer holds for a moment.
	const holds = time.Millisecond
	size := totalSize(args)
	if size < types.LargeSize || (size <= c.admitted.size && time.Since(c.admitted.at) < holds) {
		return nil
	}
	var need int64
	for i, v := range args {
		need += c.Args[i].WorkingMemory(v)
	}
	if c.Result != nil && c.Result.Width == 0 {
		need *= 2
		if err := memory.Running().FitPiece(2 * int64(size)); err != nil {
			return err
		}
	}
	if err := memory.Running().Fit(need); err != nil {
		return err
	}
	c.admitted = admission{size, time.Now()}
	return nil
}

// Used returns the count.
func (m *Memory) Used() int64 { return m.used.Load() }

// Reset sets the count, when another query is to run.
func (m *Memory) Reset(used int64) {
	if m.used.Load() != used {
		m.used.Store(used)
	}
}
