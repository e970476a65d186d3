package storage

import "slices"

// A Feed tells one follower of commits, with or without a data directory. It queues
// nothing, so a commit costs the same however far behind the follower is. The follower
// keeps the last snapshot that it saw, and asks what differs in the latest:
//
//	commit   v1 ──▶ v2 ──▶ v3         Moved has one signal
//	follower v1 ·········▶ v3         ChangedRows finds the rows of both commits
type Feed struct {
	// Moved has a signal if a version has been published since the last was received.
	Moved chan struct{}
}

// Follow starts a feed, in place of any other. It lasts until Unfollow.
func (db *DB) Follow() *Feed {
	f := &Feed{Moved: make(chan struct{}, 1)}
	db.feed.Store(f)
	return f
}

// Unfollow ends the feed.
func (db *DB) Unfollow() { db.feed.Store(nil) }

// Visible returns the latest snapshot. It is the same pointer until the next commit.
func (db *DB) Visible() *Snapshot { return &db.visible.Load().alone }

// publish is the one point at which a commit shows. It needs mu.
func (db *DB) publish(v *version) {
	db.visible.Store(v)
	if f := db.feed.Load(); f != nil {
		select {
		case f.Moved <- struct{}{}:
		default:
		}
	}
}

// Has reports whether a row is in this version of the table.
func (t *Table) Has(id RowID) bool { return t.isLive(id) }

// ChangedRows appends to dst, each once, the rows that were inserted, updated or deleted
// between two published versions of a table. It reads only the chunks that they do not
// share. It reports false if there are more than limit, or if the versions differ in
// their definitions or in the numbers of their rows.
func ChangedRows(dst []RowID, a, b *Table, limit int) (_ []RowID, listed bool) {
	common, end := min(a.end, b.end), max(a.end, b.end)
	if a.rel != b.rel || a.numbering != b.numbering || int(end-common) > limit {
		return dst, false
	}
	start := len(dst)
	for id := common; id < end; id++ {
		dst = append(dst, id)
	}
	updated := func(first RowID, x, y *[chunkRows]uint32) bool {
		for i := range x {
			if x[i] != y[i] {
				dst = append(dst, first+RowID(i))
			}
		}
		return len(dst)-start <= limit
	}
	deleted := func(first RowID, x, y *bitmap) bool {
		for i := range uint32(chunkRows) {
			if x.has(i) != y.has(i) {
				dst = append(dst, first+i)
			}
		}
		return len(dst)-start <= limit
	}
	if !a.history.revisions.compare(&b.history.revisions, updated) || !a.dead.compare(&b.dead, deleted) {
		return dst[:start], false
	}
	slices.Sort(dst[start:])
	return dst[:start+len(slices.Compact(dst[start:]))], true
}

// compare gives visit each pair of chunks that p and other do not share, until it
// returns false. A chunk that was never written is given as a blank one.
func (p *pages[C]) compare(other *pages[C], visit func(first RowID, ours, theirs *C) bool) bool {
	orBlank := func(c *C) *C {
		if c == nil {
			return new(C)
		}
		return c
	}
	for i := range max(len(p.directories), len(other.directories)) {
		ours, theirs := p.directoryAt(i), other.directoryAt(i)
		if ours == theirs {
			continue
		}
		for j := range chunkRows {
			x, y := ours.chunkAt(j), theirs.chunkAt(j)
			if x != y && !visit(RowID(i<<directoryShift|j<<chunkShift), orBlank(x), orBlank(y)) {
				return false
			}
		}
	}
	return true
}

func (p *pages[C]) directoryAt(i int) *directory[C] {
	if i < len(p.directories) {
		return p.directories[i]
	}
	return nil
}

// chunkAt allows d to be nil.
func (d *directory[C]) chunkAt(j int) *C {
	if d == nil {
		return nil
	}
	return d.chunks[j]
}
