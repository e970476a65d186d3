// Package gateway stands between clients and an upstream PostgreSQL. It answers
// neighbour searches from a mirror when that gives what the upstream would, and
// passes everything else on.
//
//	          ┌─ session ── route ──▶ engine ◀── mirror ◀─┐
//	client ──▶┤     │ ask, forward                        ├── upstream
//	          └◀── link ◀─────────────────────────────────┘
//
// Each client has its own upstream session, and two goroutines. The session's
// reads the client, and answers or forwards each message. The link's reads the
// upstream, matches its replies with what was sent, and passes them on. The session
// answers only when the link has nothing outstanding, which keeps replies in order.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/spf13/pflag"

	standalone "github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/function"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/storage"
)

// Config says what to stand before, and what to mirror.
type Config struct {
	URL         string
	Tables      []string
	Publication string
	Refresh     time.Duration
	// MaxStaleness is how long another session's change may go unseen, beyond Refresh.
	MaxStaleness time.Duration
	// AllowNoPassword admits, from beyond loopback, clients that the upstream asks for no password.
	AllowNoPassword bool
	MaxQueryMemory  int64
	// SlowQuery, if set, is the time from which a statement is logged. Monitored says that Counts will be read.
	SlowQuery time.Duration
	Monitored bool
	Log       *slog.Logger
}

// AddFlags defines the flags that set c.
func (c *Config) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&c.URL, "upstream", "", "be a gateway to the PostgreSQL at this `URL`, whose role reads the mirrored tables")
	flags.StringSliceVar(&c.Tables, "mirror", nil, "the upstream's `tables` to keep in memory")
	flags.StringVar(&c.Publication, "publication", "", "follow the publication of this `name`, and do not create one")
	flags.DurationVar(&c.Refresh, "refresh", 0, "load the tables again this often, in place of logical replication")
	flags.DurationVar(&c.MaxStaleness, "max-staleness", time.Second, "send searches upstream when the mirror is further behind than this")
}

// Wanted reports whether any flag asks for a gateway.
func (c *Config) Wanted() bool {
	return c.URL != "" || len(c.Tables) > 0 || c.Publication != "" || c.Refresh != 0
}

func (c *Config) check() error {
	switch {
	case c.URL == "":
		return errors.New("--mirror, --publication and --refresh need --upstream")
	case len(c.Tables) == 0:
		return errors.New("--upstream needs --mirror, with the tables to search")
	case c.Refresh < 0 || c.MaxStaleness < 10*time.Millisecond:
		return errors.New("--refresh cannot be negative, and --max-staleness must be at least 10ms")
	case c.Refresh > 0 && c.Publication != "":
		return errors.New("--refresh uses no publication")
	}
	return nil
}

// Gateway is a wire.Relay.
type Gateway struct {
	config   Config
	upstream *pgconn.Config
	db       *storage.DB
	mirror   *mirror.Mirror

	mu       sync.Mutex          // guards the rest
	sessions map[string]*session // by the body of their BackendKeyData
	ledgers  map[string]*ledger  // by login
	departed standalone.Counts   // of the sessions that have ended
}

// New returns a gateway that keeps its mirror in db, which must have Relations.
func New(db *storage.DB, config Config) (*Gateway, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	upstream, err := pgconn.ParseConfig(config.URL)
	if err != nil {
		return nil, fmt.Errorf("--upstream: %w", err)
	}
	for _, other := range upstream.Fallbacks {
		if other.Host != upstream.Host || other.Port != upstream.Port {
			return nil, errors.New("--upstream must name one server, so that clients and the mirror reach the same")
		}
	}
	return &Gateway{config: config, upstream: upstream, db: db, sessions: map[string]*session{}, ledgers: map[string]*ledger{}}, nil
}

// Start loads the mirror. After it succeeds the gateway may serve, and must be closed.
func (g *Gateway) Start(ctx context.Context) (err error) {
	c := g.config
	var names []string
	for _, f := range function.All() {
		names = append(names, f.Name)
	}
	slices.Sort(names)
	g.mirror, err = mirror.StartLoaded(ctx, g.db, mirror.Config{
		URL: c.URL, Tables: c.Tables, Publication: c.Publication, Refresh: c.Refresh,
		MaxStaleness: c.MaxStaleness, Functions: slices.Compact(names), Log: c.Log,
	})
	return err
}

// Close stops the mirror.
func (g *Gateway) Close() { g.mirror.Close() }

// Upstream returns the upstream's address, without credentials.
func (g *Gateway) Upstream() string {
	return net.JoinHostPort(g.upstream.Host, strconv.Itoa(int(g.upstream.Port)))
}

// Database returns the name of the database that is mirrored.
func (g *Gateway) Database() string {
	if g.upstream.Database == "" {
		return g.upstream.User
	}
	return g.upstream.Database
}
