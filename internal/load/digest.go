package load

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash"
	"io"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/types"
)

// Data directories store these digests. If a later release computed them
// otherwise, it would take every stored table for one that clients have changed.

// Fingerprint returns a digest of the file's bytes, and of the options that say
// how to read them. Call it before Survey.
func (t *Table) Fingerprint() (string, error) {
	sum := sha256.New()
	fmt.Fprintf(sum, "%q\n", t.file.options.given())
	files := t.file.parts
	if files == nil {
		files = append([]*input{t.file}, t.file.companions...)
	}
	for _, in := range files {
		if in != t.file {
			fmt.Fprintf(sum, "%q %d\n", in.path, in.size)
		}
		if _, err := io.Copy(sum, io.NewSectionReader(in.data, 0, in.size)); err != nil {
			return "", t.place(err)
		}
	}
	return hex.EncodeToString(sum.Sum(nil)), nil
}

// Digest sums up a table's columns and rows, however the rows are cut into batches.
type Digest struct {
	columns []catalog.Column
	sum     hash.Hash
	pending []byte // not yet in sum
}

// NewDigest returns the digest of a table that has no rows yet.
func NewDigest(columns []catalog.Column) *Digest {
	d := &Digest{columns: columns, sum: sha256.New()}
	for _, c := range columns {
		d.pending = fmt.Appendf(d.pending, "%q %s %d\n", c.Name, c.Type.Name, c.Mod)
	}
	return d
}

// Add appends a batch of columns. Each value counts as its binary form, followed
// by its length + 1, or by 0 for NULL.
func (d *Digest) Add(batch [][]types.Value) {
	const flushSize = 32 << 10
	for row := range batch[0] {
		for i := range d.columns {
			length := 0
			if v := batch[i][row]; !v.IsNull() {
				start := len(d.pending)
				d.pending = appendBinary(d.pending, d.columns[i].Type, v)
				length = len(d.pending) - start + 1
			}
			d.pending = binary.BigEndian.AppendUint32(d.pending, uint32(length))
		}
		if len(d.pending) >= flushSize {
			d.flush()
		}
	}
}

func appendBinary(dst []byte, t *types.Type, v types.Value) []byte {
	if t == types.Geometry || t == types.Geography {
		return append(dst, v.Str()...) // which is EWKB already
	}
	return t.AppendBinary(dst, v)
}

func (d *Digest) flush() {
	d.sum.Write(d.pending)
	d.pending = d.pending[:0]
}

// Sum returns the digest of what has been added.
func (d *Digest) Sum() string {
	d.flush()
	return hex.EncodeToString(d.sum.Sum(nil))
}
