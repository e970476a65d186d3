package storage

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/types"
)

type row = []types.Value

func number(n int) types.Value { return types.NewInt(int64(n)) }

func point(x, y float64) types.Value { return types.NewStr(geo.NewPoint(x, y, 4326)) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t testing.TB, err error, code pgerr.Code) {
	t.Helper()
	if err == nil || pgerr.From(err).Code != code {
		t.Fatalf("got error %v, want SQLSTATE %s", err, code)
	}
}

// open returns a database that is closed when the test ends, if not before.
func open(t testing.TB, opts Options) *DB {
	t.Helper()
	db, err := Open(opts)
	must(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

func col(name string, t *types.Type) catalog.Column {
	return catalog.Column{Name: name, Type: t, Mod: types.NoMod}
}

// keyedTable describes a table whose first column, id, is its primary key.
func keyedTable(name string, others ...catalog.Column) *catalog.Relation {
	id := col("id", types.Int8)
	id.NotNull = true
	return &catalog.Relation{
		Schema: catalog.PublicSchema, Name: name, Kind: catalog.Table, Columns: append([]catalog.Column{id}, others...),
		Indexes: []catalog.Index{{Name: name + "_pkey", Method: catalog.BTree, Columns: []int16{1}, Unique: true, Primary: true, Constraint: true}},
	}
}

func tableNamed(snap *Snapshot, name string) *Table {
	return snap.Table(snap.Catalog().Resolve(catalog.PublicSchema, name, nil))
}

// latest returns a table as a new session sees it.
func latest(db *DB, name string) *Table { return tableNamed(db.NewSession().Snapshot(), name) }

func define(s *Session, rel *catalog.Relation) error {
	if _, err := s.Statement(context.Background(), Writes); err != nil {
		return err
	}
	return s.Define(rel)
}

// create commits some new relations.
func create(t testing.TB, db *DB, relations ...*catalog.Relation) {
	t.Helper()
	s := db.NewSession()
	for _, rel := range relations {
		must(t, define(s, rel))
	}
	must(t, s.Commit())
}

// change runs one statement that writes to a table.
func change(s *Session, name string, edit func(t *Table, w *Writer) error) error {
	snap, err := s.Statement(context.Background(), Writes)
	if err != nil {
		return err
	}
	t := tableNamed(snap, name)
	w, err := s.Write(t.rel.OID)
	if err != nil {
		return err
	}
	if err := edit(t, w); err != nil {
		return err
	}
	return w.Finish()
}

func insertRows(w *Writer, rows []row) error {
	columns := make([][]types.Value, len(w.table.columns))
	for _, r := range rows {
		for i, v := range r {
			columns[i] = append(columns[i], v)
		}
	}
	return w.Insert(columns, len(rows))
}

func insert(s *Session, name string, rows ...row) error {
	return change(s, name, func(_ *Table, w *Writer) error { return insertRows(w, rows) })
}

// end commits, unless a statement has failed.
func end(s *Session, err error) error {
	if err != nil {
		s.Rollback()
		return err
	}
	return s.Commit()
}

func rowWithKey(t *Table, key types.Value) RowID {
	return byPrimaryKey(t, key)[0]
}

func byPrimaryKey(t *Table, key types.Value) []RowID {
	var r KeyRange
	r.Reset(t, t.rel.PrimaryKey().OID, row{key}, Bound{}, Bound{})
	return r.Rest(nil)
}

func update(s *Session, name string, key, column int, v types.Value) error {
	return change(s, name, func(t *Table, w *Writer) error { return w.Update(rowWithKey(t, number(key)), []int{column}, row{v}) })
}

func allIDs(t *Table) []RowID {
	ids, _ := t.Scan(0, make([]RowID, t.End()))
	return ids
}

func rowsOf(t *Table) (rows []row) {
	for _, id := range allIDs(t) {
		r := make(row, len(t.columns))
		for i := range r {
			r[i] = t.Value(i, id)
		}
		rows = append(rows, r)
	}
	return rows
}

// checkRows verifies that t has these rows in this order, and that its indexes are sound.
func checkRows(t *Table, want []row) error {
	got := rowsOf(t)
	if len(got) != len(want) || t.Len() != len(want) {
		return fmt.Errorf("%s has %d rows and counts %d, want %d", t.rel.Name, len(got), t.Len(), len(want))
	}
	for i := range got {
		if !slices.Equal(got[i], want[i]) {
			return fmt.Errorf("row %d of %s is %v, want %v", i, t.rel.Name, got[i], want[i])
		}
	}
	return checkIndexes(t)
}

func checkIndexes(t *Table) (err error) {
	for i := range t.keys {
		err = cmp.Or(err, checkKey(t, &t.keys[i]))
	}
	for _, tr := range t.trees {
		if tr.required || tr.ready.Load() {
			err = cmp.Or(err, checkTree(t, tr))
		}
	}
	return err
}

// checkKey verifies that a search for each row arrives at it, and that the leaves are in order.
func checkKey(t *Table, k *key) error {
	var got []RowID
	k.root.ascend(nil, func(id RowID) bool { got = append(got, id); return true })
	want := allIDs(t)
	slices.SortStableFunc(want, func(a, b RowID) int { return k.compareRows(t, a, b) })
	if !slices.Equal(got, want) {
		return fmt.Errorf("%s holds %v, want %v", k.def.Name, got, want)
	}
	for _, id := range want {
		found := t.end
		k.root.ascend(&place{k, t, k.values(t, id, nil), int64(id)}, func(at RowID) bool { found = at; return false })
		if found != id {
			return fmt.Errorf("%s finds row %d in place of %d", k.def.Name, found, id)
		}
	}
	return nil
}

// checkTree verifies a tree's structure, and that it has the entries of one built afresh.
func checkTree(t *Table, tr *tree) error {
	fresh, err := tr.build(context.Background(), t)
	if err != nil {
		return err
	}
	x := tr.index
	if err := x.RTree.Check(); err != nil {
		return err
	}
	if x.Len() != fresh.Len() || x.Empty != fresh.Empty || x.Extended != fresh.Extended || len(x.SRIDs) != len(fresh.SRIDs) {
		return fmt.Errorf("a tree has %d entries and %+v, want %d and %+v", x.Len(), x.Census, fresh.Len(), fresh.Census)
	}
	want := make([][]float64, t.end)
	for id, coords := range fresh.RTree.All() {
		want[id] = slices.Clone(coords)
	}
	for id, coords := range x.RTree.All() {
		if !slices.Equal(coords, want[id]) {
			return fmt.Errorf("a tree has row %d at %v, want %v", id, coords, want[id])
		}
		want[id] = nil
	}
	if !tr.spec.MQR {
		return nil
	}
	if x.MQRTree.Len() != x.Len() {
		return fmt.Errorf("an mqr-tree has %d entries, want %d", x.MQRTree.Len(), x.Len())
	}
	return x.MQRTree.Check()
}
