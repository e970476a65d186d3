package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pgknn/pgknn/internal/servertest"
)

// behind loads tables, with their keys, into a PostGIS that can be mirrored, which
// the usual one, with its minimal log, cannot. It returns a bench that has that server.
func (b *bench) behind(tables ...*dataset) (u *bench, err error) {
	if b.upstream == nil {
		b.upstream, err = b.startPostGIS(slices.Concat(tuning, []string{"wal_level=logical", "max_wal_senders=4"}))
	}
	u = &bench{options: b.options, ctx: b.ctx, pgknn: b.pgknn, postgis: b.upstream}
	for i := 0; i < len(tables) && err == nil; i++ {
		err = u.prepare(tables[i], addKey(tables[i]))
	}
	return u, err
}

// allowStaleness spares a gateway's searches their question to the upstream.
const allowStaleness = "--max-staleness=1s"

// mirror starts a gateway before PostGIS, which the caller stops, and checks that it gives PostGIS's answers.
func (b *bench) mirror(d *dataset, flags ...string) (*database, error) {
	gateway, err := b.launch(servertest.Options{Args: append([]string{"--upstream", b.postgis.url, "--mirror", d.table}, flags...)})
	if err != nil {
		return nil, err
	}
	gateway.name = "the gateway"
	if err := cmp.Or(b.awaitMirror(gateway), b.agreeOn(gateway, nearest(d, ""))); err != nil {
		gateway.stop()
		return nil, err
	}
	return gateway, nil
}

// awaitMirror waits until a gateway has loaded its tables.
func (b *bench) awaitMirror(gateway *database) error {
	for ; ; time.Sleep(50 * time.Millisecond) {
		problems, err := column[string](b, gateway, "SELECT coalesce(error, '') FROM pgknn.mirrors WHERE state <> 'streaming'")
		if err != nil || len(problems) == 0 {
			return err
		}
		if problem := slices.Max(problems); problem != "" {
			return errors.New(problem)
		}
	}
}

// routed returns how often the statements that are LIKE a pattern have run on the mirror, and upstream.
func (b *bench) routed(gateway *database, pattern string) (here, upstream int, err error) {
	err = gateway.QueryRow(b.ctx, `SELECT coalesce(sum(here), 0)::bigint, coalesce(sum(upstream), 0)::bigint
		FROM pgknn.statements WHERE statement LIKE $1 AND statement NOT LIKE '%pgknn.%'`, pattern).Scan(&here, &upstream)
	return here, upstream, err
}

// A rival is a process that clients connect to.
type rival struct {
	*database
	pid int
}

// duel reports the rates of two rivals under pgbench, and the processor time that each process took for it.
func (b *bench) duel(work string, rivals [2]rival, script string, flags ...string) error {
	var costs [2]series
	var contenders []contender
	for i, r := range rivals {
		contenders = append(contenders, contender{r.name, func() (float64, error) {
			var rate float64
			used, err := processorTime(r.pid, func() (err error) {
				rate, err = b.pgbench(r.database, script, flags...)
				return err
			})
			costs[i] = series{r.name, append(costs[i].samples, used/(rate*b.wholeDuration().Seconds()))}
			return rate, err
		}})
	}
	rates, err := b.alternate(contenders...)
	if err == nil {
		b.report(work, perSecond, rates[0], rates[1], ahead)
		b.report("Its processor time for each", microseconds, costs[0], costs[1], ahead)
	}
	return err
}

// protocols are the ways in which pgbench sends statements.
var protocols = []string{"prepared", "simple"}

func (b *bench) mirrored() error {
	d := uniform("mirrored", b.n)
	u, err := b.behind(d)
	if err != nil {
		return err
	}
	gateway, err := u.mirror(d, allowStaleness)
	if err != nil {
		return err
	}
	defer gateway.stop()
	standalone := &database{name: "standalone", url: b.pgknn.url}
	rivals := [2]rival{{gateway, gateway.process.Pid()}, {standalone, b.pgknn.process.Pid()}}
	for _, protocol := range protocols {
		work := fmt.Sprintf("KNN with `%s`, %s: %s", allowStaleness, protocol, d.title)
		if err := b.duel(work, rivals, nearest(d, "").script(), "-M", protocol); err != nil {
			return err
		}
	}
	here, upstream, err := b.routed(gateway, "%<->%")
	b.note("Of the searches through the gateway, %s ran on the mirror and %s upstream.", grouped(here), grouped(upstream))
	return err
}

// relay sends statements on a table that is not mirrored. The gateway follows the
// upstream's log all the while, during PgBouncer's turns too.
func (b *bench) relay() error {
	stores, accounts := uniform("stores", b.n/100), uniform("accounts", b.n/10)
	u, err := b.behind(stores, accounts)
	if err != nil {
		return err
	}
	gateway, err := u.mirror(stores)
	if err != nil {
		return err
	}
	defer gateway.stop()
	bouncer, err := b.startPgBouncer(u.postgis)
	if err != nil {
		return err
	}
	rivals := [2]rival{{gateway, gateway.process.Pid()}, bouncer}
	const read = "SELECT kind FROM accounts WHERE id = :i"
	for _, work := range []struct{ title, sql string }{
		{"a read by key", read},
		{"BEGIN, UPDATE, SELECT, COMMIT", "BEGIN;\nUPDATE accounts SET kind = kind + 1 WHERE id = :i;\n" + read + ";\nCOMMIT"},
	} {
		script := fmt.Sprintf("\\set i random(1, %d)\n%s;\n", accounts.len(), work.sql)
		for _, protocol := range protocols {
			if err := b.duel(fmt.Sprintf("Pass-through, %s: %s", protocol, work.title), rivals, script, "-M", protocol); err != nil {
				return err
			}
		}
	}
	return b.exec(u.postgis, "DROP TABLE accounts") // or autovacuum would run beside the next workload
}
