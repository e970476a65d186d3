// Package gateway stands between clients and an upstream PostgreSQL. It answers
// neighbour searches from a mirror when that gives what the upstream would, and
// passes everything else on.
//
//	                    policy ◀── route ──▶ engine ◀── mirror ◀─┐
//	client ──▶ session ──────────────┤                           ├── upstream
//	   ▲                 translate ◀─┤ ask, forward              │
//	   └──────────────────────────  relay ◀──────────────────────┘
//
// This package is the session: it follows a client's statements and portals, and
// does what the policy decides. Each client has its own upstream session.
package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/pflag"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/gateway/policy"
	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/mirror"
	"github.com/pgknn/pgknn/internal/proj"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/watch"
	"github.com/pgknn/pgknn/sql"
)

// Config says what to stand before, and what to mirror.
type Config struct {
	URL         string
	Tables      []string
	Publication string
	Refresh     time.Duration
	// MaxStaleness is how long another session's change may go unseen, beyond Refresh.
	MaxStaleness time.Duration
	// MaxRetainedLog is the most bytes of log that the mirror makes the upstream keep, or 0 for its max_wal_size.
	MaxRetainedLog int64
	// Verify is the share of the searches answered here that also run upstream.
	Verify       float64
	DrainTimeout time.Duration
	// AllowNoPassword admits, from beyond loopback, clients that the upstream asks for no password.
	AllowNoPassword bool
	MaxQueryMemory  int64
	Memory          *memory.Guard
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
	flags.DurationVar(&c.MaxStaleness, "max-staleness", 0, "let searches miss others' changes, to rights too, for this long")
	flags.Float64Var(&c.Verify, "verify", 0, "also run this `share` of the searches upstream, such as 0.01, and compare")
	flags.DurationVar(&c.DrainTimeout, "drain-timeout", 10*time.Second, "the time that a gateway's open transactions get after SIGTERM")
}

// Wanted reports whether any flag asks for a gateway.
func (c *Config) Wanted() bool {
	return c.URL != "" || len(c.Tables) > 0 || c.Publication != "" || c.Refresh != 0 || c.Verify != 0
}

func (c *Config) check() error {
	isShare := c.Verify >= 0 && c.Verify <= 1
	switch {
	case c.URL == "":
		return errors.New("--mirror, --publication, --refresh and --verify need --upstream")
	case c.Refresh < 0 || c.MaxStaleness < 0 || c.DrainTimeout < 0:
		return errors.New("--refresh, --max-staleness and --drain-timeout cannot be negative")
	case c.Refresh > 0 && c.Publication != "":
		return errors.New("--refresh uses no publication")
	case !isShare:
		return errors.New("--verify takes a share from 0 to 1")
	}
	return nil
}

// loadAllowance is the least time that a load under --refresh may take, before the last one is too old.
const loadAllowance = time.Second

func (c *Config) staleness() policy.Staleness {
	if c.Refresh > 0 {
		return policy.Staleness{Rights: c.MaxStaleness, Rows: c.Refresh + max(c.MaxStaleness, loadAllowance)}
	}
	return policy.Staleness{Rights: c.MaxStaleness, Rows: c.MaxStaleness}
}

// Gateway is a wire.Relay.
type Gateway struct {
	config   Config
	upstream relay.Upstream
	db       *storage.DB
	mirror   *mirror.Mirror
	watches  *watch.Hub
	// leaveGuard takes the sessions off the memory guard's list.
	leaveGuard func()

	bindings  engine.Bindings[*binding]
	questions questions
	// lagging follows whether waits for the mirror have run out.
	lagging  streak
	totals   totals
	draining atomic.Bool

	mu       sync.Mutex // guards the rest
	sessions map[relay.Key]*session
	ledgers  map[string]*ledger // by login
	departed engine.Counts      // of the sessions that have ended
}

// Start returns a gateway that keeps its mirror in db, which must have Views. It can serve
// at once, and must be closed. It fails only if the configuration is wrong.
func Start(db *storage.DB, config Config) (*Gateway, error) {
	if err := config.check(); err != nil {
		return nil, err
	}
	url, err := mirror.ParseURL(config.URL)
	if err != nil {
		return nil, fmt.Errorf("--upstream: %w", err)
	}
	g := &Gateway{
		config: config, upstream: relay.Upstream{Config: &url.Config, AllowNoPassword: config.AllowNoPassword}, db: db,
		sessions: map[relay.Key]*session{}, ledgers: map[string]*ledger{}, watches: watch.NewHub(db, config.Log),
	}
	g.mirror, err = mirror.Start(db, mirror.Config{
		URL: config.URL, Tables: config.Tables, Publication: config.Publication, Refresh: config.Refresh,
		MaxStaleness: config.MaxStaleness, MaxRetainedLog: config.MaxRetainedLog,
		Functions: sql.OwnFunctions(), Log: config.Log,
	})
	if err != nil {
		return nil, err
	}
	if !proj.HasGeodesics() {
		config.Log.Warn("distances on the spheroid will run upstream, as PROJ is not installed", "package", "libproj25")
	}
	g.leaveGuard = config.Memory.Register(g.running)
	return g, nil
}

// Close stops the mirror.
func (g *Gateway) Close() {
	g.leaveGuard()
	g.mirror.Close()
}

// parse is sql.Parse within the limit on memory.
func (g *Gateway) parse(text string) ([]*sql.Parsed, error) {
	return engine.Parse(g.config.Memory, text)
}

// Mirror returns the copies of the upstream's tables.
func (g *Gateway) Mirror() *mirror.Mirror { return g.mirror }

// Upstream returns the upstream's address, without credentials.
func (g *Gateway) Upstream() string {
	return net.JoinHostPort(g.upstream.Config.Host, strconv.Itoa(int(g.upstream.Config.Port)))
}

// Database returns the name of the database that is mirrored.
func (g *Gateway) Database() string {
	return cmp.Or(g.upstream.Config.Database, g.upstream.Config.User)
}
