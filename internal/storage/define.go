package storage

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// maxColumns is PostgreSQL's limit, which counts dropped columns too.
const maxColumns = 1600

// definitionBytes is about what a definition takes on the disk.
const definitionBytes = 1 << 10

// definable is writable for a change of the catalog.
func (s *Session) definable(temporary bool, oid uint32) (**version, error) {
	v, err := s.writable(temporary)
	switch {
	case err != nil:
		return nil, err
	case s.tx.ReadOnly:
		return nil, errReadOnly()
	case temporary:
	case s.tx.origin.catalog != s.tx.base.catalog, s.tx.origin.table(oid) != s.tx.base.table(oid):
		return nil, errConcurrentUpdate()
	}
	return v, nil
}

// NewOID returns an OID that nothing has.
func (s *Session) NewOID() uint32 { return s.db.nextOID.Add(1) - 1 }

// Define creates a table, view or sequence, or replaces the definition of the one
// with the same OID. It keeps rel, and fills in the OIDs and column numbers that
// are 0; a new table's columns are numbered from 1. A table keeps its rows: new
// columns are NULL, new indexes are built, and new constraints are checked. A
// column's type must not change.
func (s *Session) Define(rel *catalog.Relation) error {
	v, err := s.definable(rel.Temporary(), rel.OID)
	if err != nil {
		return err
	}
	if err := s.complete(rel); err != nil {
		return err
	}
	if err := checkNames(s.Snapshot().catalog, rel); err != nil {
		return err
	}
	if !rel.Temporary() && (*v).catalog.Relation(rel.OID) == nil {
		s.tx.added += definitionBytes
	}
	next := (*v).next((*v).catalog.With(rel))
	switch rel.Kind {
	case catalog.Table:
		t := next.table(rel.OID)
		if t == nil {
			t = blankTable(rel, s.db.memory)
			err = t.buildIndexes(s.ctx, nil)
		} else {
			t, err = t.redefined(s.ctx, rel)
		}
		if err != nil {
			return err
		}
		next.put(t)
	case catalog.Sequence:
		if next.sequences.Get(uint64(rel.OID)) == nil {
			next.putSequence(rel.OID, &sequence{state: counterState{Last: rel.Counter.Start}})
		}
	}
	*v = next
	return nil
}

// complete checks rel's columns, and gives out the numbers that it lacks.
func (s *Session) complete(rel *catalog.Relation) error {
	if rel.OID == 0 {
		rel.OID = s.NewOID()
	}
	for _, c := range rel.Columns {
		rel.LastColumn = max(rel.LastColumn, c.Number)
	}
	for i := range rel.Columns {
		c := &rel.Columns[i]
		if c.Number == 0 {
			rel.LastColumn++
			c.Number = rel.LastColumn
		}
		switch {
		case c.Number > maxColumns:
			return pgerr.New(pgerr.TooManyColumns, "tables can have at most %d columns", maxColumns)
		case rel.ColumnNamed(c.Name) != i:
			return pgerr.New(pgerr.DuplicateColumn, `column "%s" specified more than once`, c.Name)
		case rel.Kind == catalog.Table && !storable(c.Type):
			return pgerr.New(pgerr.InvalidTableDefinition, `column "%s" has type %s, which cannot be stored`, c.Name, c.Type.SQLName)
		}
	}
	for i := range rel.Indexes {
		if rel.Indexes[i].OID == 0 {
			rel.Indexes[i].OID = s.NewOID()
		}
	}
	return nil
}

func checkNames(c *catalog.Catalog, rel *catalog.Relation) error {
	switch schema, ok := c.Schema(rel.Schema); {
	case !ok:
		return catalog.ErrNoSchema(rel.Schema)
	case schema.IsSystem():
		return pgerr.New(pgerr.InsufficientPrivilege, `permission denied to create "%s.%s"`, rel.Schema, rel.Name).
			WithDetail("System catalog modifications are currently disallowed.")
	}
	others, names := c.Without(rel), []string{rel.Name}
	for _, x := range rel.Indexes {
		names = append(names, x.Name)
	}
	seen := map[string]bool{}
	for _, name := range names {
		if seen[name] || others.Resolve(rel.Schema, name, nil) != 0 {
			return pgerr.New(pgerr.DuplicateTable, `relation "%s" already exists`, name)
		}
		seen[name] = true
	}
	return nil
}

// Drop removes a relation, whatever depends on it.
func (s *Session) Drop(rel *catalog.Relation) error {
	v, err := s.definable(rel.Temporary(), rel.OID)
	if err != nil {
		return err
	}
	next := (*v).next((*v).catalog.Without(rel))
	next.remove(rel.OID)
	if rel.Temporary() && len(next.catalog.Relations()) == 0 {
		next = noTemporaries
	}
	*v = next
	return nil
}

// DropTemporary drops all the session's temporary relations, as part of the transaction.
func (s *Session) DropTemporary() { s.temp = noTemporaries }

// Truncate removes all the rows of a table.
func (s *Session) Truncate(oid uint32) error {
	t, err := s.writableTable(oid)
	if err != nil {
		return err
	}
	if !t.rel.Temporary() && s.tx.origin.table(oid) != s.tx.base.table(oid) {
		return errConcurrentUpdate()
	}
	next := t.emptied()
	next.changes += bigChange
	if err := next.buildIndexes(s.ctx, nil); err != nil {
		return err
	}
	return s.install(t, next)
}

// CreateSchema adds a schema, whose name must be free.
func (s *Session) CreateSchema(name string) error {
	v, err := s.definable(false, 0)
	if err == nil {
		*v = (*v).next((*v).catalog.WithSchema(catalog.Schema{OID: s.NewOID(), Name: name}))
	}
	return err
}

// DropSchema removes a schema, which must be empty.
func (s *Session) DropSchema(name string) error {
	v, err := s.definable(false, 0)
	if err == nil {
		*v = (*v).next((*v).catalog.WithoutSchema(name))
	}
	return err
}
