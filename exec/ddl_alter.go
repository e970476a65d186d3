package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

func (d definer) alterTable(def *ir.AlterTable) error {
	for _, action := range def.Actions {
		if _, idle := action.(*ir.NoChange); idle {
			continue
		}
		rel := d.catalog().Relation(def.Table.OID).Clone()
		if err := d.alter(rel, action); err != nil {
			return err
		}
		if err := d.txn.Define(rel); err != nil {
			return err
		}
	}
	return nil
}

// alter makes rel, a copy, the definition after the action.
func (d definer) alter(rel *catalog.Relation, action ir.Alteration) error {
	switch a := action.(type) {
	case *ir.RenameTable:
		if a.To == rel.Name {
			return pgerr.New(pgerr.DuplicateTable, `relation "%s" already exists`, a.To)
		}
		rel.Name = a.To
		return nil
	case *ir.RenameColumn:
		return renameColumn(rel, a)
	case *ir.SetComment:
		return setComment(rel, a)
	case *ir.AddColumn:
		return d.addColumn(rel, a)
	case *ir.DropColumn:
		return d.dropColumn(rel, a)
	case *ir.SetDefault:
		return setDefault(rel, a)
	case *ir.SetNotNull:
		return setNotNull(rel, a)
	case *ir.AddKey:
		return d.appendKey(rel, a.Key)
	case *ir.AddCheck:
		return d.addCheck(rel, a)
	case *ir.ValidateCheck:
		return d.validate(rel, a.Check)
	case *ir.AddIdentity:
		return d.addIdentity(rel, a)
	case *ir.SetCounter:
		return d.setCounter(rel, a)
	case *ir.DropConstraint:
		return d.dropConstraint(rel, a)
	}
	return pgerr.Unsupported("this form of ALTER TABLE")
}

func setComment(rel *catalog.Relation, a *ir.SetComment) error {
	if a.Column == "" {
		rel.Comment = a.Text
		return nil
	}
	c, err := rel.FindColumn(a.Column)
	if err == nil {
		c.Comment = a.Text
	}
	return err
}

func errColumnExists(rel *catalog.Relation, name string) error {
	return pgerr.New(pgerr.DuplicateColumn, `column "%s" of relation "%s" already exists`, name, rel.Name)
}

func errIdentity(rel *catalog.Relation, c *catalog.Column) error {
	return pgerr.New(pgerr.SyntaxError, `column "%s" of relation "%s" is an identity column`, c.Name, rel.Name)
}

// skipIf turns an error into a notice if the statement allows for it.
func (d definer) skipIf(allowed bool, err error) error {
	if allowed {
		d.notice("%v, skipping", err)
		return nil
	}
	return err
}

func renameColumn(rel *catalog.Relation, a *ir.RenameColumn) error {
	c, err := rel.FindColumn(a.From)
	if err != nil {
		return err
	}
	if rel.ColumnNamed(a.To) >= 0 {
		return errColumnExists(rel, a.To)
	}
	c.Name, rel.Checks = a.To, a.Checks
	return nil
}

func setDefault(table *catalog.Relation, a *ir.SetDefault) error {
	c, err := table.FindColumn(a.Column)
	if err != nil {
		return err
	}
	if c.Identity != 0 {
		return errIdentity(table, c)
	}
	c.Default, c.Sequence = a.Default, a.Sequence // a serial column still owns its sequence
	return nil
}

func setNotNull(table *catalog.Relation, a *ir.SetNotNull) error {
	c, err := table.FindColumn(a.Column)
	switch key := table.PrimaryKey(); {
	case err != nil:
		return err
	case a.NotNull:
	case c.Identity != 0:
		return errIdentity(table, c)
	case key != nil && slices.Contains(key.Columns, c.Number):
		return pgerr.New(pgerr.InvalidTableDefinition, `column "%s" is in a primary key`, c.Name)
	}
	c.NotNull = a.NotNull
	return nil
}

func (d definer) dropConstraint(table *catalog.Relation, a *ir.DropConstraint) error {
	if i := table.CheckNamed(a.Name); i >= 0 {
		table.Checks = slices.Delete(table.Checks, i, i+1)
		return nil
	}
	i := indexNamed(table, a.Name)
	if i < 0 || !table.Indexes[i].Constraint {
		return d.skipIf(a.IfExists, catalog.ErrNoConstraint(a.Name, table.Name))
	}
	table.Indexes = slices.Delete(table.Indexes, i, i+1)
	return nil
}

func (d definer) dropColumn(table *catalog.Relation, a *ir.DropColumn) error {
	c, err := table.FindColumn(a.Name)
	if err != nil {
		return d.skipIf(a.IfExists, err)
	}
	number := c.Number
	if err := d.dropReaders(table, number, a.Cascade, nil); err != nil {
		return err
	}
	table.Columns = slices.DeleteFunc(table.Columns, func(c catalog.Column) bool { return c.Number == number })
	table.Indexes = slices.DeleteFunc(table.Indexes, func(x catalog.Index) bool { return slices.Contains(x.Columns, number) })
	table.Checks = slices.DeleteFunc(table.Checks, func(c catalog.Check) bool { return slices.Contains(c.Columns, number) })
	if err := d.txn.Define(table.Clone()); err != nil {
		return err
	}
	if err := d.dropOwned(table, number, a.Cascade, nil); err != nil {
		return err
	}
	table.Columns = slices.Clone(d.catalog().Relation(table.OID).Columns) // another may have lost its default
	return nil
}

func (d definer) addColumn(table *catalog.Relation, a *ir.AddColumn) error {
	if table.ColumnNamed(a.Column.Name) >= 0 {
		return d.skipIf(a.IfNotExists, errColumnExists(table, a.Column.Name))
	}
	if err := d.appendColumn(table, a.Column); err != nil {
		return err
	}
	if a.Column.Counter != nil || a.Fill != nil {
		// The column has no constraints until it is filled.
		loose := table.Clone()
		loose.Columns[len(loose.Columns)-1].NotNull = false
		if err := d.txn.Define(loose); err != nil {
			return err
		}
		if err := d.fillLastColumn(loose, a.Fill); err != nil {
			return err
		}
	}
	for _, check := range a.Checks {
		if err := d.addCheck(table, check); err != nil {
			return err
		}
	}
	for _, key := range a.Keys {
		if err := d.appendKey(table, key); err != nil {
			return err
		}
	}
	return nil
}

// fillLastColumn gives each row a value from fill or, if that is nil, from the column's sequence.
func (d definer) fillLastColumn(table *catalog.Relation, fill *ir.Defaults) error {
	snap, last := d.txn.Snapshot(), []int{len(table.Columns) - 1}
	t := snap.Table(table.OID)
	w, err := d.txn.Write(table.OID)
	if err != nil {
		return err
	}
	ids, _ := t.Scan(0, make([]storage.RowID, t.Len()))
	store := func(values []types.Value) error {
		for i := range values {
			if err := w.Update(ids[i], last, values[i:i+1]); err != nil {
				return err
			}
		}
		ids = ids[len(values):]
		return d.env.Context.Err()
	}
	if fill != nil {
		err = d.eachDefault(fill, snap, len(ids), store)
	} else {
		err = d.eachSerial(table.Columns[last[0]].Sequence, len(ids), store)
	}
	if err != nil {
		return err
	}
	return w.Finish()
}

func (d definer) eachDefault(fill *ir.Defaults, snap *storage.Snapshot, n int, visit func([]types.Value) error) error {
	params := []types.Value{types.NewInt(int64(n))}
	r, err := d.prepare(fill, snap, params)
	if err != nil {
		return err
	}
	return d.each(r, snap, params, func(b *Batch) error { return visit(b.Cols[0][:b.Len]) })
}

func (d definer) eachSerial(sequence uint32, n int, visit func([]types.Value) error) error {
	for range n {
		next, err := d.txn.NextValue(sequence)
		if err != nil {
			return err
		}
		if err := visit([]types.Value{types.NewInt(next)}); err != nil {
			return err
		}
	}
	return nil
}
