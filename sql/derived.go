package sql

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// A derivation gives a column from its relation's key. A reference to the column is that call, so
// it is made only for the rows that are left after the joins.
type derivation struct {
	function *function.Func
	key      *attribute
}

// derived returns the rows of a relation that has Derived columns. For what takes columns as they
// are, such as COPY and USING, they are also computed above the scan.
func (b *binder) derived(r *catalog.Relation, alias string) (ir.Rel, []*attribute) {
	const cost = 100_000 // so that other conditions are tested first
	scan, attributes := b.scan(r, alias)
	key, extend := scan.Cols[0], &ir.Extend{Input: scan}
	for i, column := range scan.Cols {
		derive := r.Derived[column.Name]
		if derive == nil {
			continue
		}
		f := &function.Func{Name: column.Name, Args: []*types.Type{key.T}, Result: column.T, Volatility: function.Stable, Cost: cost}
		f.Eval = func(c *function.Call, args []types.Value) (types.Value, error) { return derive(c.Env.Context, args[0]) }
		extend.Cols, extend.Exprs = append(extend.Cols, column), append(extend.Exprs, call(f, column.T, key))
		attributes[i].derivation = &derivation{f, attributes[0]}
		scan.Cols[i] = b.newColumn(column.Name, column.T)
	}
	return extend, attributes
}
