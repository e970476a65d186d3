package storage

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Checksums do not show that a log or the manifest has been cut short or deleted:
// Pebble takes that for a crash, and opens with fewer commits. Two things do.
//
// The chain shows a gap. Each group of commits writes a key with its number and
// deletes that of the group before, so a lost group leaves an old key behind.
//
// The witness shows a lost end. It is a file outside the store with the number of
// a group that is durable. It is never synced, so it may be behind, or blank.

// chainStart is written with the store, and never deleted.
var chainStart = []byte{chainPrefix}

func chainKey(group uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 9), chainPrefix), group)
}

// checkWhole returns the store's meta record, if the store has every group up to the witnessed one.
func checkWhole(store *pebble.DB, witnessed uint64) (meta, error) {
	m, err := readMeta(store)
	if err != nil {
		return m, err
	}
	if m.Group < witnessed {
		return m, fmt.Errorf("it had %d groups of commits, and only %d are left", witnessed, m.Group)
	}
	var chain []byte
	err = each(store, chainStart, []byte{chainPrefix + 1}, func(key, _ []byte) error {
		chain = append(chain, key...)
		return nil
	})
	if err == nil && string(chain) != string(chainStart)+string(chainKey(m.Group)) {
		err = errors.New("some of its commits are missing")
	}
	return m, err
}

// witnessRecord is the number and its complement.
func witnessRecord(group uint64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 16), group), ^group)
}

// witnessed returns the group that the witness names, or 0.
func (d *dataDir) witnessed() uint64 {
	f, err := d.fs.Open(d.join(witnessFile))
	if err != nil {
		return 0
	}
	defer f.Close()
	var record [16]byte
	_, err = io.ReadFull(f, record[:])
	if group := binary.BigEndian.Uint64(record[:]); err == nil && group == ^binary.BigEndian.Uint64(record[8:]) {
		return group
	}
	return 0
}

// witness records that a group is durable. A failure only leaves the witness behind.
func (d *disk) witness(group uint64) {
	if d.witnessFile == nil {
		f, err := d.fs.OpenReadWrite(d.join(witnessFile), vfs.WriteCategoryUnspecified)
		if err != nil {
			return
		}
		d.witnessFile = f
	}
	_, _ = d.witnessFile.WriteAt(witnessRecord(group), 0)
}
