package storage

import (
	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/memory"
)

// This file lets a mirror write each table in a DB of its own, and put their
// versions together as the snapshots of another DB, in which nothing else writes.

// Memory returns the guard that the DB was opened with.
func (db *DB) Memory() *memory.Guard { return db.memory }

// Show makes a snapshot that was composed from db's own the one that sessions see.
func (db *DB) Show(s *Snapshot) {
	db.mu.Lock()
	defer db.mu.Unlock()
	db.head = s.shared
	db.publish(s.shared)
}

// With returns the shared relations of s, with t in place of any table that has its
// OID. The catalog stays the same if it has t's definition. It must have t's schema.
func (s *Snapshot) With(t *Table) *Snapshot {
	definitions := s.shared.catalog
	if definitions.Relation(t.rel.OID) != t.rel {
		definitions = definitions.With(t.rel)
	}
	next := s.shared.next(definitions)
	next.put(t)
	return &next.alone
}

// Without returns the shared relations of s, less a table. Its catalog is a new one.
func (s *Snapshot) Without(rel *catalog.Relation) *Snapshot {
	next := s.shared.next(s.shared.catalog.Without(rel))
	next.remove(rel.OID)
	return &next.alone
}

// WithSchema returns the shared relations of s, and one more schema.
func (s *Snapshot) WithSchema(schema catalog.Schema) *Snapshot {
	return &s.shared.next(s.shared.catalog.WithSchema(schema)).alone
}

// WithType returns the shared relations of s, and another server's type.
func (s *Snapshot) WithType(t catalog.Type) *Snapshot {
	return &s.shared.next(s.shared.catalog.WithTypes(t)).alone
}

// WithPostGIS returns the shared relations of s, with PostGIS in that schema.
func (s *Snapshot) WithPostGIS(schema string) *Snapshot {
	return &s.shared.next(s.shared.catalog.WithPostGIS(schema)).alone
}
