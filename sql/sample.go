package sql

import (
	"math"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

// sampledItem binds a table with TABLESAMPLE. There are no pages, so SYSTEM too draws each row by itself.
func (b *binder) sampledItem(n *pg.RangeTableSample) (ir.Rel, *item) {
	refuse(b.namespace != nil, n.Location, "TABLESAMPLE in a gateway's own engine")
	method := lastWord(n.Method)
	if method != "bernoulli" && method != "system" {
		failf(n.Location, pgerr.UndefinedObject, "tablesample method %s does not exist", method)
	}
	if len(n.Args) != 1 {
		failf(n.Location, pgerr.InvalidTablesampleArgument,
			"tablesample method %s requires 1 argument, not %d", method, len(n.Args))
	}
	rel, it := b.namedItem(n.Relation.GetRangeVar())
	refuse(it.scan == nil, locate(n.Relation), "TABLESAMPLE of anything but a table")

	b.level.clause = functionClause
	percent := b.argument("TABLESAMPLE", n.Args[0], types.Float4)
	var seed ir.Expr
	if n.Repeatable != nil {
		seed = b.argument("REPEATABLE", n.Repeatable, types.Float8)
	} else {
		seed = b.builtIn("random", nowhere)
	}
	address := it.systemColumn("ctid").column
	return &ir.Filter{Input: rel, Cond: call(inSample, types.Bool, address, b.once(percent), b.once(seed))}, it
}

// once returns an expression as a subquery, so that all rows see one value of it.
func (b *binder) once(e ir.Expr) ir.Expr {
	var p projection
	value := b.project(b.level, &p, "", e)
	return &ir.Subquery{Kind: ir.Scalar, Rel: p.over(oneRow()), Value: value, T: e.Type()}
}

// inSample tells from a row's address, a percentage and a seed whether the row is drawn.
var inSample = &function.Func{
	Name: "in_sample", Args: []*types.Type{types.TID, types.Float4, types.Float8}, Result: types.Bool, CallOnNull: true,
	Eval: func(_ *function.Call, a []types.Value) (types.Value, error) {
		address, percent, seed := a[0], a[1], a[2]
		switch {
		case percent.IsNull():
			return types.Null, pgerr.New(pgerr.InvalidTablesampleArgument, "TABLESAMPLE parameter cannot be null")
		case seed.IsNull():
			return types.Null, pgerr.New(pgerr.InvalidTablesampleRepeat, "TABLESAMPLE REPEATABLE parameter cannot be null")
		case !(percent.Float() >= 0 && percent.Float() <= 100):
			return types.Null, pgerr.New(pgerr.InvalidTablesampleArgument, "sample percentage must be between 0 and 100")
		}
		row := uint64(uint32(address.Int()))
		drawn := scramble(scramble(math.Float64bits(seed.Float())) + row*weylStep)
		const floatBits = 53
		uniform := float64(drawn>>(64-floatBits)) / (1 << floatBits)
		return types.NewBool(100*uniform < percent.Float()), nil
	},
}

// weylStep and scramble are SplitMix64 (Steele, Lea and Flood 2014), which can give any of its outputs directly.
const weylStep = 0x9e3779b97f4a7c15

func scramble(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}
