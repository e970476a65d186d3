package sql

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/types"
)

// addSystemColumns gives the item of a table the columns ctid and tableoid, which * leaves out.
func (b *binder) addSystemColumns(it *item, scan *ir.Scan) {
	column := b.newColumn(catalog.AddressColumn, types.TID)
	column.Qualifier = scan.Alias
	it.isTable, it.scan, it.ctid = true, scan, &attribute{name: column.Name, column: column, owner: it.name}
}

// systemColumn returns the item's system column of that name, or nil. A scan
// gives the rows' addresses only once they have been asked for.
func (it *item) systemColumn(name string) *attribute {
	if it.scan == nil || (name != catalog.AddressColumn && name != "tableoid") {
		return nil
	}
	it.scan.RowID = it.ctid.column
	if name == catalog.AddressColumn {
		return it.ctid
	}
	return &attribute{name: name, column: it.ctid.column, owner: it.name, tableOID: it.scan.Table.OID}
}

// refuseSystemColumn fails if a name that the item lacks is that of one of PostgreSQL's system columns.
func (it *item) refuseSystemColumn(name string, at int32) {
	switch name {
	case "xmin", "xmax", "cmin", "cmax":
		refuse(it.isTable, at, "the system column "+name)
	case catalog.AddressColumn, "tableoid":
		refuse(it.isTable, at, "the system column "+name+" in RETURNING or ON CONFLICT")
	}
}

// tableOfRow gives its second argument, but NULL for a row that an outer join made up, which has no address.
var tableOfRow = &function.Func{
	Name: "tableoid", Args: []*types.Type{types.TID, types.OID}, Result: types.OID,
	Eval: func(_ *function.Call, a []types.Value) (types.Value, error) { return a[1], nil },
}

func tableOID(address *ir.Column, oid uint32) ir.Expr {
	return call(tableOfRow, types.OID, address, &ir.Const{Value: types.NewInt(int64(oid)), T: types.OID})
}

// sequenceAsTable returns a relation whose one row is a sequence's state.
func sequenceAsTable(sequence *catalog.Relation) *catalog.Relation {
	r := sequence.Clone()
	r.Columns = []catalog.Column{
		{Number: 1, Name: "last_value", Type: types.Int8, Mod: types.NoMod},
		{Number: 2, Name: "log_cnt", Type: types.Int8, Mod: types.NoMod},
		{Number: 3, Name: "is_called", Type: types.Bool, Mod: types.NoMod},
	}
	r.Rows = func(_ *catalog.Catalog, s catalog.Session) [][]types.Value {
		last, called := s.SequenceState(r.OID)
		return [][]types.Value{{types.NewInt(last), types.NewInt(0), types.NewBool(called)}}
	}
	return r
}
