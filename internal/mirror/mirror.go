// Package mirror keeps copies of an upstream PostgreSQL's tables in storage, and
// says how current they are. It knows nothing of clients or of their rights.
//
// The copies live in generations. One begins with a consistent snapshot of all
// the tables, and then applies the stream of logical replication. It ends when a
// connection is lost or a definition changes, and the next starts from nothing:
//
//	          ┌──────────── load ────────────┐
//	upstream ─┼─ stream ──▶ applier ─────────┴─▶ storage
//	          │                │ "applied up to position p"
//	          └─ watcher ──▶ progress ──▶ View.AsOf
//	            "at time t, the definitions were the same and the log ended at p"
package mirror

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// Config says what to mirror.
type Config struct {
	URL string
	// Tables are names as SQL writes them, which the URL's role resolves once.
	Tables []string
	// Publication names one that exists. Without it the mirror makes its own.
	Publication string
	// Refresh, if not 0, is how often to load a snapshot, in place of replication.
	Refresh time.Duration
	// Poll is how often to ask the upstream where its log ends. An idle mirror's
	// AsOf is up to that old.
	Poll time.Duration
	// Functions are the names of the functions and operators whose Rivals matter.
	Functions []string
	Log       *slog.Logger
}

// State is what a table's copy is doing.
type State string

// The states.
const (
	Loading   State = "loading"
	Streaming State = "streaming" // it is loaded, and follows the upstream
	Failed    State = "failed"
)

// Table describes one copy. It is immutable.
type Table struct {
	Schema, Name string
	OID          uint32 // upstream, or 0 if there is no such table
	State        State
	Err          error
	// Local is the copy's definition while it is Streaming. Its columns have their
	// upstream numbers. Each generation has new OIDs.
	Local *catalog.Relation
	// Columns has an entry for each of Local.Columns.
	Columns []Column
}

// Column is what the upstream says of a column, beyond its local definition.
type Column struct {
	// TypeOID and Length are those of the column's type, or of a domain's base.
	TypeOID uint32
	Length  int16
	// Opaque marks a type that pgknn does not know. The values are its text forms
	// under the default settings and UTC, and they compare as bytes, which the type may not.
	Opaque bool
	// Collated marks text that the upstream does not order by its bytes.
	Collated bool
	// OwnCollation marks text whose collation is not the database's.
	OwnCollation bool
	// Enum marks an opaque type whose text depends on no setting.
	Enum bool
}

// View is the mirror at one moment. It is immutable.
type View struct {
	// AsOf is a time such that the Streaming tables have every change, to their rows
	// and their definitions, that was committed before it. That holds of any snapshot
	// which is taken after the View, and has their Local OIDs. It is zero if none is known.
	AsOf   time.Time
	Tables []Table
	// TypeOIDs has the upstream's OIDs for PostGIS's types and their arrays. PostGIS
	// is the schema that holds them. Both are empty if the upstream has no PostGIS.
	TypeOIDs map[*types.Type]uint32
	PostGIS  string
	// Snapshot, unless it is empty, is the text of a txid_current_snapshot() all of
	// whose transactions the tables have. A session that gets the same misses nothing.
	Snapshot string
	// Dialect is as current as the tables. It is set if AsOf is.
	Dialect *Dialect

	next chan struct{} // is closed when another View replaces this one
}

// Table returns the Streaming table with that local OID, or nil.
func (v *View) Table(local uint32) *Table {
	for i := range v.Tables {
		if t := &v.Tables[i]; t.Local != nil && t.Local.OID == local {
			return t
		}
	}
	return nil
}

// Mirror is a running mirror. Its methods may be called from any goroutine.
type Mirror struct {
	config Config
	conn   *pgx.ConnConfig
	names  []tableName
	db     *storage.DB
	// searchPath is the role's own. The connections have only pg_catalog.
	searchPath string

	publishing sync.Mutex // orders the changes of view
	view       atomic.Pointer[View]
	lag        atomic.Int64
	// wanted tells the watcher that someone waits for a later AsOf.
	wanted chan struct{}

	stop    context.CancelFunc
	stopped chan struct{}
}

// Start mirrors the tables into db, in which nothing else may write but to
// temporary tables. It returns once they are all loaded and current, or with the
// reason why one cannot be. After that the mirror recovers from any fault by itself,
// until Close.
func Start(ctx context.Context, db *storage.DB, config Config) (_ *Mirror, err error) {
	m := &Mirror{config: config, db: db, wanted: make(chan struct{}, 1), stopped: make(chan struct{})}
	if m.conn, err = pgx.ParseConfig(config.URL); err != nil {
		return nil, err
	}
	if err := m.resolve(ctx); err != nil {
		return nil, err
	}
	first := &View{next: make(chan struct{})}
	for _, name := range m.names {
		first.Tables = append(first.Tables, Table{Schema: name.schema, Name: name.table, State: Loading})
	}
	m.view.Store(first)

	var running context.Context
	running, m.stop = context.WithCancel(context.WithoutCancel(ctx))
	go m.run(running)
	for v := first; ; v = m.View() {
		if i := slices.IndexFunc(v.Tables, func(t Table) bool { return t.State == Failed }); i >= 0 {
			m.Close()
			return nil, v.Tables[i].Err
		}
		if !v.AsOf.IsZero() {
			return m, nil
		}
		select {
		case <-v.next:
		case <-ctx.Done():
			m.Close()
			return nil, context.Cause(ctx)
		}
	}
}

// Close stops the mirror, and removes its slot and its publication.
func (m *Mirror) Close() {
	m.stop()
	<-m.stopped
}

// View returns the latest View.
func (m *Mirror) View() *View { return m.view.Load() }

// Lag returns the bytes of the upstream's log that were not yet applied when it was last asked.
func (m *Mirror) Lag() int64 { return m.lag.Load() }

// Await returns a View whose AsOf is not before since, which must not be in the
// future. If none comes within the patience, or none can, it returns the latest.
func (m *Mirror) Await(since time.Time, patience time.Duration) *View {
	v := m.View()
	if !v.AsOf.Before(since) || v.AsOf.IsZero() || m.config.Refresh > 0 {
		return v
	}
	select {
	case m.wanted <- struct{}{}:
	default:
	}
	expired := time.NewTimer(patience)
	defer expired.Stop()
	for v.AsOf.Before(since) && !v.AsOf.IsZero() {
		select {
		case <-v.next:
			v = m.View()
		case <-expired.C:
			return v
		}
	}
	return v
}

// publish replaces the View by a changed copy, which shares its slices and maps.
func (m *Mirror) publish(change func(*View)) {
	m.publishing.Lock()
	defer m.publishing.Unlock()
	old := m.View()
	v := *old
	v.next = make(chan struct{})
	change(&v)
	m.view.Store(&v)
	close(old.next)
}

// errChanged ends a generation whose tables are no longer as it loaded them.
var errChanged = errors.New("a mirrored table has been altered")

// The pause before another generation doubles while they end soon after they begin.
const (
	shortestPause = 50 * time.Millisecond
	longestPause  = 5 * time.Second
)

func (m *Mirror) run(ctx context.Context) {
	defer close(m.stopped)
	pause, retry := shortestPause, firstRetry
	for {
		began := time.Now()
		err := m.generation(ctx, retry)
		if ctx.Err() != nil {
			m.withdraw(context.Cause(ctx))
			return
		}
		if errors.Is(err, errRetry) {
			retry = min(2*retry, lastRetry)
		}
		pause = min(2*pause, longestPause)
		if time.Since(began) > longestPause || errors.Is(err, errChanged) {
			pause = shortestPause
		}
		m.config.Log.Warn("the mirror will be loaded again", "reason", err)
		m.withdraw(err)
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// withdraw says that no table is current, and why.
func (m *Mirror) withdraw(reason error) {
	m.publish(func(v *View) {
		v.AsOf, v.Tables = time.Time{}, slices.Clone(v.Tables)
		for i, t := range v.Tables {
			v.Tables[i] = Table{Schema: t.Schema, Name: t.Name, OID: t.OID, State: Loading}
			if !errors.Is(reason, errChanged) && !errors.Is(reason, errRetry) {
				v.Tables[i].State, v.Tables[i].Err = Failed, reason
			}
		}
	})
}

// refusal returns an error that says what to do about it.
func refusal(hint, format string, args ...any) error {
	return pgerr.New(pgerr.ObjectNotInPrerequisiteState, format, args...).WithHint("%s", hint)
}
