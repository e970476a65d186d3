package mirror

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pglogrepl"

	"github.com/pgknn/pgknn/internal/storage"
)

// Each transaction gets a version of its own, since a search may need it without the next. But
// after maxSingles in a row with more waiting, those that have arrived are gathered for up to maxBatch.
const maxSingles, maxBatch = 16, 2 * time.Millisecond

// applier gives the stream's changes to the copies, and their versions to the timeline. It makes
// a version only between the upstream's transactions, so readers see each whole or not at all.
type applier struct {
	replication *replication
	// ctx ends with the replication, and before the attempts do. The timeline then hears no more.
	ctx context.Context

	// mu guards the rest. It is held from a batch's first message until its version is made.
	mu sync.Mutex
	// relations has the stream's last description of each table and partition.
	relations map[uint32]*pglogrepl.RelationMessage
	copies    []*tableCopy
	byPart    map[uint32]*tableCopy
	// latest has the adopted copies, and told is the last version that the timeline has had.
	latest, told *storage.Snapshot
	// commits are those since the last version. Their xids have only 32 bits.
	commits  []commit
	received pglogrepl.LSN
	// broken says that the stream has failed, and may have left half of a transaction.
	broken bool

	// refetch says that some rows still lack their generated columns.
	refetch signal
}

func newApplier(ctx context.Context, r *replication) *applier {
	return &applier{
		replication: r, ctx: ctx, latest: r.empty, refetch: newSignal(),
		relations: map[uint32]*pglogrepl.RelationMessage{}, byPart: map[uint32]*tableCopy{},
	}
}

// run applies the stream until it fails.
func (a *applier) run(s *stream) error {
	for singles := 0; ; singles++ {
		if s.idle() {
			singles = 0
		}
		first, err := s.receive()
		if err != nil {
			return err
		}
		if err := a.applyBatch(s, first, singles >= maxSingles); err != nil {
			return err
		}
	}
}

func (a *applier) applyBatch(s *stream, next event, gather bool) (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	inTransaction := false
	for began := time.Now(); ; {
		switch message := next.message.(type) {
		case nil:
			if !inTransaction {
				a.received = max(a.received, next.position)
			}
		case *pglogrepl.BeginMessage:
			inTransaction, a.commits = true, append(a.commits, commit{xid: xid(message.Xid)})
		case *pglogrepl.CommitMessage:
			inTransaction, a.received = false, max(a.received, message.TransactionEndLSN)
			a.commits[len(a.commits)-1].end = message.TransactionEndLSN
		default:
			a.route(next)
		}
		if !inTransaction && (!gather || s.idle() || time.Since(began) > maxBatch) {
			a.makeVersion(nil)
			s.applied.Store(uint64(a.received))
			return nil
		}
		if next, err = s.receive(); err != nil {
			a.broken = true
			return err
		}
	}
}

func (a *applier) route(next event) {
	switch message := next.message.(type) {
	case *pglogrepl.RelationMessage:
		a.relations[message.RelationID] = message
	case *pglogrepl.InsertMessage:
		a.give(a.byPart[message.RelationID], a.relations[message.RelationID], next)
	case *pglogrepl.UpdateMessage:
		a.give(a.byPart[message.RelationID], a.relations[message.RelationID], next)
	case *pglogrepl.DeleteMessage:
		a.give(a.byPart[message.RelationID], a.relations[message.RelationID], next)
	case *pglogrepl.TruncateMessage:
		for _, c := range a.copies {
			if slices.ContainsFunc(message.RelationIDs, func(oid uint32) bool { return a.byPart[oid] == c }) {
				a.give(c, nil, next)
			}
		}
	}
}

// give applies a change to a copy, or keeps it until the copy is loaded. c is nil for a table that is not copied.
func (a *applier) give(c *tableCopy, relation *pglogrepl.RelationMessage, next event) {
	if c == nil || c.attempt.ctx.Err() != nil {
		return
	}
	current := &a.commits[len(a.commits)-1]
	current.tables |= c.attempt.entry.bit
	made := change{uint32(current.xid), relation, next.message, next.size}
	if c.adopted {
		a.fail(c, c.apply(c.attempt.ctx, made))
	} else {
		const overhead = 256
		c.backlog = append(c.backlog, made)
		a.fail(c, c.backlogGrowth.add(next.size+overhead))
	}
}

// fail withdraws a copy's table, unless err is nil.
func (a *applier) fail(c *tableCopy, err error) {
	if err != nil {
		a.replication.end(c.attempt, c.failure(fmt.Errorf("following table %v: %w", c.def.name, err)))
		c.attempt.cancel(err)
	}
}

// makeVersion commits the copies' changes, and tells the timeline. adopted, unless it is nil, is new among them.
func (a *applier) makeVersion(adopted *tableCopy) {
	r := a.replication
	next := step{commits: a.commits}
	a.commits = nil
	var redescribed []*tableCopy
	for _, c := range a.copies {
		written := c.adopted && (c.writer != nil || c == adopted || c.generated.unfinished())
		if !written || !a.finish(c) {
			continue
		}
		if c.redescribed && c != adopted {
			// A new catalog makes the gateway bind its statements again, and look at the columns.
			a.latest, redescribed = a.latest.Without(c.rel), append(redescribed, c)
		}
		a.latest, c.redescribed = c.addTo(a.latest), false
		next.unfinished = next.unfinished || c.generated.unfinished()
	}
	if next.unfinished {
		a.refetch.send()
	}
	next.rows = a.latest
	r.update(func() {
		if a.broken || a.ctx.Err() != nil {
			return
		}
		for _, c := range redescribed {
			r.redescribe(c)
		}
		for i := range next.commits {
			next.commits[i].xid = r.confirmed.widen(uint32(next.commits[i].xid))
		}
		if adopted != nil && adopted.attempt.entry.attempt == adopted.attempt {
			e := adopted.attempt.entry
			e.arriving, next.commits = new(adopted.table), append(next.commits, commit{tables: e.bit, end: a.received})
		}
		if next.rows != a.told || len(next.commits) > 0 {
			a.told = next.rows
			r.add(next)
		}
		r.applied = max(r.applied, a.received)
		if r.hides() {
			r.commitArrived.send()
		}
	})
}

// finish commits a copy's changes, and reports whether the copy is still of use.
func (a *applier) finish(c *tableCopy) bool {
	ctx := c.attempt.ctx
	if ctx.Err() == nil {
		a.fail(c, c.generated.fetch(ctx, a.replication.fetcher))
	}
	if ctx.Err() == nil {
		a.fail(c, c.commit())
	}
	return ctx.Err() == nil
}

// redescribe says that a copy has lost a column. It needs mu.
func (m *Mirror) redescribe(c *tableCopy) {
	switch e := c.attempt.entry; {
	case e.attempt != c.attempt:
	case e.arriving != nil:
		e.arriving.Columns = c.table.Columns
	default:
		e.table.Columns, m.tables = c.table.Columns, nil
	}
}

// fetchAgain makes more versions while rows lack their generated columns, until ctx ends.
func (a *applier) fetchAgain(ctx context.Context) error {
	retry := backoff{shortest: time.Millisecond, longest: 20 * time.Millisecond}
	for {
		if len(a.refetch) == 0 {
			retry.last = 0
		}
		select {
		case <-a.refetch:
		case <-ctx.Done():
			return ctx.Err()
		}
		a.mu.Lock()
		a.makeVersion(nil)
		a.mu.Unlock()
		if len(a.refetch) > 0 {
			sleep(ctx, retry.after(0))
		}
	}
}

// register starts to keep a table's changes for a copy that is about to be loaded.
func (a *applier) register(c *tableCopy) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.copies = append(a.copies, c)
	for _, p := range c.def.Parts {
		// A partition that has moved from another mirrored table has changed that table too.
		if other := a.byPart[p.OID]; other != nil {
			a.fail(other, errChanged)
		}
		a.byPart[p.OID] = c
	}
}

// adopt gives a loaded copy the changes that it lacks, and takes it over. The stream
// must have passed all the transactions that the load has seen.
func (a *applier) adopt(c *tableCopy) error {
	// The bulk is applied without the lock, so that the other tables go on.
	for pass := 0; ; pass++ {
		a.mu.Lock()
		backlog := c.backlog
		c.backlog = nil
		if len(backlog) < batchRows/8 || pass == 8 {
			defer a.mu.Unlock()
			if err := c.catchUp(backlog); err != nil {
				return err
			}
			c.adopted = true
			a.makeVersion(c)
			return nil
		}
		a.mu.Unlock()
		if err := c.catchUp(backlog); err != nil {
			return err
		}
	}
}

// catchUp applies those changes that the load has not seen.
func (c *tableCopy) catchUp(backlog []change) (err error) {
	for i := 0; i < len(backlog) && err == nil; i++ {
		if !c.loadedIn.shows(c.loadedIn.widen(backlog[i].xid)) {
			err = c.apply(c.attempt.ctx, backlog[i])
		}
	}
	if err == nil {
		err = c.commit()
	}
	if err != nil {
		return c.failure(fmt.Errorf("following table %v: %w", c.def.name, err))
	}
	return nil
}

// remove forgets a copy whose attempt has ended, so that its memory is freed.
func (a *applier) remove(c *tableCopy) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.copies = slices.DeleteFunc(a.copies, func(other *tableCopy) bool { return other == c })
	for _, p := range c.def.Parts {
		if a.byPart[p.OID] == c {
			delete(a.byPart, p.OID)
		}
	}
	if a.latest.Table(c.rel.OID) != nil {
		a.latest = a.latest.Without(c.rel)
		a.makeVersion(nil)
	}
}
