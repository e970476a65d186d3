package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"
)

const (
	// A beacon is a row, apart from the others, whose kind counts its updates.
	beaconPlace    = "ST_Point(-1, -1)"
	beaconInterval = 5 * time.Millisecond
	pollInterval   = time.Millisecond
	// lagRun is the length of a run under load, in runs of pgbench. A percentile needs many samples.
	lagRun = 5
	// rampUp lets the writers connect and load PostGIS, after which their load is steady.
	rampUp = 3 * time.Second
)

// lag measures how long a change takes to show in searches on the mirror, while
// other clients move rows at half the rate that the upstream reaches with no gateway.
func (b *bench) lag() error {
	d := uniform("followed", b.n/10)
	u, err := b.behind(d)
	if err != nil {
		return err
	}
	if err := b.exec(u.postgis, fmt.Sprintf("INSERT INTO %s VALUES (0, 0, %s)", d.table, beaconPlace)); err != nil {
		return err
	}
	script := move(d).script()
	most, clients, err := b.greatestRate(u.postgis, script)
	if err != nil {
		return err
	}
	gateway, err := u.mirror(d, allowStaleness)
	if err != nil {
		return err
	}
	defer gateway.stop()

	length := lagRun * b.wholeDuration()
	var written, medians, tails, commitTails series
	for range b.rounds {
		var writers errgroup.Group
		writers.Go(func() error {
			rate, err := b.pgbench(u.postgis, script, "-c", strconv.Itoa(clients), "--rate", fmt.Sprint(most/2), "-T", fmt.Sprint((rampUp + length).Seconds()))
			written.samples = append(written.samples, rate)
			return err
		})
		var lags, commits []float64
		writers.Go(func() (err error) {
			time.Sleep(rampUp)
			lags, commits, err = b.followBeacon(u.postgis, gateway, d, length)
			return err
		})
		if err := writers.Wait(); err != nil {
			return err
		}
		medians.samples, tails.samples = append(medians.samples, quantile(lags, 0.5)), append(tails.samples, quantile(lags, 0.99))
		commitTails.samples = append(commitTails.samples, quantile(commits, 0.99))
	}
	b.report("Replication lag, 99th percentile: "+d.title, milliseconds, tails, once("allowed", 1), within)
	b.report("The updates reached meanwhile", perSecond, written, once("half of PostGIS's most", most/2), ahead)
	b.note("Lag runs from sending an update to PostGIS until a search on the mirror shows it. Its median was %s. "+
		"It includes PostGIS's own time to commit, whose 99th percentile was %s.", milliseconds.format(medians), milliseconds.format(commitTails))
	// A search that ran upstream saw no lag at all.
	here, upstream, err := b.routed(gateway, "SELECT kind FROM %")
	if err == nil && (here == 0 || upstream > 0) {
		err = fmt.Errorf("the figures are void: %d searches ran on the mirror, and %d upstream", here, upstream)
	}
	if err != nil {
		return err
	}
	return u.agreeOn(gateway, nearest(d, ""))
}

// greatestRate returns the best rate of a script, and the number of clients that reaches it.
func (b *bench) greatestRate(db *database, script string) (most float64, clients int, err error) {
	for _, n := range []int{b.clients, 2 * b.clients, 4 * b.clients} {
		rate, err := b.pgbench(db, script, "-c", strconv.Itoa(n))
		if err != nil {
			return 0, 0, err
		}
		if rate > most {
			most, clients = rate, n
		}
	}
	return most, clients, nil
}

// followBeacon updates the beacon for a time, and returns the seconds that each update took to
// show and to commit. The writer never waits for the reader, so a stall of the mirror counts in every update that it delays.
func (b *bench) followBeacon(upstream, gateway *database, d *dataset, length time.Duration) (lags, commits []float64, err error) {
	var count int
	if err := upstream.QueryRow(b.ctx, "SELECT kind FROM "+d.table+" WHERE id = 0").Scan(&count); err != nil {
		return nil, nil, err
	}
	// The gateway shows a session its own writes, so the reader's must do nothing else.
	reader, err := pgx.Connect(b.ctx, gateway.url)
	if err != nil {
		return nil, nil, err
	}
	defer reader.Close(b.ctx)
	ctx, cancel := context.WithTimeout(b.ctx, length+time.Minute)
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	sent := make(chan time.Time, length/beaconInterval+1)
	group.Go(func() (err error) {
		defer close(sent)
		for start, tick := time.Now(), time.Tick(beaconInterval); err == nil && time.Since(start) < length; <-tick {
			sentAt := time.Now()
			sent <- sentAt
			_, err = upstream.Exec(ctx, "UPDATE "+d.table+" SET kind = kind + 1 WHERE id = 0")
			commits = append(commits, time.Since(sentAt).Seconds())
		}
		return err
	})
	group.Go(func() error {
		search := fmt.Sprintf("SELECT kind FROM KNN('%s', %s, 1)", d.table, beaconPlace)
		var seen int
		var seenAt time.Time
		for sentAt := range sent {
			for count++; seen < count; seenAt = time.Now() {
				time.Sleep(pollInterval)
				if err := reader.QueryRow(ctx, search).Scan(&seen); err != nil {
					return err
				}
			}
			lags = append(lags, seenAt.Sub(sentAt).Seconds())
		}
		return nil
	})
	err = group.Wait()
	return lags, commits, err
}
