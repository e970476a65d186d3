package sql

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// A RowLocker is a function.Session that can run FOR UPDATE and FOR SHARE.
type RowLocker interface {
	// LockRow fails if another transaction has changed the row since the snapshot.
	LockRow(table, row uint32) error
}

// lockRow is true for every row that it does not fail on. A row that an outer join made up has no address.
var lockRow = &function.Func{
	Name: "lock_row", Args: []*types.Type{types.TID, types.OID}, Result: types.Bool,
	Volatility: function.Volatile, CallOnNull: true,
	Eval: func(c *function.Call, a []types.Value) (types.Value, error) {
		if a[0].IsNull() {
			return types.NewBool(true), nil
		}
		return types.NewBool(true), c.Env.Session.(RowLocker).LockRow(uint32(a[1].Int()), uint32(a[0].Int()))
	},
}

// lockRows has each row of rel lock the rows that it was made from, in the FROM
// items that the clauses name. An item that is not a plain table has no addresses
// to give, and then the statement relies on the whole snapshot.
func (b *binder) lockRows(rel ir.Rel, clauses []*pg.Node) ir.Rel {
	var locks []ir.Expr
	for _, v := range b.level.scope {
		isNamed := func(n *pg.Node) bool { return n.GetRangeVar().Relname == v.name }
		isLocked := slices.ContainsFunc(clauses, func(n *pg.Node) bool {
			names := n.GetLockingClause().LockedRels
			return len(names) == 0 || slices.ContainsFunc(names, isNamed)
		})
		switch {
		case !isLocked:
		case v.scan == nil:
			b.locksAll = true
		default:
			address := v.systemColumn(catalog.AddressColumn).column
			table := &ir.Const{Value: types.NewInt(int64(v.scan.Table.OID)), T: types.OID}
			locks = append(locks, call(lockRow, types.Bool, address, table))
		}
	}
	if locks == nil {
		return rel
	}
	if _, limited := rel.(*ir.Limit); !limited {
		rel = &ir.Limit{Input: rel} // which keeps the locks from rows that a later condition drops
	}
	return &ir.Filter{Input: rel, Cond: and(locks...)}
}
