package main

import (
	"fmt"
	"math"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
	"github.com/pgknn/pgknn/internal/shopapp"
)

// applicationVersion is that of the PostgreSQL under the shop application.
const applicationVersion = 18

// The application's traffic, as pgbench's scripts. Searches are in and around Paris, where an eighth of the shops are.
var (
	aPlace        = "\\set x 2.05 + 0.6 * random(0, 999999) / 1e6\n\\set y 48.65 + 0.4 * random(0, 999999) / 1e6\n"
	shopSearch    = aPlace + "SELECT id, name FROM shops WHERE is_active ORDER BY geog <-> ST_Point(:x, :y, 4326)::geography LIMIT 10;\n"
	readByKey     = "\\set i random(1, 5000)\nSELECT id, email FROM customers WHERE id = :i;\n"
	mirroredWrite = aPlace + "\\set i random(1, 15000)\n" +
		"UPDATE riders SET geog = ST_Point(:x, :y, 4326)::geography, seen_at = now() WHERE id = :i;\n"
	shopWrite  = "\\set i random(1, 60000)\nUPDATE shops SET reach_m = reach_m + 1 WHERE id = md5('shop' || :i)::uuid;\n"
	orderWrite = "\\set i random(1, 5000)\nINSERT INTO orders (shop_id, customer_id, total) VALUES (md5('shop1')::uuid, 7, :i);\n"
)

// A mix is the percentages of searches, of reads by key and of writes.
type mix struct{ searches, reads, writes int }

func (m mix) String() string {
	if m.searches == 100 {
		return "searches alone"
	}
	return fmt.Sprintf("%d/%d/%d", m.searches, m.reads, m.writes)
}

// shop is the application's database.
type shop struct {
	*bench
	server *pgtest.Server
	// direct and admin log in as the application and as a superuser.
	direct *database
	admin  string
}

// openShop starts the application's upstream, unless that is done.
func (b *bench) openShop() (_ *shop, err error) {
	if b.shop != nil {
		return b.shop, nil
	}
	s := &shop{bench: b}
	settings := append(tuning[:len(tuning):len(tuning)], "wal_level=logical", "max_wal_senders=4", "max_connections=200")
	if s.server, err = pgtest.StartVersion(b.ctx, applicationVersion, settings...); err != nil {
		return nil, err
	}
	b.closers = append(b.closers, s.server.Stop)
	if s.admin, err = s.server.CreateDatabaseIn(b.ctx, pgtest.EnUS); err != nil {
		return nil, err
	}
	conn, err := pgx.Connect(b.ctx, s.admin)
	if err != nil {
		return nil, err
	}
	defer conn.Close(b.ctx)
	if err := b.exec(&database{Conn: conn}, shopapp.Schema, "VACUUM (FREEZE, ANALYZE)", "CHECKPOINT"); err != nil {
		return nil, err
	}
	s.direct, b.shop = s.at("direct", s.server.Port), s
	return s, nil
}

// at returns the application's login at a port.
func (s *shop) at(name string, port int) *database {
	u, _ := url.Parse(s.adminAt(port))
	u.User = url.User(shopapp.Role)
	return &database{name: name, url: u.String()}
}

func (s *shop) adminAt(port int) string {
	u, _ := url.Parse(s.admin)
	u.Host = "127.0.0.1:" + strconv.Itoa(port)
	return u.String()
}

// gateway starts one before a port, and returns it once its mirror is loaded. The caller stops it.
func (s *shop) gateway(upstreamPort int, flags ...string) (*database, error) {
	process, err := servertest.Launch(s.binary, servertest.Options{
		Args: append([]string{"--upstream", s.adminAt(upstreamPort), "--mirror", shopapp.Mirrored}, flags...),
	})
	if err != nil {
		return nil, err
	}
	g := s.at("the gateway", process.Port)
	g.process = process
	if g.Conn, err = pgx.Connect(s.ctx, g.url); err == nil {
		err = s.awaitMirror(g)
	}
	if err != nil {
		process.Kill()
	}
	return g, err
}

// flags returns those of pgbench that give it a mix, with a third of the writes to each of three tables.
func (s *shop) flags(m mix, clients int) (flags []string, err error) {
	weights := map[string]int{readByKey: 3 * m.reads, mirroredWrite: m.writes, shopWrite: m.writes, orderWrite: m.writes, shopSearch: 3 * m.searches}
	for script, weight := range weights {
		file := filepath.Join(s.dir, fmt.Sprintf("script%d.sql", len(flags)))
		if err := os.WriteFile(file, []byte(script), 0o600); err != nil {
			return nil, err
		}
		flags = append(flags, fmt.Sprintf("--file=%s@%d", file, weight))
	}
	return append(flags, "-c", strconv.Itoa(clients)), nil
}

// compareMix reports a mix through a gateway beside the same sent direct: the rate, and the upstream's processor time.
func (s *shop) compareMix(m mix, clients int, setting string, gateway, direct *database) error {
	flags, err := s.flags(m, clients)
	if err != nil {
		return err
	}
	hereBefore, upstreamBefore, err := s.routed(gateway, "%<->%")
	if err != nil {
		return err
	}
	var costs [2]series
	var contenders []contender
	for i, db := range []*database{gateway, direct} {
		contenders = append(contenders, contender{db.name, func() (float64, error) {
			before := familyTime(s.server.Pid())
			rate, err := s.pgbench(db, "", flags...)
			time.Sleep(backendExit)
			used := familyTime(s.server.Pid()) - before
			costs[i] = series{db.name, append(costs[i].samples, used/(rate*s.wholeDuration().Seconds()))}
			return rate, err
		}})
	}
	rates, err := s.alternate(contenders...)
	if err != nil {
		return err
	}
	here, upstream, err := s.routed(gateway, "%<->%")
	here, upstream = here-hereBefore, upstream-upstreamBefore
	share := 100 * float64(here) / float64(here+upstream)
	s.report(fmt.Sprintf("The shop, %v, %d clients%s: %.1f%% of searches from memory", m, clients, setting, share), perSecond, rates[0], rates[1], ahead)
	s.report("The upstream's processor time for each", microseconds, costs[0], costs[1], ahead)
	return err
}

// backendExit is long enough for the upstream to collect the sessions that have ended, and so their times.
const backendExit = 200 * time.Millisecond

var searchesAlone, evenMix, readMostly = mix{100, 0, 0}, mix{50, 45, 5}, mix{20, 75, 5}

// application measures the shop's traffic through a gateway with default settings.
func (b *bench) application() error {
	s, err := b.openShop()
	if err != nil {
		return err
	}
	gateway, err := s.gateway(s.server.Port)
	if err != nil {
		return err
	}
	defer gateway.stop()
	for _, run := range []struct {
		mix     mix
		clients int
	}{
		{searchesAlone, b.clients}, {evenMix, b.clients}, {readMostly, b.clients}, {searchesAlone, 8 * b.clients}, {evenMix, 8 * b.clients},
	} {
		if err := s.compareMix(run.mix, run.clients, "", gateway, s.direct); err != nil {
			return err
		}
	}
	return nil
}

// distant is application with the upstream a millisecond away, from the gateway and from the direct clients alike.
func (b *bench) distant() error {
	s, err := b.openShop()
	if err != nil {
		return err
	}
	proxy, err := pgtest.StartProxy(s.server.Port, time.Millisecond)
	if err != nil {
		return err
	}
	defer proxy.Close()
	gateway, err := s.gateway(proxy.Port)
	if err != nil {
		return err
	}
	defer gateway.stop()
	for _, m := range []mix{searchesAlone, evenMix} {
		if err := s.compareMix(m, b.clients, ", 1 ms away", gateway, s.at("direct", proxy.Port)); err != nil {
			return err
		}
	}
	return nil
}

// statements times each of the application's statements from one client, through a gateway and direct.
func (b *bench) statements() error {
	s, err := b.openShop()
	if err != nil {
		return err
	}
	gateway, err := s.gateway(s.server.Port)
	if err != nil {
		return err
	}
	defer gateway.stop()
	direct := *s.direct
	if direct.Conn, err = pgx.Connect(b.ctx, direct.url); err != nil {
		return err
	}
	defer direct.Close(b.ctx)

	workload := shopapp.Workload()
	var logSums [2]float64
	table, inMemory := "| Statement | Runs | The gateway | Direct | Ratio |\n|---|---|---|---|---|", 0
	for _, statement := range workload {
		before, _, _ := b.routed(gateway, "%")
		times, err := b.alternate(b.repeating(gateway, statement.SQL), b.repeating(&direct, statement.SQL))
		if err != nil {
			return fmt.Errorf("%s: %w", statement.Name, err)
		}
		place := "upstream"
		if after, _, _ := b.routed(gateway, "%"); after > before {
			place = "here"
			inMemory++
		}
		ours, theirs := times[0].median(), times[1].median()
		logSums[0], logSums[1] = logSums[0]+math.Log(ours), logSums[1]+math.Log(theirs)
		table += fmt.Sprintf("\n| %s | %s | %s ms | %s ms | %s |", statement.Name, place, figure(ours*1e3), figure(theirs*1e3), figure(theirs/ours))
	}
	mean := func(logSum float64) float64 { return math.Exp(logSum / float64(len(workload))) }
	work := fmt.Sprintf("The shop's %d statements, %d from memory: geometric mean", len(workload), inMemory)
	b.report(work, milliseconds, once("", mean(logSums[0])), once("direct", mean(logSums[1])), ahead)
	b.note("%s", table)
	return nil
}

// statementRun is how long a statement is repeated for one sample.
const statementRun = 30 * time.Millisecond

// repeating measures the median time of a simple query, after a run that warms its caches.
func (b *bench) repeating(db *database, text string) contender {
	return contender{db.name, func() (float64, error) {
		run := func() error { return db.PgConn().Exec(b.ctx, text).Close() }
		if err := run(); err != nil {
			return 0, err
		}
		var times []float64
		for start := time.Now(); time.Since(start) < statementRun; {
			seconds, err := timed(run)
			if err != nil {
				return 0, err
			}
			times = append(times, seconds)
		}
		return quantile(times, 0.5), nil
	}}
}
