package exec

import (
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/planner"
)

// cte computes a CTE's rows as far as they are read, and keeps them.
type cte struct {
	run        *run
	body, step operator
	input      operator
	writes     bool
	kept       bool
	started    uint64 // the run that rows are of
	distinct   bool
	keyer      keyer
	seen       keySet
	rows       buffer
	// current gives the next rows. It is nil before the first, and at the end.
	current operator
	ended   bool
	// from and to delimit the rows of the last whole round.
	from, to int
}

func (x *run) newWith(n *planner.With) operator {
	cols := n.Body.Base().Cols
	c := &cte{run: x, rows: newBuffer(len(cols)), writes: n.Writes, kept: n.Kept}
	if x.ctes == nil {
		x.ctes = map[*ir.CTE]*cte{}
	}
	x.ctes[n.CTE] = c
	c.body = x.build(n.Body)
	if n.Step != nil {
		c.step, c.distinct = x.build(n.Step), !n.CTE.All
		c.keyer = x.newKeyer(cols, cols)
		for i := range c.keyer.at {
			c.keyer.at[i] = i // the body may give one column twice
		}
	}
	c.input = x.build(n.Input)
	return c
}

func (c *cte) open() error {
	if !c.kept || c.started != c.run.serial {
		c.rows.reset(c.run)
		c.seen.reset(c.run)
		c.started, c.current, c.ended, c.from, c.to = c.run.serial, nil, false, 0, 0
	}
	for c.writes && !c.ended {
		if err := c.grow(batchSize); err != nil {
			return err
		}
	}
	return c.input.open()
}

func (c *cte) next(want int) (*Batch, error) { return c.input.next(want) }

// grow does some work towards want more rows.
func (c *cte) grow(want int) error {
	if c.current == nil {
		c.current = c.body
		return c.body.open()
	}
	b, err := c.current.next(want)
	switch {
	case err != nil:
		return err
	case b != nil:
		return c.add(b)
	case c.step == nil || c.to == c.rows.Len:
		c.ended = true
		return nil
	}
	c.current, c.from, c.to = c.step, c.to, c.rows.Len
	if err := c.run.poll(); err != nil {
		return err
	}
	return c.step.open()
}

func (c *cte) add(b *Batch) error {
	if !c.distinct {
		return c.rows.add(c.run, b, 0, b.Len)
	}
	for row := range b.Len {
		_, added, err := c.seen.number(c.run, c.keyer.key(b, row))
		if added && err == nil {
			err = c.rows.add(c.run, b, row, 1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type cteScan struct {
	cte     *cte
	working bool
	at      int
	out     Batch
}

func (x *run) newCTEScan(n *planner.CTEScan) operator {
	return &cteScan{cte: x.ctes[n.CTE], working: n.Working, out: newBatch(len(n.Cols))}
}

func (op *cteScan) open() error {
	op.at = 0
	if op.working {
		op.at = op.cte.from
	}
	return nil
}

func (op *cteScan) next(want int) (*Batch, error) {
	c := op.cte
	end := c.to
	if !op.working {
		for op.at == c.rows.Len && !c.ended {
			if err := c.grow(want); err != nil {
				return nil, err
			}
		}
		end = c.rows.Len
	}
	n := min(want, end-op.at)
	op.at += n
	if err := c.run.poll(); err != nil {
		return nil, err
	}
	return op.out.view(&c.rows.Batch, op.at-n, n).orNil(), nil
}
