package sql

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// citextOperator resolves an operator with an operand of citext, or returns nil if it has none.
// As in PostgreSQL, the extension's operators are found only in its schema: off the path, = heeds case.
func (b *binder) citextOperator(op ir.Name, left, right *types.Type, at int32) *function.Match {
	operands := []*types.Type{left, right}
	i := slices.IndexFunc(operands, func(t *types.Type) bool {
		return t != nil && t.Kind == types.Citext && t.Elem == nil
	})
	if i < 0 {
		return nil
	}
	home, sought := b.catalog.TypeSchema(operands[i]), op.Schema
	switch {
	case sought == home:
		sought = ""
	case sought == "" && home != catalog.SystemSchema && !slices.Contains(b.path, home):
		sought = catalog.SystemSchema
	}
	m, err := function.ResolveOperator(sought, op.Name, left, right)
	check(at, err)
	isCitexts := slices.Contains(function.OverloadsOf(operands[i]), m.Func)
	refuse(!isCitexts && op.Schema != "" && op.Schema != catalog.SystemSchema, at, "this operator of citext")
	return m
}
