package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// coordinates lets a projection of a table take ST_X and ST_Y of a column straight from
// storage, which keeps points as two numbers. If nothing else reads it, no value is made of them.
type coordinates struct {
	column   *ir.Column
	position int // in the table
	// points has those of the scan's last batch, or none unless they were all plain.
	points [][2]float64
	rest   fetcher // what the scan must then still fetch
}

// axisColumn returns the column of which e is the x or the y, or nil.
func axisColumn(e ir.Expr) *ir.Column {
	call, ok := e.(*ir.Call)
	if !ok || call.Func.Axis == 0 {
		return nil
	}
	column, _ := call.Args[0].(*ir.Column)
	return column
}

// coordinatesFor sets up the scan beneath a projection, which has been built. It returns nil if there is no use for it.
func (x *run) coordinatesFor(n *planner.Project) *coordinates {
	input, ok := n.Input.(*planner.Scan)
	if !ok || !input.From.Stored() {
		return nil
	}
	c := &coordinates{}
	var read ir.ColumnSet // in any other way
	m := ir.Mapper{Rel: func(r ir.Rel) ir.Rel { return r }}
	m.Expr = func(e ir.Expr) ir.Expr {
		column := axisColumn(e)
		if c.column == nil && slices.Contains(input.Cols, column) {
			c.column = column
		}
		switch e.(type) {
		case *ir.Column, *ir.Subquery:
			read = read.Union(ir.Uses(e).Columns)
		default:
			if column == nil || column != c.column {
				m.Operands(e)
			}
		}
		return e
	}
	for _, e := range n.Exprs {
		m.Expr(e)
	}
	if c.column == nil {
		return nil
	}
	scan := x.scans[input]
	scan.coordinates, c.position = c, slices.Index(input.From.Cols, c.column)
	for _, fetched := range scan.fetch {
		if fetched.from != c.position || read.Has(c.column) {
			c.rest = append(c.rest, fetched)
		}
	}
	return c
}

// read takes the points of a scan's next rows, and returns what else is to be fetched.
func (c *coordinates) read(op *scan, ids []rowID) fetcher {
	c.points = slices.Grow(c.points[:0], len(ids))[:len(ids)]
	if _, ok := op.table.Points(c.position, ids, c.points); ok {
		return c.rest
	}
	c.points = c.points[:0]
	return op.fetch
}

// axis returns the scalar of x (axis 0) or y, given the one that works on values.
func (c *coordinates) axis(axis int, ofValue scalar) scalar {
	return func(b *Batch, row int) (types.Value, error) {
		if row < len(c.points) {
			return types.NewFloat(c.points[row][axis]), nil
		}
		return ofValue(b, row)
	}
}
