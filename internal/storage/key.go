package storage

import (
	"cmp"
	"context"
	"slices"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// key is a B-tree index of one version of a table. It holds every live row, in
// the order of the key's values, NULLs last, and then of RowID.
type key struct {
	def     *catalog.Index
	columns []int // positions in the table
	types   []*types.Type
	root    *keyNode
}

func newKey(rel *catalog.Relation, def *catalog.Index) key {
	k := key{def: def, root: &keyNode{}}
	for _, number := range def.Columns {
		i := rel.Position(number)
		k.columns, k.types = append(k.columns, i), append(k.types, rel.Columns[i].Type)
	}
	return k
}

// values appends the row's key to dst.
func (k *key) values(t *Table, id RowID, dst []types.Value) []types.Value {
	for _, i := range k.columns {
		dst = append(dst, t.columns[i].value(id))
	}
	return dst
}

// compareRows orders two rows by their keys alone.
func (k *key) compareRows(t *Table, a, b RowID) int {
	for j, i := range k.columns {
		if order := k.types[j].CompareNullable(t.columns[i].value(a), t.columns[i].value(b)); order != 0 {
			return order
		}
	}
	return 0
}

// compareRow orders a row against the leading values of a key.
func (k *key) compareRow(t *Table, id RowID, values []types.Value) int {
	for j, v := range values {
		if order := k.types[j].CompareNullable(t.columns[k.columns[j]].value(id), v); order != 0 {
			return order
		}
	}
	return 0
}

// find returns the first row that has these values. A key with a NULL equals no other.
func (k *key) find(t *Table, values []types.Value) (found RowID, ok bool) {
	if slices.ContainsFunc(values, types.Value.IsNull) {
		return 0, false
	}
	k.root.ascend(&place{k, t, values, beforeAll}, func(id RowID) bool {
		found, ok = id, k.compareRow(t, id, values) == 0
		return false
	})
	return found, ok
}

func (t *Table) key(index uint32) *key {
	return &t.keys[slices.IndexFunc(t.keys, func(k key) bool { return k.def.OID == index })]
}

// build makes the tree afresh by sorting. In a unique key it returns the first
// row, in the order of insertion, that repeats an earlier one. An error leaves k unsound.
func (k *key) build(ctx context.Context, t *Table) (duplicate RowID, found bool, err error) {
	if err := t.memory.Fit(keyBuildBytes * int64(t.live)); err != nil {
		return 0, false, err
	}
	type entry struct {
		prefix uint64
		id     RowID
	}
	entries := make([]entry, 0, t.Len())
	values := make([]types.Value, batchRows)
	for ids := range t.batches() {
		t.Fetch(k.columns[0], ids, values)
		for i, id := range ids {
			entries = append(entries, entry{k.types[0].Abbreviate(values[i]), id})
		}
	}
	slices.SortFunc(entries, func(a, b entry) int {
		switch {
		case a.prefix != b.prefix:
			return cmp.Compare(a.prefix, b.prefix)
		case ctx.Err() != nil:
			return 0
		}
		return cmp.Or(k.compareRows(t, a.id, b.id), cmp.Compare(a.id, b.id))
	})
	if ctx.Err() != nil {
		return 0, false, context.Cause(ctx)
	}
	ids := make([]RowID, len(entries))
	for i, e := range entries {
		ids[i] = e.id
		if k.def.Unique && i > 0 && entries[i-1].prefix == e.prefix && (!found || e.id < duplicate) &&
			k.compareRows(t, ids[i-1], e.id) == 0 && !slices.ContainsFunc(k.values(t, e.id, values[:0]), types.Value.IsNull) {
			duplicate, found = e.id, true
		}
	}
	k.root = packKeys(k, t, ids)
	return duplicate, found, nil
}
