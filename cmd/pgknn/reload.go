package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/load"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// action is what start-up does with a file. A table's definition records its
// load, which tells what has changed since:
//
//	                 table as loaded     table changed by clients
//	file as loaded   keep                keep
//	file changed     refill or replace   stop
type action uint8

const (
	create  action = iota // the directory has no such table
	keep                  // the stored table stays as it is
	refill                // the stored table gets the file's rows, and keeps its indexes and views
	replace               // the stored table is dropped first
)

// step is a file, and what is to become of it.
type step struct {
	*load.Table
	action      action
	fingerprint string // of the file; empty if the load needs no record

	// The directory's table of the same name, if it has one.
	stored   *catalog.Relation
	hasViews bool
	// storedDigest is that of the table as it was loaded.
	storedDigest string
}

// newStep returns a step that keeps a stored table, or creates a missing one.
func newStep(db *storage.DB, t *load.Table) *step {
	store := db.NewSession()
	defer store.Close()
	definitions := store.Snapshot().Catalog()
	stored := definitions.Lookup(catalog.PublicSchema, t.Name, nil)
	if stored == nil || store.Snapshot().Table(stored.OID) == nil {
		return &step{Table: t, action: create}
	}
	isStored := func(u catalog.ViewUse) bool { return u.OID == stored.OID }
	hasViews := slices.ContainsFunc(definitions.Relations(), func(r *catalog.Relation) bool {
		return r.Query != nil && slices.ContainsFunc(r.Query.Uses, isStored)
	})
	return &step{Table: t, action: keep, stored: stored, hasViews: hasViews, storedDigest: stored.Source.Table}
}

// planFiles surveys the files, unless all are as they were loaded, and chooses their actions.
func (d *database) planFiles(db *storage.DB, tables []*load.Table) ([]*step, error) {
	var steps, unsettled []*step
	for _, t := range tables {
		s := newStep(db, t)
		if d.dir != "" {
			var err error
			if s.fingerprint, err = t.Fingerprint(); err != nil {
				return nil, err
			}
		}
		steps = append(steps, s)
		if s.stored == nil || d.replace || s.fingerprint != s.stored.Source.File {
			unsettled = append(unsettled, s)
		}
	}
	if len(unsettled) == 0 {
		return steps, nil
	}
	if err := load.Survey(tables); err != nil {
		return nil, err
	}
	for _, s := range unsettled {
		switch {
		case s.stored == nil:
		case d.replace && s.hasViews && s.sameColumns():
			s.action = refill
		case d.replace:
			s.action = replace
		default:
			if err := s.compare(db, d.dir); err != nil {
				return nil, err
			}
		}
		if s.action == replace && s.hasViews {
			return nil, fmt.Errorf("%s has other columns than the table %s in %s, on which a view depends\n"+
				"hint: start without the file, and drop the view; then load the file with --replace",
				s.Path, s.Name, d.dir)
		}
	}
	return steps, nil
}

// compare chooses the action for a stored table whose record does not name this file.
func (s *step) compare(db *storage.DB, dir string) error {
	const hint = "hint: --replace loads the file in place of the table, and discards what clients did to it; " +
		"to keep the table, leave the file off the command line"
	current := digestOfTable(db, s.stored)
	if current == s.storedDigest && s.sameColumns() {
		s.action = refill
		return nil
	}
	if current == s.storedDigest && !hasAdditions(s.stored) {
		s.action = replace
		return nil
	}
	// Other bytes or other flags may still give the same rows.
	offered, err := digestOfFile(s.Table)
	switch {
	case err != nil:
		return err
	case offered == current || offered == s.storedDigest:
		s.storedDigest = offered
		return nil
	case s.storedDigest == "":
		return fmt.Errorf("%s differs from the table %s in %s, which has no record of being loaded from it\n"+hint,
			s.Path, s.Name, dir)
	}
	return fmt.Errorf("%s or its flags have changed since it was loaded, "+
		"and clients have changed the table %s in %s too\n"+hint, s.Path, s.Name, dir)
}

func (s *step) sameColumns() bool {
	return slices.EqualFunc(s.Columns, s.stored.Columns, func(a, b catalog.Column) bool {
		return a.Name == b.Name && a.Type == b.Type && a.Mod == b.Mod
	})
}

// hasAdditions reports whether a table's definition has more than a file gives it.
func hasAdditions(table *catalog.Relation) bool {
	hasMore := func(c catalog.Column) bool {
		return c != catalog.Column{Number: c.Number, Name: c.Name, Type: c.Type, Mod: c.Mod}
	}
	return len(table.Indexes) > 0 || table.Comment != "" || slices.ContainsFunc(table.Columns, hasMore)
}

func digestOfFile(t *load.Table) (string, error) {
	digest := load.NewDigest(t.Columns)
	for batch, err := range t.Batches() {
		if err != nil {
			return "", err
		}
		digest.Add(batch)
	}
	return digest.Sum(), nil
}

func digestOfTable(db *storage.DB, definition *catalog.Relation) string {
	const batchRows = 1024
	store := db.NewSession()
	defer store.Close()
	table := store.Snapshot().Table(definition.OID)
	digest := load.NewDigest(definition.Columns)
	batch := make([][]types.Value, len(definition.Columns))
	ids, next := table.Scan(0, make([]storage.RowID, batchRows))
	for len(ids) > 0 && len(batch) > 0 {
		for i := range batch {
			batch[i] = slices.Grow(batch[i][:0], len(ids))[:len(ids)]
			table.Fetch(i, ids, batch[i])
		}
		digest.Add(batch)
		ids, next = table.Scan(next, ids)
	}
	return digest.Sum()
}

// recordFile notes, of a table that is kept, that this file gives the rows with which it was loaded.
func (s *step) recordFile(ctx context.Context, db *storage.DB) error {
	if s.fingerprint == "" || s.fingerprint == s.stored.Source.File {
		return nil
	}
	store := db.NewSession()
	defer store.Close()
	if _, err := store.Statement(ctx, storage.Writes); err != nil {
		return err
	}
	recorded := s.stored.Clone()
	recorded.Source = catalog.Source{File: s.fingerprint, Table: s.storedDigest}
	if err := store.Define(recorded); err != nil {
		return err
	}
	return store.Commit()
}
