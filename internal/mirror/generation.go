package mirror

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// A table whose rows could not be loaded is tried again, at the cost of loading
// all the others. So the waits are long, and double.
const (
	firstRetry = time.Minute
	lastRetry  = time.Hour
)

var errRetry = errors.New("a table that failed is due to be tried again")

// generation is one life of the copies.
type generation struct {
	*Mirror
	store *storage.Session
	// reader loads the tables, and then serves the applier. control publishes them, and then serves the watcher.
	reader, control *pgx.Conn
	// definedAs is the fingerprint of defs. tables has an entry for each.
	definedAs string
	defs      []*definition
	tables    []Table

	publication string
	publishedAs string // the result of publicationQuery
	parts       []uint32
}

// generation runs one until it ends, and returns why.
func (m *Mirror) generation(ctx context.Context, retry time.Duration) (err error) {
	g := &generation{Mirror: m, store: m.db.NewSession()}
	defer g.store.Close()
	if g.reader, err = m.connect(ctx); err != nil {
		return err
	}
	defer hangUp(g.reader.PgConn())
	if g.control, err = m.connect(ctx); err != nil {
		return err
	}
	defer hangUp(g.control.PgConn())
	if m.config.Refresh > 0 {
		return g.refresh(ctx)
	}
	return g.replicate(ctx, retry)
}

// describe reads the definitions, and decides which tables can be copied.
func (g *generation) describe(ctx context.Context) (err error) {
	if g.definedAs, err = g.fingerprint(ctx, g.reader); err != nil {
		return err
	}
	if g.defs, err = g.definitions(g.definedAs); err != nil {
		return err
	}
	g.tables = make([]Table, len(g.defs))
	for i, d := range g.defs {
		err := d.check(g.config.Refresh == 0)
		if at := slices.IndexFunc(g.defs[:i], d.sharesRows); err == nil && at >= 0 {
			err = refusal("Mirror either the partition or its parent.", "%v and %v share rows", g.defs[at].name, d.name)
		}
		if err == nil && g.config.Refresh == 0 && g.config.Publication != "" {
			err = checkPublished(ctx, g.reader, g.config.Publication, d)
		}
		g.tables[i] = d.table()
		if err != nil {
			g.fail(i, err)
		}
	}
	return nil
}

func (g *generation) fail(i int, err error) {
	t := &g.tables[i]
	t.State, t.Err, t.Local, t.Columns = Failed, err, nil, nil
}

// announce publishes the tables that have been loaded.
func (g *generation) announce(ctx context.Context, asOf time.Time) error {
	schema, oids, err := postGIS(ctx, g.reader)
	if err != nil {
		return err
	}
	dialect := &Dialect{}
	if err := g.reader.QueryRow(ctx, dialectQuery, g.config.Functions).Scan(dialect); err != nil {
		return err
	}
	for i, t := range g.tables {
		if before := g.View().Tables[i]; t.State == Failed && (before.Err == nil || before.Err.Error() != t.Err.Error()) {
			g.config.Log.Warn("a table is not mirrored", "table", g.names[i].String(), "error", t.Err)
		}
	}
	g.publish(func(v *View) {
		v.AsOf, v.Tables, v.PostGIS, v.TypeOIDs, v.Dialect = asOf, slices.Clone(g.tables), schema, oids, dialect
	})
	return nil
}

// refresh loads one snapshot after another.
func (g *generation) refresh(ctx context.Context) error {
	for {
		began := time.Now()
		if err := g.describe(ctx); err != nil {
			return err
		}
		if err := g.load(ctx, ""); err != nil {
			return err
		}
		if err := g.announce(ctx, began); err != nil {
			return err
		}
		select {
		case <-time.After(time.Until(began.Add(g.config.Refresh))):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (g *generation) replicate(ctx context.Context, retry time.Duration) error {
	if err := checkReplication(ctx, g.control); err != nil {
		return err
	}
	config := g.connConfig().Config
	config.RuntimeParams["replication"] = "database"
	sender, err := pgconn.ConnectConfig(ctx, &config)
	if err != nil {
		return denied(err, "Run ALTER ROLE %s REPLICATION. Without logical replication, use --refresh.", types.QuoteName(g.conn.User))
	}
	defer hangUp(sender)

	name := newName()
	if g.publication = cmp.Or(g.config.Publication, name); g.publication == name {
		g.dropPublications(ctx, "")
		defer g.dropPublications(ctx, name)
	}
	if err := g.publishTables(ctx); err != nil {
		return err
	}
	// A temporary slot goes with its connection, so it cannot fill the upstream's disk after a crash.
	g.config.Log.Info("loading the mirror, once the upstream's open transactions have ended")
	slot, err := pglogrepl.CreateReplicationSlot(ctx, sender, name, "pgoutput",
		pglogrepl.CreateReplicationSlotOptions{Temporary: true, SnapshotAction: "EXPORT_SNAPSHOT", Mode: pglogrepl.LogicalReplication})
	if err != nil {
		return err
	}
	unloadable := g.failures()
	if err := g.load(ctx, slot.SnapshotName); err != nil {
		return err
	}
	g.tryGenerators(ctx)
	if err := g.announce(ctx, time.Time{}); err != nil {
		return err
	}
	if g.failures() > unloadable {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, retry, errRetry)
		defer cancel()
	}
	err = g.follow(ctx, sender, slot)
	return cmp.Or(context.Cause(ctx), err)
}

// tryGenerators fails the tables whose generated columns the role cannot compute.
func (g *generation) tryGenerators(ctx context.Context) {
	for i, t := range g.tables {
		if t.State == Failed {
			continue
		}
		if err := newGenerator(g, g.defs[i], t.Local).try(ctx, g.store.Snapshot().Table(t.Local.OID)); err != nil {
			g.fail(i, refusal("Let role "+types.QuoteName(g.conn.User)+" run their functions, and put the schemas that those need on its search_path.",
				"cannot compute the generated columns of %v: %v", g.names[i], err))
		}
	}
}

func (g *generation) failures() (n int) {
	for _, t := range g.tables {
		if t.State == Failed {
			n++
		}
	}
	return n
}

// publishTables describes the tables, and makes sure that those which can be copied are published.
func (g *generation) publishTables(ctx context.Context) error {
	if err := g.describe(ctx); err != nil {
		return err
	}
	var fit []*definition
	g.parts = []uint32{}
	for i, d := range g.defs {
		if g.tables[i].State != Failed {
			fit = append(fit, d)
		}
		for _, p := range d.Parts {
			g.parts = append(g.parts, p.OID)
		}
	}
	if g.config.Publication == "" {
		if err := givingWay(ctx, g.control, g.reader, func() error { return g.createPublication(ctx, g.control, g.publication, fit) }); err != nil {
			return err
		}
	}
	return g.control.QueryRow(ctx, publicationQuery, g.publication, g.parts).Scan(&g.publishedAs)
}

// follow applies the stream and watches the upstream, until either fails.
func (g *generation) follow(ctx context.Context, sender *pgconn.PgConn, slot pglogrepl.CreateReplicationSlotResult) error {
	start, err := pglogrepl.ParseLSN(slot.ConsistentPoint)
	if err != nil {
		return err
	}
	s, err := openStream(ctx, sender, slot.SlotName, g.publication, start)
	if err != nil {
		return err
	}
	defer s.conn.Close()
	p := &progress{mirror: g.Mirror, applied: start}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.report(ctx, p) })
	group.Go(func() error { return p.end(g.watch(ctx, p)) })
	group.Go(func() error { return p.end(newApplier(g).run(ctx, s, p)) })
	return group.Wait()
}
