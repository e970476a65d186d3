package mirror

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

// keeper keeps one table loaded, by one attempt after another.
type keeper struct {
	*replication
	entry *entry
	// added is the OID that it last put in the mirror's own publication.
	added uint32
	// loadTime is how long the last attempt spent on copying rows.
	loadTime time.Duration
}

// keep runs a keeper until ctx ends.
func (r *replication) keep(ctx context.Context, e *entry) error {
	k := &keeper{replication: r, entry: e}
	afterChange := backoff{shortest: time.Millisecond, longest: time.Second}
	afterFailure := backoff{shortest: time.Second, longest: time.Minute}
	for ctx.Err() == nil {
		e.redefined.clear()
		began := time.Now()
		err := k.attempt(ctx)
		lasted := time.Since(began) - k.loadTime
		pause := afterChange.after(lasted)
		if !errors.Is(err, errChanged) {
			r.update(func() { delete(r.publishing, e) })
			r.tablesChanged.send()
			// A load that keeps failing takes a small share of the upstream's time, and of this process's memory.
			pause = max(afterFailure.after(lasted), 20*k.loadTime)
		}
		select {
		case <-time.After(pause):
			_ = r.recheck(ctx) // a role's rights are not in the stamp
		case <-e.redefined:
			afterFailure.last = 0
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// attempt loads the table, and returns once its copy has been withdrawn.
func (k *keeper) attempt(ctx context.Context) error {
	k.loadTime = 0
	a, err := k.begin(ctx)
	if err != nil {
		k.update(func() {
			if ctx.Err() == nil {
				k.withdraw(k.entry, err)
			}
		})
		return err
	}
	defer a.cancel(nil)
	c, err := newTableCopy(k.link, a.def)
	if err == nil {
		c.attempt = a
		k.applier.register(c)
		defer k.applier.remove(c)
		err = k.load(c)
	}
	if hasCode(err, lockNotAvailable) {
		err = errInTheWay
	}
	if err != nil && ctx.Err() == nil {
		k.end(a, err)
	}
	<-a.ctx.Done()
	return context.Cause(a.ctx)
}

// begin makes sure that the table is published, and starts an attempt on its latest definition.
func (k *keeper) begin(ctx context.Context) (*attempt, error) {
	e := k.entry
	for {
		var def *definition
		var a *attempt
		k.update(func() {
			def = e.def
			if def == nil || def.problem != nil {
				return
			}
			k.publishing[e] = true
			if k.ownPublication == "" || (def.published != "" && k.added == def.OID) {
				a = &attempt{entry: e, def: def}
				a.ctx, a.cancel = context.WithCancelCause(ctx)
				e.attempt = a
			}
		})
		switch {
		case a != nil:
			return a, nil
		case def == nil:
			return nil, errChanged
		case def.problem != nil:
			return nil, def.problem
		}
		k.added = 0
		err := k.addTable(ctx, def)
		if err != nil && !hasCode(err, lockNotAvailable) {
			return nil, err
		}
		if err == nil {
			k.added = def.OID
		}
		if err := k.recheck(ctx); err != nil {
			return nil, err
		}
	}
}

// load copies the table, brings the copy up to the stream, and hands it to the applier.
//
// The applier has been keeping the table's changes since before this began. Every transaction
// that the load's snapshot does not show is among those, or is yet to come.
func (k *keeper) load(c *tableCopy) error {
	ctx := c.attempt.ctx
	// A writer that the stream has passed may still be hidden, waiting for a standby.
	if err := k.awaitWriters(ctx, c.def); err != nil {
		return err
	}
	var taken mark
	err := k.loader.use(ctx, func(conn *pgx.Conn) (err error) {
		began := time.Now()
		defer func() { k.loadTime = time.Since(began) }()
		return k.givingWay(ctx, conn, func() error {
			taken, err = k.loadAlone(ctx, conn, c)
			return err
		})
	})
	if err != nil {
		return err
	}
	c.loadedIn = taken.snapshot
	err = k.await(ctx, func() bool {
		if !k.confirmed.covers(taken.snapshot) {
			k.checkWanted.send()
			return false
		}
		reached := k.expect(taken.snapshot, taken.position)
		if k.flushHelps() {
			k.flushWanted.send()
		}
		return reached
	})
	if err != nil {
		return err
	}
	return k.applier.adopt(c)
}
