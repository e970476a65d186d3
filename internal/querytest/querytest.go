// Package querytest gives the tests of planner and exec a database in memory,
// with no server and no session: tables from Go values, and bound queries.
package querytest

import (
	"testing"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
	"github.com/pgknn/pgknn/sql"
)

// DB is a database that lasts as long as a test.
type DB struct {
	t     testing.TB
	store *storage.Session
}

// New returns an empty database.
func New(t testing.TB) *DB {
	db, err := storage.Open(storage.Options{})
	must(t, err)
	store := db.NewSession()
	t.Cleanup(func() {
		store.Close()
		must(t, db.Close())
	})
	return &DB{t, store}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Column is a column of a new table. Text gives the text form of its value in a row, or "" for NULL.
type Column struct {
	Name string
	Type *types.Type
	Text func(row int) string
}

// AddTable makes a table of so many rows, whose first column is its primary key.
func (db *DB) AddTable(name string, rows int, columns ...Column) {
	table := &catalog.Relation{Schema: catalog.PublicSchema, Name: name, Kind: catalog.Table}
	table.Indexes = []catalog.Index{{
		Name: name + "_pkey", Method: catalog.BTree, Columns: []int16{1}, Unique: true, Primary: true, Constraint: true,
	}}
	values := make([][]types.Value, len(columns))
	for i, c := range columns {
		table.Columns = append(table.Columns, catalog.Column{Name: c.Name, Type: c.Type, Mod: types.NoMod, NotNull: i == 0})
		for row := range rows {
			values[i] = append(values[i], db.Value(c.Type, c.Text(row)))
		}
	}
	_, err := db.store.Statement(db.t.Context(), storage.Writes)
	must(db.t, err)
	must(db.t, db.store.Define(table))
	w, err := db.store.Write(table.OID)
	must(db.t, err)
	must(db.t, w.Insert(values, rows))
	must(db.t, w.Finish())
	must(db.t, db.store.Commit())
}

// Value reads a text form, or "" as NULL.
func (db *DB) Value(t *types.Type, text string) types.Value {
	if text == "" {
		return types.Null
	}
	v, err := t.Parse(text, nil)
	must(db.t, err)
	return v
}

// Snapshot returns the tables as they are now.
func (db *DB) Snapshot() *storage.Snapshot { return db.store.Snapshot() }

// publicSession has the default search path, and panics if it is asked for anything else.
type publicSession struct{ function.Session }

func (publicSession) SearchPath() []string { return []string{catalog.PublicSchema} }

// Env returns a new environment for the tables as they are now.
func (db *DB) Env() *function.Env {
	return &function.Env{Context: db.t.Context(), Catalog: db.Snapshot().Catalog(), Session: publicSession{}}
}

// Bind returns a query, whose parameters have those types.
func (db *DB) Bind(text string, params ...*types.Type) *ir.Query {
	db.t.Helper()
	parsed, err := sql.Parse(text)
	must(db.t, err)
	bound, err := parsed[0].Bind(sql.Options{Env: db.Env(), Params: params})
	if err != nil {
		db.t.Fatalf("%s: %v", text, err)
	}
	return bound.Statement.(*ir.Query)
}
