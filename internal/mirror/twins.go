package mirror

import (
	"hash/maphash"
	"slices"

	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// This file finds rows in a table that has no key, where the stream names a row
// by all of its values. Any one of several equal rows will do.

var twinSeed = maphash.MakeSeed()

func hashRow(row []types.Value) uint64 {
	var h maphash.Hash
	h.SetSeed(twinSeed)
	for _, v := range row {
		maphash.WriteComparable(&h, v)
	}
	return h.Sum64()
}

func (c *tableCopy) addTwin(id storage.RowID) {
	hash := hashRow(c.writer.Row(id, nil))
	c.twins[hash] = append(c.twins[hash], id)
}

// takeTwin finds a row that equals c.row, and takes it out of c.twins.
func (c *tableCopy) takeTwin() (id storage.RowID, found bool) {
	if c.twins == nil {
		c.listTwins()
	}
	hash := hashRow(c.row)
	ids := c.twins[hash]
	for i, id := range slices.Backward(ids) {
		if slices.Equal(c.writer.Row(id, nil), c.row) {
			c.twins[hash] = slices.Delete(ids, i, i+1)
			if len(ids) == 1 {
				delete(c.twins, hash)
			}
			return id, true
		}
	}
	return 0, false
}

// listTwins makes c.twins. While that is nil the writer has only inserted, so the
// rows are those that it began with, and all since.
func (c *tableCopy) listTwins() {
	c.twins = map[uint64][]storage.RowID{}
	table := c.store.Snapshot().Table(c.rel.OID)
	for ids, next := table.Scan(0, make([]storage.RowID, batchRows)); len(ids) > 0; ids, next = table.Scan(next, ids) {
		for _, id := range ids {
			c.addTwin(id)
		}
	}
	for id := table.End(); id < c.writer.End(); id++ {
		c.addTwin(id)
	}
}
