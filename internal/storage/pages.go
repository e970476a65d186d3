package storage

import (
	"slices"
	"sync/atomic"
)

// RowID names a row within one version of a table. Rows are numbered in the
// order of their insertion, and an update keeps the number. A commit may
// renumber them to reclaim deleted rows.
type RowID = uint32

const (
	chunkShift     = 7
	chunkRows      = 1 << chunkShift
	directoryShift = 2 * chunkShift
)

// slot returns the row's place in its chunk.
func slot(id RowID) uint32 { return id % chunkRows }

// bitmap has a bit for each slot.
type bitmap [chunkRows / 64]uint64

func (b *bitmap) has(i uint32) bool { return b[i/64%2]>>(i%64)&1 != 0 }

func (b *bitmap) put(i uint32, on bool) {
	if on {
		b[i/64%2] |= 1 << (i % 64)
	} else {
		b[i/64%2] &^= 1 << (i % 64)
	}
}

// An epoch names one run of edits. What was copied or made in an epoch is
// private to it, and may be changed in place until its result is handed out.
type epoch uint64

var lastEpoch atomic.Uint64

func newEpoch() epoch { return epoch(lastEpoch.Add(1)) }

// pages is a sparse copy-on-write array of chunks, two levels deep. Assigning
// it makes a new version.
type pages[C any] struct {
	directories []*directory[C]
	owner       epoch // of the slice
}

type directory[C any] struct {
	chunks [chunkRows]*C
	owner  epoch
	owned  bitmap // the chunks that belong to owner too
}

// chunk returns the chunk of a row, or nil if it was never written.
func (p *pages[C]) chunk(id RowID) *C {
	if i := int(id >> directoryShift); i < len(p.directories) && p.directories[i] != nil {
		return p.directories[i].chunks[slot(id>>chunkShift)]
	}
	return nil
}

// edit returns the chunk of a row for e to change, and whether it has just been
// copied, in which case anything that it points to is still shared.
func (p *pages[C]) edit(e epoch, id RowID) (c *C, copied bool) {
	if p.owner != e {
		p.directories, p.owner = slices.Clone(p.directories), e
	}
	i := int(id >> directoryShift)
	for len(p.directories) <= i {
		p.directories = append(p.directories, nil)
	}
	d := p.directories[i]
	if d == nil || d.owner != e {
		own := &directory[C]{owner: e}
		if d != nil {
			own.chunks = d.chunks
		}
		d, p.directories[i] = own, own
	}
	j := slot(id >> chunkShift)
	if !d.owned.has(j) {
		own := new(C)
		if copied = d.chunks[j] != nil; copied {
			*own = *d.chunks[j]
		}
		d.chunks[j] = own
		d.owned.put(j, true)
	}
	return d.chunks[j], copied
}
