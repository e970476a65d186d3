package mirror

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/catalog"
)

const (
	// With no search waiting, there is a check at busyInterval while the log moves, and else at idleInterval.
	busyInterval, idleInterval = 250 * time.Millisecond, time.Second
	// While AsOf is in use there is one at ageInterval or less, and soon after each commit, but rowsInterval apart.
	ageInterval, rowsInterval = 100 * time.Millisecond, 10 * time.Millisecond
	// ageUse is how long AsOf counts as in use after a call of Latest.
	ageUse = 10 * time.Second
	// maxAltered bounds facts.altered. No Horizon is so old that more would matter.
	maxAltered = 32
)

// watcherSettings keep the planner from scanning a catalog that is small, or that it takes to be.
const watcherSettings = "SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; " +
	"SET enable_mergejoin = off"

// watcher runs the checks, each of which confirms the definitions as of one snapshot.
type watcher struct {
	*link
	conn   *pgx.Conn
	layout logLayout

	stamp   stamp
	last    reading
	defs    []*definition // of each entry
	dialect *Dialect
	// askedLatestAt is when it last found that Latest had been called.
	askedLatestAt time.Time
}

// watch connects and runs checks until one fails. It calls started after the first.
func (l *link) watch(ctx context.Context, started func()) (err error) {
	w := &watcher{link: l}
	if w.conn, err = l.dial(ctx); err != nil {
		return err
	}
	defer hangUp(w.conn.PgConn())
	if w.layout, err = l.identify(ctx, w.conn); err != nil {
		return err
	}
	if _, err := w.conn.Exec(ctx, watcherSettings); err != nil {
		return err
	}
	if err := w.check(ctx); err != nil {
		return err
	}
	started()
	for w.pause(ctx) {
		if err := w.check(ctx); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// pause waits until a check is due, and reports false if ctx ends first.
func (w *watcher) pause(ctx context.Context) bool {
	began := time.Now()
	w.mu.Lock()
	applied, hides := w.applied, w.hides()
	w.mu.Unlock()
	interval, arrived := busyInterval, w.commitArrived
	if w.agesMatter() {
		interval = w.ageInterval()
		if hides {
			w.commitArrived.send()
		}
	}
	due := time.NewTimer(interval)
	defer due.Stop()
	for {
		select {
		case <-w.checkWanted:
			return true
		case <-ctx.Done():
			return false
		case <-arrived:
			arrived = nil
			if w.agesMatter() {
				due.Reset(min(rowsInterval, interval) - time.Since(began))
			}
		case <-due.C:
			w.mu.Lock()
			moved := w.applied != applied || len(w.steps) > 0
			w.mu.Unlock()
			if moved || w.agesMatter() || time.Since(began) >= idleInterval {
				return true
			}
			arrived = w.commitArrived
			due.Reset(interval)
		}
	}
}

// agesMatter reports whether anybody reads View.AsOf.
func (w *watcher) agesMatter() bool {
	if time.Since(w.askedLatestAt) > time.Second && w.askedLatest.Swap(false) {
		w.askedLatestAt = time.Now()
	}
	return w.config.MaxStaleness > 0 || time.Since(w.askedLatestAt) < ageUse
}

func (w *watcher) ageInterval() time.Duration {
	if w.config.MaxStaleness == 0 {
		return ageInterval
	}
	return min(max(w.config.MaxStaleness/10, time.Millisecond), ageInterval)
}

// check reads the stamp, and the definitions if that has moved.
func (w *watcher) check(ctx context.Context) (err error) {
	ctx, cancel := lingering(ctx)
	defer cancel()
	w.mu.Lock()
	w.checks++
	number, outdated := w.checks, w.outdated || w.dialect == nil
	w.outdated = false
	w.checkWanted.clear()
	w.mu.Unlock()

	began := time.Now()
	var now reading
	if w.dialect != nil {
		if now, err = w.stamp.read(ctx, w.conn); err != nil {
			return err
		}
	}
	reread, dialect := outdated || !now.sameAs(&w.last), w.dialect
	if reread {
		if now, err = w.reread(ctx, now); err != nil {
			return err
		}
	}
	first := w.last.snapshot.text == ""
	if first {
		w.empty = w.empty.WithPostGIS(w.dialect.postGIS)
	}
	if w.empty.Catalog().PostGIS() != cmp.Or(w.dialect.postGIS, catalog.PublicSchema) {
		return changed("PostGIS is in another schema")
	}
	if !first && !maps.Equal(dialect.typeOIDs, w.dialect.typeOIDs) {
		return changed("PostGIS has been created or dropped") // whatever is bound to the catalog has the old OIDs
	}
	before, ages := w.last, w.agesMatter()
	w.last = now
	w.update(func() {
		if first {
			w.timeline = timeline{rows: w.empty, layout: w.layout}
		}
		if reread {
			w.define(now.changesSince(&before))
		}
		w.confirm(number, mark{began, now.snapshot, now.position}, now.flushed)
		if ages && len(w.marks) > 0 && time.Since(w.marks[0].time) >= w.ageInterval() {
			w.awaited = max(w.awaited, w.marks[len(w.marks)-1].position)
		}
		// Those who asked during this check may need no other. If they do, they ask again.
		w.checkWanted.clear()
		if w.outdated {
			w.checkWanted.send()
		}
	})
	return nil
}

// reread reads all the definitions, makes a stamp for them, and reads that in the same snapshot.
func (w *watcher) reread(ctx context.Context, earlier reading) (now reading, err error) {
	var names []tableName
	if w.config.Refresh == 0 {
		if names, err = w.resolve(ctx, w.conn); err != nil {
			return now, err
		}
	}
	w.mu.Lock()
	watched, dialect := slices.Sorted(maps.Keys(w.watched)), w.facts.dialect
	w.mu.Unlock()

	old := w.stamp
	options := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	err = pgx.BeginTxFunc(ctx, w.conn, options, func(pgx.Tx) error {
		if w.defs, err = w.readDefinitions(ctx, w.conn, names); err != nil {
			return err
		}
		if w.dialect, err = readDialect(ctx, w.conn, watched, dialect); err != nil {
			return err
		}
		w.stamp = newStamp(w.defs, w.dialect, w.publication())
		now, err = w.stamp.read(ctx, w.conn)
		return err
	})
	// An invalidation that came after the snapshot must be news to the next check.
	now.replanned = time.Time{}
	if w.stamp.replanQuery == old.replanQuery {
		now.replanned = earlier.replanned
	}
	return now, err
}

// define hands on what reread has found. It needs mu.
func (w *watcher) define(altered []xid) {
	for i, def := range w.defs {
		w.redefine(w.entries[i], def)
	}
	altered = append(w.facts.altered, altered...)
	altered = altered[max(0, len(altered)-maxAltered):]
	w.facts = facts{server: w.server, standby: w.standby, tried: true, dialect: w.dialect, altered: altered}
}

// recheck has the definitions read again, and waits for that.
func (m *Mirror) recheck(ctx context.Context) error {
	m.mu.Lock()
	m.outdated = true
	m.mu.Unlock()
	return m.awaitCheck(ctx)
}

// awaitCheck asks for a check that has not yet begun, and waits for its end.
func (m *Mirror) awaitCheck(ctx context.Context) error {
	m.mu.Lock()
	begun := m.checks
	m.checkWanted.send()
	m.mu.Unlock()
	return m.await(ctx, func() bool { return m.lastCheck > begun })
}
