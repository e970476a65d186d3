package mirror

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/storage"
)

// link is the mirror's hold on one running server.
type link struct {
	*Mirror
	server  string
	version int // as server_version_num
	standby bool
	// empty is the database with no tables. The first check says where it has PostGIS.
	empty *storage.Snapshot
	// ownPublication is the name of the one that it makes, or "".
	ownPublication string

	// chores asks what waits for no lock, and loader copies one table at a time.
	chores, loader *line
}

const errMoved = changed("new connections reach another server")

// follow runs one link until it fails, and returns why.
func (m *Mirror) follow(parent context.Context, empty *storage.Snapshot) error {
	ctx, cancel := context.WithCancelCause(parent)
	defer cancel(nil)
	l := &link{Mirror: m, empty: empty}
	l.chores, l.loader = l.newLine(0), l.newLine(lockPatience)
	if m.config.Publication == "" && m.config.Refresh == 0 {
		l.ownPublication = newName()
	}
	var parts sync.WaitGroup
	err := l.watch(ctx, func() {
		parts.Go(func() { cancel(l.probe(ctx)) })
		switch {
		case len(m.entries) == 0:
		case m.config.Refresh > 0:
			parts.Go(func() { l.refresh(ctx) })
		default:
			parts.Go(func() { l.replicate(ctx) })
		}
	})
	cancel(err)
	reason := context.Cause(ctx)
	if !errors.Is(reason, errChanged) && parent.Err() == nil {
		reason = refusal("The mirror keeps trying to connect.", "cannot reach the upstream: %v", reason)
	}
	// The parts may take a while to stop, so nothing is served from now on. What they leave is cleared after.
	m.update(func() { m.disconnect(reason, empty) })
	parts.Wait()
	l.chores.close()
	l.loader.close()
	m.update(func() { m.disconnect(reason, empty) })
	return reason
}

func (m *Mirror) disconnect(reason error, empty *storage.Snapshot) {
	m.withdrawAll(reason)
	for _, e := range m.entries {
		e.def = nil
	}
	m.timeline = timeline{rows: empty}
	m.facts = facts{tried: true, dialect: m.facts.dialect}
}

// identify learns what does not change while a server runs.
func (l *link) identify(ctx context.Context, conn *pgx.Conn) (layout logLayout, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var page, segment int64
	err = conn.QueryRow(ctx, `SELECT `+ServerSQL+`, current_setting('server_version_num')::int, pg_is_in_recovery(),
		current_setting('wal_block_size')::int8, pg_size_bytes(current_setting('wal_segment_size'))`).
		Scan(&l.server, &l.version, &l.standby, &page, &segment)
	return logLayout{page: lsn(page), segment: lsn(segment)}, err
}

// probeInterval is the least time between two probes, which sessions on an old server keep asking for.
const probeInterval = time.Second

// probe looks where new connections go whenever a session has named another server, and
// returns errMoved once that is elsewhere. A primary is never left for a standby.
func (l *link) probe(ctx context.Context) error {
	for {
		select {
		case <-l.probeWanted:
		case <-ctx.Done():
			return ctx.Err()
		}
		conn, err := l.dial(ctx)
		if err == nil {
			fresh := &link{}
			_, err = fresh.identify(ctx, conn)
			hangUp(conn.PgConn())
			if err == nil && fresh.server != l.server && (l.standby || !fresh.standby) {
				return errMoved
			}
		}
		sleep(ctx, probeInterval)
	}
}

// connect opens another connection to the link's server.
func (l *link) connect(ctx context.Context) (*pgx.Conn, error) {
	conn, err := l.dial(ctx)
	if err != nil {
		return nil, err
	}
	if err := l.verify(ctx, conn.PgConn()); err != nil {
		hangUp(conn.PgConn())
		return nil, err
	}
	return conn, nil
}

// line is a connection that several goroutines use in turn. It is open only while it is needed.
type line struct {
	link        *link
	lockTimeout time.Duration
	turn        chan struct{} // holds a token while it is in use, and guards the rest
	conn        *pgx.Conn
	idle        *time.Timer
}

// lineIdle is how long a line stays open after its last use.
const lineIdle = 5 * time.Second

func (l *link) newLine(lockTimeout time.Duration) *line {
	return &line{link: l, lockTimeout: lockTimeout, turn: make(chan struct{}, 1)}
}

// use waits for its turn, and does some work. A transaction that the work leaves open is rolled back.
func (l *line) use(ctx context.Context, work func(*pgx.Conn) error) error {
	select {
	case l.turn <- struct{}{}:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	defer func() { <-l.turn }()
	if l.conn == nil {
		if err := l.open(ctx); err != nil {
			return err
		}
	}
	err := work(l.conn)
	if l.conn.IsClosed() || l.conn.PgConn().TxStatus() != 'I' {
		l.hangUp()
	} else {
		l.idle.Reset(lineIdle)
	}
	return err
}

// ask is use for a small question. To cut that short would be to cancel it, which the upstream
// logs as an error, so the work gets a context that only ends if the upstream does not answer.
func (l *line) ask(ctx context.Context, work func(context.Context, *pgx.Conn) error) error {
	return l.use(ctx, func(conn *pgx.Conn) error {
		asking, cancel := lingering(ctx)
		defer cancel()
		return work(asking, conn)
	})
}

// lingering returns a context that ends a second after ctx, or when the upstream has had its time to answer.
func lingering(ctx context.Context) (context.Context, context.CancelFunc) {
	asking, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, cancel) })
	return asking, func() {
		stop()
		cancel()
	}
}

func (l *line) open(ctx context.Context) error {
	conn, err := l.link.connect(ctx)
	if err != nil {
		return err
	}
	if _, err := conn.Exec(ctx, fmt.Sprintf("SET lock_timeout = %d", l.lockTimeout.Milliseconds())); err != nil {
		hangUp(conn.PgConn())
		return err
	}
	l.conn, l.idle = conn, time.AfterFunc(lineIdle, l.close)
	return nil
}

func (l *line) hangUp() {
	l.idle.Stop()
	hangUp(l.conn.PgConn())
	l.conn = nil
}

// close ends the connection once it is not in use. The next use opens another.
func (l *line) close() {
	l.turn <- struct{}{}
	defer func() { <-l.turn }()
	if l.conn != nil {
		l.hangUp()
	}
}
