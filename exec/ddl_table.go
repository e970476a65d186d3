package exec

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

func (d definer) createTable(def *ir.CreateTable, params []types.Value) (rows int64, err error) {
	before := d.txn.Snapshot()
	table, err := d.newRelation(def.Name, catalog.Table)
	if err != nil {
		return 0, err
	}
	if d.skips(def.IfNotExists, table.Schema, table.Name) {
		return Skipped, nil
	}
	for _, c := range def.Columns {
		if err := d.appendColumn(table, c); err != nil {
			return 0, err
		}
	}
	for _, check := range def.Checks {
		if err := d.appendCheck(table, check); err != nil {
			return 0, err
		}
	}
	for _, key := range def.Keys {
		if err := d.appendKey(table, key); err != nil {
			return 0, err
		}
	}
	if err := d.txn.Define(table); err != nil || def.As == nil || def.NoData {
		return 0, err
	}
	r, err := d.prepare(def.As, before, params)
	if err != nil {
		return 0, err
	}
	w, err := d.txn.Write(table.OID)
	if err != nil {
		return 0, err
	}
	var stored memoryCharge
	err = d.each(r, before, params, func(b *Batch) error {
		if err := stored.charge(r.run, storedBytes(b.Cols, b.Len)); err != nil {
			return err
		}
		rows += int64(b.Len)
		return w.Insert(b.Cols[:len(table.Columns)], b.Len)
	})
	if err != nil {
		return 0, err
	}
	return rows, w.Finish()
}

// appendColumn adds a column to a table that is not yet in the catalog, and
// creates the column's sequence if it has one.
func (d definer) appendColumn(table *catalog.Relation, def ir.ColumnDef) error {
	c := def.Column
	table.LastColumn++
	c.Number = table.LastColumn
	if def.Counter != nil {
		if err := d.ownSequence(table, &c, def); err != nil {
			return err
		}
	}
	table.Columns = append(table.Columns, c)
	return nil
}

// appendKey adds a constraint to a table that is not yet in the catalog.
func (d definer) appendKey(table *catalog.Relation, key ir.Key) error {
	if key.Primary && table.PrimaryKey() != nil {
		return pgerr.New(pgerr.InvalidTableDefinition, `multiple primary keys for table "%s" are not allowed`, table.Name)
	}
	if table.CheckNamed(key.Name) >= 0 {
		return errConstraintExists(table, key.Name)
	}
	x := catalog.Index{Name: key.Name, Method: catalog.BTree, Unique: true, Primary: key.Primary, Constraint: true}
	for _, name := range key.Columns {
		c, err := table.FindColumn(name)
		if err != nil {
			return err
		}
		if c.Type.Compare == nil { // the key of a loaded file has not been through the binder
			return pgerr.New(pgerr.UndefinedObject, `data type %s has no default operator class for access method "btree"`, c.Type.SQLName)
		}
		x.Columns, c.NotNull = append(x.Columns, c.Number), c.NotNull || key.Primary
	}
	if x.Name == "" && key.Primary {
		x.Name = d.chooseName(table, nil, "pkey")
	} else if x.Name == "" {
		x.Name = d.chooseName(table, key.Columns, "key")
	}
	table.Indexes = append(table.Indexes, x)
	return nil
}

func (d definer) createIndex(def *ir.CreateIndex) error {
	table, x := def.Table.Clone(), def.Index
	if x.Name == "" {
		var names []string
		for _, number := range x.Columns {
			names = append(names, table.Columns[table.Position(number)].Name)
		}
		x.Name = d.chooseName(table, names, "idx")
	}
	if d.skips(def.IfNotExists, table.Schema, x.Name) {
		return nil
	}
	table.Indexes = append(table.Indexes, x)
	return d.txn.Define(table)
}
