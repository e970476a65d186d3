package mirror

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/types"
)

// replication is one life of a slot and its stream.
type replication struct {
	*link
	slot    string
	applier *applier
	// publisher changes the mirror's own publication, and fetcher reads generated columns.
	publisher, fetcher *line
	// publishing marks the entries that are on their way to a load. Mirror.mu guards it.
	publishing map[*entry]bool
	// outlast, once the slot has held too much log, is a transaction after all that were open then.
	outlast xid
}

// task is a part of a replication. When one returns, the whole ends for that reason.
type task func(context.Context) error

// replicate runs one replication after another, until ctx ends.
func (l *link) replicate(ctx context.Context) {
	retry := backoff{shortest: 50 * time.Millisecond, longest: 5 * time.Second}
	for ctx.Err() == nil {
		r := &replication{link: l, slot: newName(), publishing: map[*entry]bool{}}
		r.publisher, r.fetcher = l.newLine(lockPatience), l.newLine(fetchLockPatience)
		began := time.Now()
		r.run(ctx)
		r.publisher.close()
		r.fetcher.close()
		l.retainedLog.Store(0)
		l.checkWanted.send() // the whole server may have gone
		sleep(ctx, retry.after(time.Since(began)))
		l.awaitTransactionsBefore(ctx, r.outlast)
	}
}

// run returns once the replication has failed, and the tables say why.
func (r *replication) run(parent context.Context) {
	ctx, cancel := context.WithCancelCause(parent)
	var parts sync.WaitGroup
	start := func(part task) {
		parts.Go(func() { cancel(part(ctx)) })
	}
	// The guard outlives the rest, to drop the publication.
	guarding, stopGuard := context.WithCancel(context.WithoutCancel(ctx))
	defer stopGuard()

	sender, err := r.open(ctx)
	if err == nil && r.ownPublication != "" {
		var conn *pgx.Conn
		if conn, err = r.connect(ctx); err == nil {
			defer hangUp(conn.PgConn())
			start(func(context.Context) error {
				return cmp.Or(r.guard(guarding, conn), errors.New("the replication connection is lost"))
			})
			defer r.dropPublication(parent)
			err = r.createPublication(ctx)
		}
	}
	if err == nil {
		start(r.limitSlot)
		err = r.stream(ctx, sender, start)
	}
	if err != nil {
		cancel(err)
	}
	<-ctx.Done()
	withdraw := func() {
		if parent.Err() == nil { // or else the link says why
			r.withdrawAll(context.Cause(ctx))
			r.rows = r.empty
		}
	}
	r.update(withdraw)
	if sender != nil && r.applier == nil { // or else the stream has taken it over
		hangUp(sender)
	}
	time.AfterFunc(time.Second, stopGuard)
	parts.Wait()
	r.update(withdraw)
}

// dropPublication removes the mirror's own, if the upstream can still be reached.
func (r *replication) dropPublication(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	_ = r.publisher.use(ctx, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "DROP PUBLICATION IF EXISTS "+r.ownPublication)
		return err
	})
}

// open makes the connection that will stream, once it is known that it can.
func (r *replication) open(ctx context.Context) (*pgconn.PgConn, error) {
	if err := r.chores.ask(ctx, checkReplication); err != nil {
		return nil, err
	}
	sender, err := r.dialSender(ctx)
	if err != nil {
		return nil, err
	}
	if err := r.verify(ctx, sender); err != nil {
		return sender, err
	}
	if r.ownPublication == "" {
		return sender, nil
	}
	claimed, err := sender.Exec(ctx, "SELECT "+claimSQL(literal(r.ownPublication))).ReadAll()
	if err == nil && string(claimed[0].Rows[0][0]) != "t" {
		err = errors.New("the last replication connection has not yet ended")
	}
	return sender, err
}

func (m *Mirror) dialSender(ctx context.Context) (*pgconn.PgConn, error) {
	config := m.connConfig().Config
	config.RuntimeParams["replication"] = "database"
	sender, err := pgconn.ConnectConfig(ctx, &config)
	return sender, denied(err, "Run ALTER ROLE %s REPLICATION.%s", types.QuoteName(m.conn.User), withoutReplication)
}

// stream makes the slot, and starts the parts that follow it.
func (r *replication) stream(ctx context.Context, sender *pgconn.PgConn, start func(task)) error {
	r.config.Log.Info("loading the mirror, once the upstream's open transactions have ended")
	r.update(r.reportProblems)
	// A temporary slot goes with its connection, so it cannot fill the upstream's disk after a crash.
	options := pglogrepl.CreateReplicationSlotOptions{
		Temporary: true, SnapshotAction: "NOEXPORT_SNAPSHOT", Mode: pglogrepl.LogicalReplication,
	}
	slot, err := pglogrepl.CreateReplicationSlot(ctx, sender, r.slot, "pgoutput", options)
	if err != nil {
		return err
	}
	position, err := pglogrepl.ParseLSN(slot.ConsistentPoint)
	if err != nil {
		return err
	}
	s, err := openStream(ctx, sender, r.slot, r.publication(), position)
	if err != nil {
		return err
	}
	r.applier = newApplier(ctx, r)
	r.update(func() { r.source, r.applied = fromStream, position })
	start(s.report)
	start(func(context.Context) error { return r.applier.run(s) })
	start(r.applier.fetchAgain)
	start(r.flush)
	if r.ownPublication != "" {
		start(r.prune)
	}
	for _, e := range r.entries {
		start(func(ctx context.Context) error { return r.keep(ctx, e) })
	}
	return nil
}

// reportProblems gives each table its own state while the slot is being made, which can take long. It needs mu.
func (r *replication) reportProblems() {
	for _, e := range r.entries {
		switch {
		case e.def == nil:
		case e.def.problem != nil:
			r.withdraw(e, e.def.problem)
		default:
			r.withdraw(e, errChanged)
		}
	}
}

// anySynchronous is true if the upstream takes any replication connection for a synchronous
// standby. Its commits would then wait for the mirror, and pass for safe with a copy only in memory.
const anySynchronous = `strpos(current_setting('synchronous_standby_names'), '*') > 0`

const withoutReplication = " Without logical replication, use --refresh."

var errSynchronous = refusal("Name the standbys in place of the *."+withoutReplication,
	"the upstream's synchronous_standby_names would count the mirror as a standby")

// checkReplication names the setting that logical replication lacks, if any.
func checkReplication(ctx context.Context, conn *pgx.Conn) error {
	var level string
	var standby, anyIsSynchronous bool
	var slots, senders int
	err := conn.QueryRow(ctx, `SELECT current_setting('wal_level'), pg_is_in_recovery(), `+anySynchronous+`,
		current_setting('max_replication_slots')::int - (SELECT count(*) FROM pg_replication_slots),
		current_setting('max_wal_senders')::int - (SELECT count(*) FROM pg_stat_replication)`).
		Scan(&level, &standby, &anyIsSynchronous, &slots, &senders)
	switch {
	case err != nil:
		return err
	case standby:
		return refusal("Give the primary as the upstream."+withoutReplication, "the upstream is a standby")
	case level != "logical":
		return refusal("Run ALTER SYSTEM SET wal_level = logical, and restart the upstream."+withoutReplication,
			"the upstream's wal_level is %s", level)
	case anyIsSynchronous:
		return errSynchronous
	case slots < 1:
		return refusal("Raise max_replication_slots, and restart the upstream."+withoutReplication,
			"the upstream has no free replication slot")
	case senders < 1:
		return refusal("Raise max_wal_senders, and restart the upstream."+withoutReplication,
			"the upstream has no free WAL sender")
	}
	return nil
}

// slotInterval is how often the slot is measured.
const slotInterval = time.Second

// limitSlot measures the log that the slot retains, and fails once that is too much. The slot keeps
// all since the oldest open transaction first wrote, on any table, however current the mirror is.
func (r *replication) limitSlot(ctx context.Context) error {
	for sleep(ctx, slotInterval) {
		var retained, limit, next int64
		var anyIsSynchronous bool
		err := r.chores.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
			return conn.QueryRow(ctx, `SELECT coalesce((SELECT pg_current_wal_lsn() - restart_lsn
					FROM pg_get_replication_slots() WHERE slot_name = $1), 0)::int8,
				pg_size_bytes(current_setting('max_wal_size')), pg_snapshot_xmax(pg_current_snapshot())::text::int8, `+
				anySynchronous, r.slot).Scan(&retained, &limit, &next, &anyIsSynchronous)
		})
		if err != nil {
			continue // the watcher finds out if the upstream has gone
		}
		r.retainedLog.Store(retained)
		if r.config.MaxRetainedLog > 0 {
			limit = r.config.MaxRetainedLog
		}
		switch {
		case anyIsSynchronous:
			return errSynchronous
		case retained > limit:
			r.outlast = xid(next)
			return refusal("It starts again once the transactions that are open upstream have ended. "+
				"To let it hold more, raise --max-retained-wal.",
				"the mirror gave up its slot, which held over %d MB of the upstream's log", limit>>20)
		}
	}
	return ctx.Err()
}

// awaitTransactionsBefore waits until all before that one have ended. A new slot would wait for them too, holding log.
func (l *link) awaitTransactionsBefore(ctx context.Context, next xid) {
	_ = l.await(ctx, func() bool { return len(l.confirmed.running) == 0 || l.confirmed.running[0] >= next })
}

// flushVersion is the first that can flush the log without a transaction.
const flushVersion = 17_00_00

// flush has the upstream flush its log whenever nothing else will bring the stream to where
// somebody waits, until ctx ends. An upstream whose transactions are all accounted for is never written to.
func (r *replication) flush(ctx context.Context) error {
	// A transaction that has aborted, or is part of one that is still open, needs no flush.
	const needed = ` WHERE $1 OR EXISTS (
		SELECT FROM unnest($2::int8[]) x WHERE pg_xact_status(x::text::xid8) = 'committed')`
	query := "SELECT pg_current_xact_id()::text::int8 " +
		"FROM (SELECT pg_logical_emit_message(true, 'pgknn', '')" + needed + ") m"
	if r.version >= flushVersion {
		query = "SELECT 0::int8 FROM (SELECT pg_logical_emit_message(false, 'pgknn', '', true)" + needed + ") m"
	}
	for {
		select {
		case <-r.flushWanted:
		case <-ctx.Done():
			return ctx.Err()
		}
		r.mu.Lock()
		helps := r.flushHelps()
		owed, few := r.unaccounted(r.confirmed)
		if helps {
			r.flushAsked = r.awaited
		}
		r.mu.Unlock()
		if !helps {
			continue
		}
		var own xid
		err := r.chores.ask(ctx, func(ctx context.Context, conn *pgx.Conn) error {
			return conn.QueryRow(ctx, query, !few, owed).Scan(&own)
		})
		switch {
		case err == nil:
			r.update(func() { r.account(own) })
		case errors.Is(err, pgx.ErrNoRows):
			r.update(func() {
				for _, x := range owed {
					r.account(x)
				}
				r.flushAsked = 0
				r.awaited = 0 // whoever still waits says so again
			})
		case ctx.Err() == nil:
			r.config.Log.Warn("cannot have the upstream flush its log", "error", err)
			sleep(ctx, patience)
			r.update(func() { r.flushAsked = 0 })
		}
	}
}
