package exec

import (
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// A chunk has at most so many probes, and is charged at most about so much for them and their results.
const (
	maxChunkProbes = 1 << 17
	maxChunkBytes  = 32 << 20
)

// probeJoin is the KNN join: an Apply whose right side is a bounded search. It
// takes a chunk of left rows, has its probers search for them, and gives the
// results in the order of the left rows.
type probeJoin struct {
	pairing
	probers
	left     operator
	k        scalar
	quota    quota
	ended    bool
	size     int // of the last chunk
	probe    int // the next to give
	consumed int // of its results
	pieces   []piece
	touched  byte // what has been read ahead, so that the compiler keeps the reads
}

// piece is consecutive rows of the output: some results of one probe, or with a
// count of 0, the probe alone.
type piece struct {
	span
	probe int32
}

func (x *run) newProbeJoin(n *planner.Apply) operator {
	return &probeJoin{
		pairing: newPairing(n.Cols, n.Left, n.Right),
		probers: probers{run: x, node: n, probes: newBuffer(len(n.Left.Base().Cols))},
		left:    x.build(n.Left), k: x.compile(n.Probe.Spec.K, nil), quota: x.newQuota(n.Probe.Quota),
	}
}

func (op *probeJoin) open() error {
	op.ended, op.size, op.probe, op.consumed = false, 0, 0, 0
	op.probes.reset(op.run)
	return op.left.open()
}

func (op *probeJoin) next(want int) (*Batch, error) {
	op.out.Len = 0
	for op.out.Len == 0 && (op.probe < op.probes.Len || !op.ended) {
		if op.probe == op.probes.Len {
			if err := op.nextChunk(want); err != nil {
				return nil, err
			}
		}
		rows, err := op.cut(want)
		if err == nil {
			err = op.run.poll()
		}
		if err != nil {
			return nil, err
		}
		op.fill(rows)
	}
	return op.out.orNil(), nil
}

// nextChunk searches for the next probes. Chunks start small and grow, as the reader may stop early.
func (op *probeJoin) nextChunk(want int) error {
	// A fault in these is the search's to raise, if it ever runs.
	k, _ := evalK(op.k, unbounded)
	total, _ := op.quota.total()
	perProbe, budget := max(min(k, total, maxChunkBytes), 1), op.budget()
	probeBytes := valueBytes*len(op.probes.Cols) + perProbe*packedBytes(op.node.Right.Base().Cols)
	probeBytes = max(probeBytes, op.charged()/max(op.probes.Len, 1)) // the last chunk shows the size of the strings
	op.size = max(min(max(16*op.size, want/perProbe), maxChunkProbes, budget/probeBytes), 1)
	op.probes.reset(op.run)
	for op.probe = 0; op.probes.Len < op.size && op.probes.memoryCharge.bytes < budget; {
		b, err := op.left.next(min(op.size-op.probes.Len, batchSize))
		if b != nil {
			err = op.probes.add(op.run, b, 0, b.Len)
		}
		if err != nil {
			return err
		}
		if op.ended = b == nil; op.ended {
			break
		}
	}
	op.search()
	return nil
}

// cut sets the pieces of up to want more rows, and returns how many they have.
func (op *probeJoin) cut(want int) (rows int, err error) {
	op.pieces = op.pieces[:0]
	for rows < want && op.probe < op.probes.Len {
		if err := op.failed(op.probe); err != nil && rows == 0 {
			return 0, err
		} else if err != nil {
			break
		}
		all := op.resultsOf(op.probe)
		if all.count > 1 && op.node.Kind == ir.SingleJoin {
			return 0, errSecondRow()
		}
		n := min(want-rows, int(all.count)-op.consumed)
		if n > 0 || keepsLeft(op.node.Kind) {
			op.pieces = append(op.pieces, piece{span{all.prober, all.from + int32(op.consumed), int32(n)}, int32(op.probe)})
			rows += max(n, 1)
		}
		if op.consumed += n; op.consumed == int(all.count) {
			op.probe, op.consumed = op.probe+1, 0
		}
	}
	return rows, nil
}

// fill makes the output of the pieces, a column at a time.
func (op *probeJoin) fill(rows int) {
	op.out.resize(rows)
	for c, dst := range op.out.Cols {
		left, right := op.pairing.left[c], op.right[c]
		// The pieces lie far apart. In this loop their cache misses overlap.
		for _, p := range op.pieces {
			if right >= 0 && p.count > 0 {
				col := &op.all[p.prober].rows.cols[right]
				op.touched += col.touch(int(p.from)) + col.touch(int(p.from+p.count-1))
			}
		}
		for _, p := range op.pieces {
			part := dst[:max(p.count, 1)]
			dst = dst[len(part):]
			if right >= 0 && p.count > 0 {
				op.all[p.prober].rows.cols[right].read(part, int(p.from))
				continue
			}
			var v types.Value
			if left >= 0 {
				v = op.probes.Cols[left][p.probe]
			}
			for i := range part {
				part[i] = v
			}
		}
	}
}
