package exec

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// anyColumn stands for a whole relation where a column's number is asked for.
const anyColumn = 0

// drop finds all the objects before it drops any, so their order does not matter.
func (d definer) drop(def *ir.Drop) error {
	if def.Kind == ir.SchemaObject {
		return d.dropSchemas(def)
	}
	var named []uint32
	for _, name := range def.Names {
		oid, err := d.findToDrop(def, name)
		if err != nil {
			return err
		}
		named = append(named, oid)
	}
	for _, oid := range named {
		// What was skipped, named twice or dropped with another is in the catalog no more.
		var err error
		if rel := d.catalog().Relation(oid); rel != nil {
			err = d.dropRelation(rel, def.Cascade, named)
		} else if table, x := d.catalog().Index(oid); x != nil {
			err = d.dropIndex(table, x)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// findToDrop returns the OID of an object of the right kind, or 0 if IF EXISTS skips it.
func (d definer) findToDrop(def *ir.Drop, name ir.Name) (uint32, error) {
	c, want := d.catalog(), strings.ToLower(string(def.Kind))
	if _, ok := c.Schema(name.Schema); name.Schema != "" && !ok {
		return 0, d.skipIf(def.IfExists, catalog.ErrNoSchema(name.Schema))
	}
	oid := c.Resolve(name.Schema, name.Name, d.env.Session.SearchPath())
	if oid == 0 {
		code := pgerr.UndefinedTable
		if def.Kind == ir.IndexObject {
			code = pgerr.UndefinedObject
		}
		return 0, d.skipIf(def.IfExists, pgerr.New(code, `%s "%s" does not exist`, want, name.Name))
	}
	rel, is := c.Relation(oid), "index"
	if rel != nil {
		is = rel.Kind.Noun()
	} else {
		rel, _ = c.Index(oid)
	}
	if is != want {
		return 0, pgerr.New(pgerr.WrongObjectType, `"%s" is not %s`, name.Name, withArticle(want)).
			WithHint("Use DROP %s to remove %s.", strings.ToUpper(is), withArticle(is))
	}
	if rel.Rows != nil {
		return 0, catalog.ErrSystemRelation(rel.Name)
	}
	return oid, nil
}

func withArticle(noun string) string {
	if noun == "index" {
		return "an " + noun
	}
	return "a " + noun
}

func errDependent(what, dependent string) error {
	return pgerr.New(pgerr.DependentObjectsStillExist, "cannot drop %s because other objects depend on it", what).
		WithDetail("%s depends on %s", dependent, what).WithHint("Use DROP ... CASCADE to drop the dependent objects too.")
}

func describeRelation(rel *catalog.Relation) string { return rel.Kind.Noun() + " " + rel.Name }

func (d definer) dropIndex(table *catalog.Relation, x *catalog.Index) error {
	if x.Constraint {
		return pgerr.New(pgerr.DependentObjectsStillExist, "cannot drop index %[1]s because constraint %[1]s on table %s requires it", x.Name, table.Name).
			WithHint("You can drop constraint %s on table %s instead.", x.Name, table.Name)
	}
	table = table.Clone()
	table.Indexes = slices.DeleteFunc(table.Indexes, func(other catalog.Index) bool { return other.OID == x.OID })
	return d.txn.Define(table)
}

// dropRelation drops rel with its sequences and the views that read it. Without
// cascade, those views must be among the named ones.
func (d definer) dropRelation(rel *catalog.Relation, cascade bool, named []uint32) error {
	// It goes first, so that a circle of views ends.
	if err := d.txn.Drop(rel); err != nil {
		return err
	}
	if rel.Kind == catalog.Sequence {
		return d.dropDefaults(rel, cascade, named)
	}
	if err := d.dropOwned(rel, anyColumn, cascade, named); err != nil {
		return err
	}
	return d.dropReaders(rel, anyColumn, cascade, named)
}

// dropReaders drops the views that read a column of rel.
func (d definer) dropReaders(rel *catalog.Relation, column int16, cascade bool, named []uint32) error {
	what := describeRelation(rel)
	if column != anyColumn {
		what = fmt.Sprintf("column %s of %s", rel.Columns[rel.Position(column)].Name, what)
	}
	for _, view := range d.catalog().Relations() {
		if d.catalog().Relation(view.OID) == nil || !viewReads(view, rel.OID, column) {
			continue
		}
		if !slices.Contains(named, view.OID) {
			if !cascade {
				return errDependent(what, describeRelation(view))
			}
			d.notice("drop cascades to %s", describeRelation(view))
		}
		if err := d.dropRelation(view, cascade, named); err != nil {
			return err
		}
	}
	return nil
}

func viewReads(view *catalog.Relation, oid uint32, column int16) bool {
	return view.Query != nil && slices.ContainsFunc(view.Query.Uses, func(use catalog.ViewUse) bool {
		return use.OID == oid && (column == anyColumn ||
			slices.ContainsFunc(use.Columns, func(c catalog.ViewColumn) bool { return c.Read && c.Number == column }))
	})
}

// sequencesOf returns the sequences that a column of table owns.
func (d definer) sequencesOf(table *catalog.Relation, column int16) []*catalog.Relation {
	return slices.DeleteFunc(d.catalog().Relations(), func(rel *catalog.Relation) bool {
		c := rel.Counter
		return c == nil || c.Table != table.OID || (column != anyColumn && c.Column != column)
	})
}

func (d definer) dropSchemas(def *ir.Drop) (err error) {
	for i, name := range def.Names {
		switch schema, ok := d.catalog().Schema(name.Name); {
		case slices.Contains(def.Names[:i], name):
		case !ok:
			err = d.skipIf(def.IfExists, catalog.ErrNoSchema(name.Name))
		case schema.BuiltIn():
			err = pgerr.New(pgerr.DependentObjectsStillExist, "cannot drop schema %s because it is required by the database system", name.Name)
		default:
			err = d.dropSchema(name.Name, def.Cascade)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (d definer) dropSchema(name string, cascade bool) error {
	for _, rel := range d.catalog().Relations() {
		owned := rel.Counter != nil && rel.Counter.Table != 0 // it goes with its table
		if rel.Schema != name || owned || d.catalog().Relation(rel.OID) == nil {
			continue
		}
		if !cascade {
			return errDependent("schema "+name, describeRelation(rel))
		}
		d.notice("drop cascades to %s", describeRelation(rel))
		if err := d.dropRelation(rel, true, nil); err != nil {
			return err
		}
	}
	return d.txn.DropSchema(name)
}
