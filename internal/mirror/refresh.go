package mirror

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

// refresh loads one snapshot of all the tables after another, until ctx ends.
func (l *link) refresh(ctx context.Context) {
	retry := backoff{shortest: 50 * time.Millisecond, longest: 5 * time.Second}
	for ctx.Err() == nil {
		began := time.Now()
		err := l.loader.use(ctx, func(conn *pgx.Conn) error {
			return l.givingWay(ctx, conn, func() error { return l.loadAll(ctx, conn) })
		})
		pause := time.Until(began.Add(l.config.Refresh))
		if err != nil {
			pause = retry.after(0)
		} else {
			retry.last = 0
		}
		// A load that only met a migration leaves the last copies, whose age tells.
		if err != nil && ctx.Err() == nil && !errors.Is(err, errChanged) && !hasCode(err, lockNotAvailable) {
			l.update(func() { l.withdrawAll(err) })
		}
		sleep(ctx, pause)
	}
}

// loadAll replaces the copies by the tables as they are now. A table that cannot be copied fails alone.
func (l *link) loadAll(ctx context.Context, conn *pgx.Conn) error {
	names, err := l.resolve(ctx, conn)
	if err != nil {
		return err
	}
	began := time.Now()
	if _, err := conn.Exec(ctx, beginSnapshot); err != nil {
		return err
	}
	taken, err := readMark(ctx, conn)
	if err != nil {
		return err
	}
	defs, err := l.readDefinitions(ctx, conn, names)
	if err != nil {
		return err
	}
	rows, copies, failures := l.empty, make([]*tableCopy, len(defs)), make([]error, len(defs))
	for i, d := range defs {
		failures[i] = d.problem
		if d.problem == nil {
			copies[i], failures[i] = l.loadWithin(ctx, conn, d)
		}
		switch err := failures[i]; {
		case err == nil:
			rows = copies[i].addTo(rows)
		case ctx.Err() != nil || errors.Is(err, errChanged) || hasCode(err, lockNotAvailable):
			return err
		}
	}
	if _, err := conn.Exec(ctx, "COMMIT"); err != nil {
		return err
	}
	l.update(func() {
		if ctx.Err() != nil {
			return
		}
		for i, e := range l.entries {
			e.table.OID = defs[i].OID
			if failures[i] != nil {
				l.withdraw(e, failures[i])
			} else {
				e.arriving = new(copies[i].table)
			}
		}
		l.source, l.marks, l.rows, l.asOf, l.complete = fromSnapshots, nil, rows, began, taken.snapshot
	})
	return nil
}

// loadWithin copies a table in conn's transaction, which goes on if that fails.
func (l *link) loadWithin(ctx context.Context, conn *pgx.Conn, d *definition) (*tableCopy, error) {
	c, err := newTableCopy(l, d)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, "SAVEPOINT loading"); err != nil {
		return nil, err
	}
	if err := c.load(ctx, conn); err != nil {
		_, _ = conn.Exec(ctx, "ROLLBACK TO loading")
		return nil, err
	}
	// If TRUNCATE or ALTER TABLE has given the table new files since the snapshot, it has looked empty.
	var rewritten bool
	err = conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_class
		WHERE oid = ANY ($1::oid[]) AND relfilenode <> pg_relation_filenode(oid))`, d.partOIDs()).Scan(&rewritten)
	if err == nil && rewritten {
		return nil, errChanged
	}
	return c, err
}
