package mirror

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// lockPoll is how long another session may wait for a lock of the mirror's. It is
// well under the default deadlock_timeout, after which that session might be the one to fail.
const lockPoll = 100 * time.Millisecond

var errInTheWay = fmt.Errorf("%w, or is about to be", errChanged)

// givingWay does work that locks tables on conn, and cuts conn off if another session
// comes to wait for such a lock. A migration would otherwise wait out a whole load,
// with every query of its table queued behind it, or deadlock with the mirror.
// Meanwhile lookout is in use by another goroutine.
func givingWay(ctx context.Context, conn, lookout *pgx.Conn, work func() error) error {
	ctx, stop := context.WithCancel(ctx)
	pid, socket, verdict := conn.PgConn().PID(), conn.PgConn().Conn(), make(chan error)
	go func() {
		reason := awaitWaiter(ctx, lookout, pid)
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
		return reason
	}
	return err
}

// awaitWaiter returns errInTheWay once a process of the upstream keeps another from a table.
func awaitWaiter(ctx context.Context, lookout *pgx.Conn, pid uint32) error {
	for tick, blocks := time.Tick(lockPoll), false; !blocks; {
		select {
		case <-tick:
		case <-ctx.Done():
			return ctx.Err()
		}
		// To cut this short would be to cancel it, which the upstream logs as an error.
		asking, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
		err := lookout.QueryRow(asking, `SELECT EXISTS (SELECT FROM pg_locks
			WHERE CASE WHEN NOT granted AND locktype = 'relation' THEN $1 = ANY (pg_blocking_pids(pid)) END)`, pid).Scan(&blocks)
		cancel()
		if err != nil {
			return err
		}
	}
	return errInTheWay
}
