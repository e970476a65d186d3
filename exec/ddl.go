package exec

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/planner"
)

// Define runs a definition in a statement that has the Access that it needs. It
// returns the number of rows that CREATE TABLE AS stored, or Skipped. After an error
// the caller must roll back, because some steps may have been taken.
func Define(def ir.Definition, txn *storage.Session, env *function.Env, params []types.Value) (rows int64, err error) {
	d := definer{txn, env}
	switch def := def.(type) {
	case *ir.CreateTable:
		return d.createTable(def, params)
	case *ir.AlterTable:
		return 0, d.alterTable(def)
	case *ir.CreateIndex:
		return 0, d.createIndex(def)
	case *ir.CreateView:
		return 0, d.createView(def)
	case *ir.CreateSchema:
		return 0, d.createSchema(def)
	case *ir.CreateSequence:
		return 0, d.createSequence(def)
	case *ir.Drop:
		return 0, d.drop(def)
	case *ir.Truncate:
		return 0, d.truncate(def)
	case *ir.Maintain:
		d.maintain(def)
		return 0, nil
	}
	return 0, pgerr.Unsupported("%s", def.Tag())
}

// Skipped is Define's count for a CREATE TABLE IF NOT EXISTS of a table that does.
const Skipped = -1

// definer runs one definition.
type definer struct {
	txn *storage.Session
	env *function.Env
}

// catalog returns the definitions after the steps taken so far.
func (d definer) catalog() *catalog.Catalog { return d.txn.Snapshot().Catalog() }

func (d definer) notice(format string, args ...any) {
	if d.env.Format.Notice != nil {
		d.env.Format.Notice(fmt.Sprintf(format, args...))
	}
}

// skips reports whether IF NOT EXISTS applies to a relation's name.
func (d definer) skips(ifNotExists bool, schema, name string) bool {
	if !ifNotExists || d.catalog().Resolve(schema, name, nil) == 0 {
		return false
	}
	d.notice(`relation "%s" already exists, skipping`, name)
	return true
}

// creationSchema returns the schema of a new relation, or "" if there is none to choose.
func creationSchema(name ir.Name, c *catalog.Catalog, env *function.Env) string {
	if name.Schema != "" {
		return name.Schema
	}
	return c.CreationSchema(env.Session.SearchPath())
}

// newRelation returns a relation that has only a name and an OID.
func (d definer) newRelation(name ir.Name, kind catalog.Kind) (*catalog.Relation, error) {
	schema := creationSchema(name, d.catalog(), d.env)
	if schema == "" {
		return nil, pgerr.New(pgerr.InvalidSchemaName, "no schema has been selected to create in")
	}
	return &catalog.Relation{OID: d.txn.NewOID(), Schema: schema, Name: name.Name, Kind: kind}, nil
}

// maxNameLength is the most bytes in an identifier.
const maxNameLength = 63

// chooseName returns the name that PostgreSQL would give to an index or a
// sequence of a table: table_columns_label, cut to fit and numbered to be free.
func (d definer) chooseName(table *catalog.Relation, columns []string, label string) string {
	c := d.catalog()
	for n := 0; ; n++ {
		parts := []string{table.Name, strings.Join(columns, "_"), label}
		if n > 0 {
			parts[2] += strconv.Itoa(n)
		}
		name := joinName(parts)
		if c.Resolve(table.Schema, name, nil) == 0 && indexNamed(table, name) < 0 {
			return name
		}
	}
}

// joinName joins three parts, of which the second may be empty. To make them
// fit, it shortens the longer of the first two.
func joinName(parts []string) string {
	lengths := [2]int{len(parts[0]), len(parts[1])}
	for room := maxNameLength - len(parts[2]) - 1 - min(lengths[1], 1); lengths[0]+lengths[1] > room; {
		if lengths[0] > lengths[1] {
			lengths[0]--
		} else {
			lengths[1]--
		}
	}
	for i, n := range lengths {
		for n > 0 && n < len(parts[i]) && !utf8.RuneStart(parts[i][n]) {
			n--
		}
		parts[i] = parts[i][:n]
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "_")
}

func indexNamed(rel *catalog.Relation, name string) int {
	return slices.IndexFunc(rel.Indexes, func(x catalog.Index) bool { return x.Name == name })
}

// prepare plans a query that a definition runs.
func (d definer) prepare(q *ir.Query, snap *storage.Snapshot, params []types.Value) (*Runner, error) {
	plan, err := planner.New(q, &planner.Input{Snapshot: snap, Env: d.env, Params: params})
	if err != nil {
		return nil, err
	}
	return New(plan, d.env), nil
}

// each calls visit on the batches of one run of r.
func (d definer) each(r *Runner, snap *storage.Snapshot, params []types.Value, visit func(*Batch) error) error {
	defer r.Stop()
	if err := r.Start(snap, d.txn, params); err != nil {
		return err
	}
	for {
		b, err := r.Next(batchSize)
		if err != nil || b == nil {
			return err
		}
		if err := visit(b); err != nil {
			return err
		}
	}
}

func (d definer) createView(def *ir.CreateView) error {
	view, err := d.newRelation(def.Name, catalog.View)
	if err != nil {
		return err
	}
	view.Columns, view.Query = slices.Clone(def.Columns), def.Query
	if old := d.catalog().Lookup(view.Schema, view.Name, nil); def.Replace && old != nil {
		if err := checkReplacement(old, view); err != nil {
			return err
		}
		view.OID, view.Comment = old.OID, old.Comment
		for i, c := range old.Columns {
			view.Columns[i].Comment = c.Comment
		}
	}
	return d.txn.Define(view)
}

// checkReplacement refuses a view that those who read old could not read alike.
func checkReplacement(old, view *catalog.Relation) error {
	if old.Kind != catalog.View {
		return pgerr.New(pgerr.WrongObjectType, `"%s" is not a view`, old.Name)
	}
	if len(view.Columns) < len(old.Columns) {
		return pgerr.New(pgerr.InvalidTableDefinition, "cannot drop columns from view")
	}
	for i, was := range old.Columns {
		switch now := view.Columns[i]; {
		case now.Name != was.Name:
			return pgerr.New(pgerr.InvalidTableDefinition, `cannot change name of view column "%s" to "%s"`, was.Name, now.Name).
				WithHint("Use ALTER VIEW ... RENAME COLUMN ... to change name of view column instead.")
		case now.Type != was.Type || now.Mod != was.Mod:
			return pgerr.New(pgerr.InvalidTableDefinition, `cannot change data type of view column "%s" from %s to %s`,
				was.Name, was.Type.Format(was.Mod), now.Type.Format(now.Mod))
		}
	}
	return nil
}

func (d definer) createSchema(def *ir.CreateSchema) error {
	switch _, exists := d.catalog().Schema(def.Name); {
	case strings.HasPrefix(def.Name, "pg_"):
		return pgerr.New(pgerr.ReservedName, `unacceptable schema name "%s"`, def.Name).
			WithDetail(`The prefix "pg_" is reserved for system schemas.`)
	case !exists:
		return d.txn.CreateSchema(def.Name)
	case !def.IfNotExists:
		return pgerr.New(pgerr.DuplicateSchema, `schema "%s" already exists`, def.Name)
	}
	d.notice(`schema "%s" already exists, skipping`, def.Name)
	return nil
}

func (d definer) truncate(def *ir.Truncate) error {
	for _, table := range def.Tables {
		if err := d.txn.Truncate(table.OID); err != nil {
			return err
		}
		if !def.RestartIdentity {
			continue
		}
		for _, sequence := range d.sequencesOf(table, anyColumn) {
			if err := d.txn.RestartSequence(sequence); err != nil {
				return err
			}
		}
	}
	return nil
}

// maintain has statistics gathered afresh. VACUUM has nothing to do, because
// commits reclaim dead rows.
func (d definer) maintain(def *ir.Maintain) {
	tables := def.Tables
	if len(tables) == 0 {
		tables = d.catalog().Relations()
	}
	for _, rel := range tables {
		if t := d.txn.Snapshot().Table(rel.OID); t != nil && def.Analyze {
			t.Analyze()
		}
	}
}
