package storage

import (
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
)

// Snapshot is all that one statement sees. It never changes.
type Snapshot struct {
	catalog      *catalog.Catalog
	shared, temp *version
}

// Catalog returns the definitions, with the session's temporary relations.
func (s *Snapshot) Catalog() *catalog.Catalog { return s.catalog }

// Table returns the table with that OID, or nil.
func (s *Snapshot) Table(oid uint32) *Table {
	if t := s.shared.table(oid); t != nil {
		return t
	}
	return s.temp.table(oid)
}

// version is an immutable set of relations with their contents: either the
// shared ones, or the temporary ones of one session.
type version struct {
	catalog   *catalog.Catalog
	oids      []uint32 // of the tables, in order
	tables    []*Table
	sequences map[uint32]*sequence
	// alone is the snapshot of a session that has no temporary relations.
	alone Snapshot
}

// noTemporaries is the temporary version that each session starts with.
var noTemporaries = &version{catalog: catalog.New(nil)}

func (v *version) table(oid uint32) *Table {
	if i, found := slices.BinarySearch(v.oids, oid); found {
		return v.tables[i]
	}
	return nil
}

// next returns a copy of v with the catalog c, which may be changed until it is
// handed out. Its oids and sequences are still shared.
func (v *version) next(c *catalog.Catalog) *version {
	n := &version{catalog: c, oids: v.oids, tables: slices.Clone(v.tables), sequences: v.sequences}
	n.alone = Snapshot{c, n, noTemporaries}
	return n
}

// put adds t, or replaces its earlier version.
func (v *version) put(t *Table) {
	i, found := slices.BinarySearch(v.oids, t.rel.OID)
	if found {
		v.tables[i] = t
		return
	}
	v.oids, v.tables = slices.Insert(slices.Clone(v.oids), i, t.rel.OID), slices.Insert(v.tables, i, t)
}

func (v *version) remove(oid uint32) {
	if i, found := slices.BinarySearch(v.oids, oid); found {
		v.oids, v.tables = slices.Delete(slices.Clone(v.oids), i, i+1), slices.Delete(v.tables, i, i+1)
	}
}

// rebased returns the changes from origin to v, applied to head. Since origin,
// at most one of the two has changed the catalog, or any one table.
func (v *version) rebased(origin, head *version) *version {
	if origin == head {
		return v
	}
	shape, other := head, v
	if v.catalog != origin.catalog {
		shape, other = v, head
	}
	merged := shape.next(shape.catalog)
	for i, oid := range merged.oids {
		if t := other.table(oid); t != nil && t != origin.table(oid) {
			merged.tables[i] = t
		}
	}
	return merged
}

// tidied returns v with the dead rows reclaimed in the tables that need it.
func (v *version) tidied() (*version, error) {
	if !slices.ContainsFunc(v.tables, (*Table).wasteful) {
		return v, nil
	}
	next := v.next(v.catalog)
	for i, t := range next.tables {
		if t.wasteful() {
			var err error
			if next.tables[i], err = t.compacted(); err != nil {
				return nil, err
			}
		}
	}
	return next, nil
}
