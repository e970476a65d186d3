package exec

import (
	"slices"

	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/ir"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

type rowID = storage.RowID

// rowStore is rows that can be read by id: a *storage.Table, whose methods these
// are, or a bufferStore.
type rowStore interface {
	Len() int
	Scan(from rowID, dst []rowID) (ids []rowID, next rowID)
	ScanWhere(col int, cmp function.Comparison, v types.Value, from rowID, dst []rowID) (ids []rowID, next rowID)
	Fetch(col int, ids []rowID, dst []types.Value)
	Value(col int, id rowID) types.Value
	Filter(col int, cmp function.Comparison, v types.Value, ids []rowID) []rowID
	Less(a, b rowID) bool
}

// bufferStore holds computed rows. A row's id is its position.
type bufferStore struct {
	rows buffer
	cols []*ir.Column
}

func (s *bufferStore) Len() int                            { return s.rows.Len }
func (s *bufferStore) Less(a, b rowID) bool                { return a < b }
func (s *bufferStore) Value(col int, id rowID) types.Value { return s.rows.Cols[col][id] }

func (s *bufferStore) Scan(from rowID, dst []rowID) ([]rowID, rowID) {
	for dst = dst[:0]; len(dst) < cap(dst) && int(from) < s.rows.Len; from++ {
		dst = append(dst, from)
	}
	return dst, from
}

func (s *bufferStore) ScanWhere(col int, cmp function.Comparison, v types.Value, from rowID, dst []rowID) ([]rowID, rowID) {
	ids, next := s.Scan(from, dst)
	return s.Filter(col, cmp, v, ids), next
}

func (s *bufferStore) Fetch(col int, ids []rowID, dst []types.Value) {
	for i, id := range ids {
		dst[i] = s.rows.Cols[col][id]
	}
}

func (s *bufferStore) Filter(col int, cmp function.Comparison, v types.Value, ids []rowID) []rowID {
	return slices.DeleteFunc(ids, func(id rowID) bool {
		own := s.rows.Cols[col][id]
		return v.IsNull() || own.IsNull() || !cmp.Holds(s.cols[col].T.Compare(own, v))
	})
}

// set makes s hold the given rows.
func (s *bufferStore) set(x *run, rows [][]types.Value) error {
	s.rows.reset(x)
	s.rows.resize(len(rows))
	for i, row := range rows {
		for c, col := range s.rows.Cols {
			col[i] = row[c]
		}
	}
	return s.rows.charge(x, len(rows)*len(s.cols)*valueBytes)
}

// fetcher fills the columns of a layout that come from a store.
type fetcher []struct {
	to   int
	from int // a position in the store, or -1 for the row's id
}

func newFetcher(layout, stored []*ir.Column, id *ir.Column) fetcher {
	var f fetcher
	for i, c := range layout {
		if at := slices.Index(stored, c); at >= 0 || c == id {
			f = append(f, struct{ to, from int }{i, at})
		}
	}
	return f
}

// fill makes b hold the rows with those ids, as far as its columns are stored.
func (f fetcher) fill(b *Batch, store rowStore, ids []rowID) {
	b.resize(len(ids))
	for _, c := range f {
		dst := b.Cols[c.to]
		if c.from >= 0 {
			store.Fetch(c.from, ids, dst)
			continue
		}
		var mark int64
		if t, ok := store.(*storage.Table); ok {
			mark = t.AddressMark()
		}
		for i, id := range ids {
			dst[i] = types.NewInt(mark | int64(id))
		}
	}
}
