package exec

// memoryStep is how many bytes a goroutine counts at a time. Its first step is
// free, so that a small statement touches no shared counter.
const memoryStep = 256 << 10

// memoryCharge is the memory that one part of an operator has been charged for.
type memoryCharge struct{ bytes int }

// charge accounts for n more bytes, and fails if the statement may not have them.
func (h *memoryCharge) charge(x *run, n int) error {
	h.bytes += n
	if x.spare -= n; x.spare >= -memoryStep {
		return nil
	}
	need := -x.spare
	x.spare, x.granted = 0, x.granted+need
	x.large.Store(true)
	return x.memory.Grow(need)
}

// raiseTo is charge for a buffer that is reused, and now has n bytes.
func (h *memoryCharge) raiseTo(x *run, n int) error {
	if n <= h.bytes {
		return nil
	}
	return h.charge(x, n-h.bytes)
}

// refund lets the goroutine use the bytes for something else.
func (h *memoryCharge) refund(x *run) {
	x.spare += h.bytes
	h.bytes = 0
}

// batchBytes ends a batch early, so that large values, for which no batch is charged, do not pile up.
const batchBytes = 4 << 20

// noteBatchSize notes the size of the values in a batch, so that large ones do not outlast the run.
func (x *run) noteBatchSize(size int) {
	if size >= batchBytes {
		x.large.Store(true)
	}
}
