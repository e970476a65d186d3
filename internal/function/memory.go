package function

import (
	"sync/atomic"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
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
	return memory.Running().Fit(2 * int64(size))
}

// Used returns the count.
func (m *Memory) Used() int64 { return m.used.Load() }

// Reset sets the count, when another query is to run.
func (m *Memory) Reset(used int64) {
	if m.used.Load() != used {
		m.used.Store(used)
	}
}
