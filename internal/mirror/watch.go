package mirror

import (
	"context"
	"sync"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
)

// progress turns positions in the upstream's log into View.AsOf.
type progress struct {
	mirror *Mirror

	mu      sync.Mutex // guards what follows
	applied pglogrepl.LSN
	marks   []mark // not yet reached, oldest first
	ended   bool
}

// mark says that whatever was committed before a time lies before a position.
type mark struct {
	time time.Time
	end  pglogrepl.LSN
	// snapshot was read between the two, and dialect after it.
	snapshot string
	dialect  *Dialect
}

// maxMarks bounds those that wait for an applier which is far behind.
const maxMarks = 1024

func (p *progress) position() pglogrepl.LSN {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.applied
}

func (p *progress) expect(m mark) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.marks = append(p.marks[:min(len(p.marks), maxMarks-1)], m)
	p.settle()
}

func (p *progress) advance(applied pglogrepl.LSN) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.applied = max(p.applied, applied)
	p.settle()
}

func (p *progress) settle() {
	var reached mark
	for ; len(p.marks) > 0 && p.marks[0].end <= p.applied; p.marks = p.marks[1:] {
		reached = p.marks[0]
	}
	var lag int64
	if len(p.marks) > 0 {
		lag = int64(p.marks[len(p.marks)-1].end - p.applied)
	}
	p.mirror.lag.Store(lag)
	if !reached.time.IsZero() && !p.ended {
		p.mirror.publish(func(v *View) { v.AsOf, v.Snapshot, v.Dialect = reached.time, reached.snapshot, reached.dialect })
	}
}

// end withdraws the copies at once, as the generation may take a while to stop. It returns its reason.
func (p *progress) end(reason error) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.ended = true
	p.mirror.publish(func(v *View) { v.AsOf = time.Time{} })
	return reason
}

// flushWait is how long someone's wait for the log may last before it is flushed for them.
const flushWait = 3 * time.Millisecond

// watch marks the end of the upstream's log from time to time, and whenever
// someone waits, for as long as the definitions stay the same.
//
// The stream carries only what has been flushed, and the end of the log may stay
// unflushed for many seconds: it can be an asynchronous commit, the work of an open
// transaction, or only the header of a new page. Then the watcher commits an empty
// message, which flushes it. An idle upstream is never written to.
func (g *generation) watch(ctx context.Context, p *progress) error {
	var last pglogrepl.LSN
	var m mark
	for tick, urgent := time.Tick(g.config.Poll), true; ; {
		flushed, err := g.poll(ctx, &m)
		if err != nil {
			return err
		}
		p.expect(m)
		began, end := m.time, m.end
		if urgent && flushed < end {
			urgent = g.awaitQuietly(began).AsOf.Before(began)
		}
		if flushed < last || (urgent && flushed < end) {
			if err := flush(ctx, g.control); err != nil {
				return err
			}
		}
		select {
		case <-tick:
			last, urgent = end, false
		case <-g.wanted:
			last, urgent = end, true
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// awaitQuietly waits a moment for the next View, unless the present one reaches a time.
func (g *generation) awaitQuietly(since time.Time) *View {
	if v := g.View(); v.AsOf.Before(since) {
		select {
		case <-v.next:
		case <-time.After(flushWait):
		}
	}
	return g.View()
}

func flush(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := conn.Exec(ctx, "SELECT pg_logical_emit_message(true, 'pgknn', '')")
	return err
}

// poll moves a mark to the present, and returns how far the log is flushed, or errChanged.
func (g *generation) poll(ctx context.Context, m *mark) (flushed pglogrepl.LSN, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	before := m.snapshot
	m.time = time.Now()
	var batch pgx.Batch
	batch.Queue("SELECT txid_current_snapshot()::text").QueryRow(func(row pgx.Row) error { return row.Scan(&m.snapshot) })
	batch.Queue("SELECT pg_current_wal_insert_lsn()::text, pg_current_wal_flush_lsn()::text").QueryRow(func(row pgx.Row) error { return row.Scan(&m.end, &flushed) })
	if err := g.control.SendBatch(ctx, &batch).Close(); err != nil || m.snapshot == before {
		return flushed, err // no transaction has ended, so no definition has changed
	}
	var definedAs, publishedAs string
	batch, m.dialect = pgx.Batch{}, &Dialect{}
	batch.Queue(definitionQuery, g.definitionArgs()...).QueryRow(func(row pgx.Row) error { return row.Scan(&definedAs) })
	batch.Queue(publicationQuery, g.publication, g.parts).QueryRow(func(row pgx.Row) error { return row.Scan(&publishedAs) })
	batch.Queue(dialectQuery, g.config.Functions).QueryRow(func(row pgx.Row) error { return row.Scan(m.dialect) })
	if err = g.control.SendBatch(ctx, &batch).Close(); err == nil && (definedAs != g.definedAs || publishedAs != g.publishedAs) {
		err = errChanged
	}
	return flushed, err
}
