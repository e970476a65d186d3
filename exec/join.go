package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// pairing makes the rows of a join from those of its two sides.
type pairing struct {
	// left and right have, for each column, its place on that side or -1.
	left, right []int
	out         Batch
}

func newPairing(cols []*ir.Column, left, right planner.Node) pairing {
	p := pairing{positions(left.Base().Cols, cols), positions(right.Base().Cols, cols), newBatch(len(cols))}
	for i, at := range p.left {
		if at >= 0 {
			p.right[i] = -1
		}
	}
	return p
}

// add pairs row i of left with n rows of right from j on. A nil side is all NULL.
func (p *pairing) add(left *Batch, i int, right *Batch, j, n int) {
	at := p.out.Len
	p.out.resize(at + n)
	for c, col := range p.out.Cols {
		dst := col[at : at+n]
		var v types.Value
		if from := p.right[c]; from >= 0 && right != nil {
			copy(dst, right.Cols[from][j:])
			continue
		} else if from := p.left[c]; from >= 0 && left != nil {
			v = left.Cols[from][i]
		}
		for k := range dst {
			dst[k] = v
		}
	}
}

// keepsLeft reports whether a join gives the left rows that match nothing.
func keepsLeft(kind ir.JoinKind) bool { return kind != ir.InnerJoin }

// joinKey evaluates one side's keys.
type joinKey struct {
	exprs []scalar
	types []*types.Type
	bytes []byte
}

func (x *run) newJoinKey(exprs []ir.Expr, layout []*ir.Column) joinKey {
	return joinKey{exprs: x.compileAll(exprs, layout), types: newCall(x, exprs, nil).Args}
}

// eval sets k.bytes, and reports false if a key is NULL and so equals nothing.
func (k *joinKey) eval(b *Batch, row int) (bool, error) {
	k.bytes = k.bytes[:0]
	for i, s := range k.exprs {
		v, err := s(b, row)
		if err != nil || v.IsNull() {
			return false, err
		}
		k.bytes = appendKey(k.bytes, k.types[i], v)
	}
	return true, nil
}

// none ends a chain of rows.
const none = -1

// hashJoin keeps the right side's rows, and chains those that share a key.
// If their keys are x, y, x and x:
//
//	keys    x is 0, y is 1
//	heads   0  1
//	links   2  none  3  none
//
// A left row with the key x meets rows 0, 2 and 3.
type hashJoin struct {
	pairing
	run               *run
	kind              ir.JoinKind
	leftRows          rowReader
	rightOp           operator
	leftKey, rightKey joinKey
	// conds read the right row from the batch, and the left from the slots.
	conds []scalar
	bind  binding

	kept   bool
	hashed uint64 // the run in which the next fields were set
	rows   buffer
	keys   keySet
	heads  []int32 // for each key, its first row
	links  []int32 // for each row, the next with its key
	used   []bool  // for each row of a FULL JOIN, whether it has matched

	probing  bool // a left row is current
	match    int32
	matched  bool
	leftover int // the next row to look at, once the left has ended
}

func (x *run) newHashJoin(n *planner.HashJoin) operator {
	left, right := n.Left.Base().Cols, n.Right.Base().Cols
	return &hashJoin{
		pairing: newPairing(n.Cols, n.Left, n.Right), run: x, kind: n.Kind, kept: n.Kept,
		leftRows: rowReader{input: x.build(n.Left)}, rightOp: x.build(n.Right),
		leftKey: x.newJoinKey(n.LeftKeys, left), rightKey: x.newJoinKey(n.RightKeys, right),
		conds: x.compileAll(n.Conds, right), bind: newBinding(left, ir.Uses(n.Conds...).Columns),
		rows: newBuffer(len(right)),
	}
}

func (op *hashJoin) open() error {
	if !op.kept || op.hashed != op.run.serial {
		if err := op.hashRight(); err != nil {
			return err
		}
		op.hashed = op.run.serial
	}
	op.probing, op.leftover = false, 0
	if op.kind == ir.FullJoin {
		op.used = make([]bool, op.rows.Len)
	}
	if op.rows.Len == 0 && op.kind == ir.InnerJoin {
		op.leftRows.batch, op.leftRows.ended = nil, true
		return nil
	}
	return op.leftRows.open()
}

func (op *hashJoin) hashRight() error {
	op.keys.reset(op.run)
	if err := op.rows.fill(op.run, op.rightOp); err != nil {
		return err
	}
	n := op.rows.Len
	op.heads, op.links = op.heads[:0], slices.Grow(op.links[:0], n)[:n]
	for row := n - 1; row >= 0; row-- { // so that each chain is in the order of the rows
		if err := op.insert(row); err != nil {
			return err
		}
	}
	return nil
}

func (op *hashJoin) insert(row int) error {
	ok, err := op.rightKey.eval(&op.rows.Batch, row)
	if !ok {
		return err
	}
	key, added, err := op.keys.number(op.run, op.rightKey.bytes)
	if added {
		op.heads = append(op.heads, none)
	}
	op.links[row], op.heads[key] = op.heads[key], int32(row)
	if err == nil && row%batchSize == batchSize-1 {
		return op.run.poll()
	}
	return err
}

func (op *hashJoin) next(want int) (*Batch, error) {
	op.out.Len = 0
	size := 0 // of the left side's strings that out keeps alive
	for op.out.Len < want && size < batchBytes {
		if !op.probing {
			if err := op.startRow(want - op.out.Len); err != nil {
				return nil, err
			}
			if !op.probing {
				op.addLeftovers(want)
				break
			}
		}
		had := op.out.Len
		if err := op.probe(want); err != nil {
			return nil, err
		}
		if op.out.Len > had {
			size += op.leftRows.size()
		}
	}
	op.run.noteBatchSize(size)
	if err := op.run.poll(); err != nil {
		return nil, err
	}
	return op.out.orNil(), nil
}

func (op *hashJoin) startRow(want int) (err error) {
	if op.probing, err = op.leftRows.advance(want); !op.probing {
		return err
	}
	op.match, op.matched = none, false
	ok, err := op.leftKey.eval(op.leftRows.batch, op.leftRows.row)
	if key, found := op.keys.find(op.leftKey.bytes); ok && found {
		op.match = op.heads[key]
	}
	return err
}

// probe pairs the current left row, until the output is full.
func (op *hashJoin) probe(want int) error {
	left, row := op.leftRows.batch, op.leftRows.row
	op.bind.set(op.run, left, row)
	for tried := 1; op.match != none; op.match, tried = op.links[op.match], tried+1 {
		if op.out.Len == want {
			return nil
		}
		ok, err := allTrue(op.conds, &op.rows.Batch, int(op.match))
		if err == nil && tried%slowRows == 0 {
			err = op.run.poll()
		}
		switch {
		case err != nil:
			return err
		case !ok:
			continue
		case op.kind == ir.SingleJoin && op.matched:
			return errSecondRow()
		case op.kind == ir.FullJoin:
			op.used[op.match] = true
		}
		op.matched = true
		op.add(left, row, &op.rows.Batch, int(op.match), 1)
	}
	op.probing = false
	if !op.matched && keepsLeft(op.kind) {
		op.add(left, row, nil, 0, 1)
	}
	return nil
}

func (op *hashJoin) addLeftovers(want int) {
	for ; op.leftover < len(op.used) && op.out.Len < want; op.leftover++ {
		if !op.used[op.leftover] {
			op.add(nil, 0, &op.rows.Batch, op.leftover, 1)
		}
	}
}
