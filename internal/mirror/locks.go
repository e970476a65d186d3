package mirror

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// lockPoll is how long another session may wait for a lock of the mirror's. It is well
	// under the default deadlock_timeout, after which that session might be the one to fail.
	lockPoll = 100 * time.Millisecond
	// lockPatience is how long the mirror waits for one table's lock before it turns to others.
	// It is over the default deadlock_timeout, after which autovacuum gives way.
	lockPatience = 1500 * time.Millisecond
)

const errInTheWay = changed("the table is being altered")

// givingWay does work that locks tables on conn, and cuts conn off if another session
// comes to wait for such a lock. A migration would otherwise wait out a whole load,
// with every query of its table queued behind it, or deadlock with the mirror.
func (l *link) givingWay(ctx context.Context, conn *pgx.Conn, work func() error) error {
	ctx, stop := context.WithCancel(ctx)
	pid, socket, verdict := conn.PgConn().PID(), conn.PgConn().Conn(), make(chan error)
	go func() {
		reason := l.awaitWaiter(ctx, pid)
		if ctx.Err() != nil {
			reason = nil
		} else {
			_ = socket.Close()
		}
		verdict <- reason
	}()
	err := work()
	stop()
	if reason := <-verdict; reason != nil {
		hangUp(conn.PgConn())
		return reason
	}
	return err
}

// awaitWaiter returns errInTheWay once a process of the upstream keeps another from a table.
func (l *link) awaitWaiter(ctx context.Context, pid uint32) error {
	for blocks := false; !blocks; {
		if !sleep(ctx, lockPoll) {
			return ctx.Err()
		}
		err := l.chores.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
			return conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_locks
				WHERE CASE WHEN NOT granted AND locktype = 'relation' THEN $1 = ANY (pg_blocking_pids(pid)) END)`,
				pid).Scan(&blocks)
		})
		if err != nil {
			return err
		}
	}
	return errInTheWay
}

// awaitWriters waits until the transactions that have written to a table or altered it by now have ended.
func (l *link) awaitWriters(ctx context.Context, d *definition) error {
	const find = `WITH held AS MATERIALIZED (SELECT * FROM pg_locks WHERE granted)
		SELECT ARRAY(SELECT transactionid::text::int8 FROM held
		WHERE locktype = 'transactionid' AND virtualtransaction IN (
			SELECT virtualtransaction FROM held
			WHERE database = (SELECT oid FROM pg_database WHERE datname = current_database())
			AND relation = ANY ($1::oid[]) AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock')))`
	const remaining = `SELECT ARRAY(SELECT transactionid::text::int8 FROM pg_locks
		WHERE granted AND transactionid::text::int8 = ANY ($1::int8[]))`
	query, numbers := find, append(d.partOIDs(), d.OID)
	retry := backoff{shortest: 2 * time.Millisecond, longest: 500 * time.Millisecond}
	for {
		var writers []uint32
		err := l.chores.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
			return conn.QueryRow(ctx, query, numbers).Scan(&writers)
		})
		if err != nil || len(writers) == 0 {
			return err
		}
		query, numbers = remaining, writers
		if !sleep(ctx, retry.after(0)) {
			return context.Cause(ctx)
		}
	}
}
