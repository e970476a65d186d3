package storage

import (
	"cmp"
	"context"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"

	"github.com/pgknn/pgknn/internal/catalog"
)

// backupStep is how many bytes a backup gives its store at a time.
const backupStep = 64 << 20

// A rewriter fills a new store with what another holds, less the values of deleted
// rows, of dropped columns, and those that updates have replaced.
type rewriter struct {
	diff
	// block has the rows of the one block that is being gathered, which starts at first. It may be nil.
	block *Table
	first RowID
}

// writeFailure marks an error as the new store's, and not the one that is read.
type writeFailure struct{ error }

func (f writeFailure) Unwrap() error { return f.error }

// rewrite copies source to target, a store in dir.
func rewrite(ctx context.Context, source, target *pebble.DB, dir *dataDir) error {
	r := rewriter{diff: diff{newRecords(dir, target), &encoder{}}}
	defer func() { r.close() }()
	relations := map[uint32]*catalog.Relation{}
	err := each(source, nil, nil, func(key, value []byte) (err error) {
		switch key[0] {
		case rowsPrefix:
			return cmp.Or(ctx.Err(), r.gather(relations[binary.BigEndian.Uint32(key[1:])], key, value))
		case definitionPrefix:
			relations[binary.BigEndian.Uint32(key[1:])], err = decodeRelation(value)
		case metaPrefix:
			var m meta
			m, err = readMeta(source)
			m.Garbage = 0
			value = marshal(m)
		}
		err = cmp.Or(err, r.endBlock())
		r.set(key, value)
		return err
	})
	return cmp.Or(err, r.endBlock(), r.flush())
}

// gather adds a record to the rows of its block.
func (r *rewriter) gather(rel *catalog.Relation, key, record []byte) error {
	if rel == nil {
		return errMalformed
	}
	id := binary.BigEndian.Uint32(key[5:])
	first := id - id%blockRows
	if r.block == nil || r.block.rel != rel || r.first != first {
		if err := r.endBlock(); err != nil {
			return err
		}
		r.block, r.first = blankTable(rel, nil), first
		r.block.end = first
	}
	return r.codec.decode(record, r.block.numbering, r.block, id)
}

// endBlock writes the rows that have been gathered.
func (r *rewriter) endBlock() error {
	if r.block == nil {
		return nil
	}
	r.scattered(r.block, nil, r.first, r.block.end)
	r.block = nil
	if r.bytes < backupStep {
		return nil
	}
	return r.flush()
}

// flush gives the store the records so far.
func (r *rewriter) flush() error {
	r.useFiles()
	err := r.finish()
	if err == nil && r.paths != nil {
		err = r.apply()
	}
	r.close()
	r.records = newRecords(r.dir, r.store)
	if err != nil {
		return writeFailure{err}
	}
	return nil
}
