package storage

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/trie"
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
	tables    trie.Map[*Table] // by OID
	sequences trie.Map[*sequence]
	// rows and bytes are the sums over the tables.
	rows, bytes int64
	// alone is the snapshot of a session that has no temporary relations.
	alone Snapshot
}

// noTemporaries is the temporary version that each session starts with.
var noTemporaries = &version{catalog: catalog.New(nil)}

func (v *version) table(oid uint32) *Table { return v.tables.Get(uint64(oid)) }

// next returns a copy of v with the catalog c, which may be changed until it is handed out.
func (v *version) next(c *catalog.Catalog) *version {
	n := *v
	n.catalog, n.alone = c, Snapshot{c, &n, noTemporaries}
	return &n
}

// put adds t, or replaces its earlier version.
func (v *version) put(t *Table) {
	v.count(v.table(t.rel.OID), -1)
	v.count(t, 1)
	v.tables = v.tables.With(uint64(t.rel.OID), t)
}

// remove takes out the table or sequence with that OID, if there is one.
func (v *version) remove(oid uint32) {
	v.count(v.table(oid), -1)
	v.tables, v.sequences = v.tables.Without(uint64(oid)), v.sequences.Without(uint64(oid))
}

func (v *version) count(t *Table, sign int64) {
	if t != nil {
		v.rows += sign * int64(t.live)
		v.bytes += sign * t.size.bytes
	}
}

// differing returns, in order, the OIDs under which two maps differ.
func differing[V comparable](a, b trie.Map[V]) (oids []uint32) {
	for oid := range a.ChangedSince(b) {
		oids = append(oids, uint32(oid))
	}
	for oid := range b.ChangedSince(a) {
		oids = append(oids, uint32(oid))
	}
	return distinct(oids)
}

// rebased returns the transaction's changes, applied to the latest version. Since
// its snapshot, either it or the others have changed the catalog, but not both.
func (tx *transaction) rebased() *version {
	if tx.origin == tx.base {
		return tx.shared
	}
	definer, other := tx.base, tx.shared
	if tx.shared.catalog != tx.origin.catalog {
		definer, other = tx.shared, tx.base
	}
	next := definer.next(definer.catalog)
	for _, t := range other.tables.ChangedSince(tx.origin.tables) {
		next.put(t)
	}
	for _, t := range tx.merged.All() {
		next.put(t)
	}
	return next
}
