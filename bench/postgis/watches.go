package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"github.com/pgknn/pgknn/internal/pointset"
)

const (
	// watchers is the number of connections that share the watches, and watchedRows the k of each.
	watchers, watchedRows = 10, 3
	// allowedDelay is the 99th percentile to beat, in seconds.
	allowedDelay = 0.020
)

// watches measures a tenth as many watches of the three nearest as there are couriers. Each
// update sends a courier to a random place, and so changes 0.6 watches on average.
func (b *bench) watches() error {
	for _, durable := range []bool{false, true} {
		if err := b.watchCouriers(uniform("couriers", b.n/10), durable); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) watchCouriers(d *dataset, durable bool) error {
	db, err := b.keyed(d, durable)
	if err != nil {
		return err
	}
	defer db.stop()
	var tails, medians, reached series
	write := func() (float64, error) { return b.writeFlatOut(db, d) }
	writeWatched := func() (float64, error) {
		a, err := b.startAudience(db, d)
		if err != nil {
			return 0, err
		}
		defer a.close()
		rate, err := b.moveSteadily(db, d, a.movedAt)
		if err == nil {
			err = a.check(b, db)
		}
		if err != nil {
			return 0, err
		}
		delays := a.takeDelays()
		if len(delays) == 0 {
			return 0, errors.New("no update changed a watch")
		}
		tails.samples, medians.samples = append(tails.samples, quantile(delays, 0.99)), append(medians.samples, quantile(delays, 0.5))
		reached.samples = append(reached.samples, rate)

		most, err := write()
		return most, errors.Join(err, a.check(b, db))
	}
	s, err := b.alternate(contender{"with watches", writeWatched}, contender{"with no watch", write})
	if err != nil {
		return err
	}
	storage := "in memory"
	if durable {
		storage = "durable"
	}
	work := fmt.Sprintf("%s watches on %s couriers, %s", grouped(d.len()/10), grouped(d.len()), storage)
	b.report("From sending an update to its notification, 99th percentile: "+work, milliseconds, tails, once("allowed", allowedDelay), within)
	b.report("The median", milliseconds, medians, once("allowed", allowedDelay), within)
	b.report("The updates reached meanwhile", perSecond, reached, once("asked for", updateRate), ahead)
	b.report("The most updates by key: "+work, perSecond, s[0], s[1], ahead)
	return nil
}

// writeFlatOut returns the greatest rate of updates. With -processor, that is for each second of the server's processor time.
func (b *bench) writeFlatOut(db *database, d *dataset) (rate float64, err error) {
	used, err := processorTime(db.process.Pid(), func() (err error) {
		rate, err = b.pgbench(db, move(d).script())
		return err
	})
	if b.processor {
		rate *= b.wholeDuration().Seconds() / used
	}
	return rate, err
}

// moveSteadily makes updateRate commits a second, notes when it sends each, and returns the rate reached.
func (b *bench) moveSteadily(db *database, d *dataset, movedAt []atomic.Int64) (float64, error) {
	total, update := int64(updateRate*lagRun*b.duration.Seconds()), move(d).numbered()
	var writers errgroup.Group
	var taken atomic.Int64
	start := time.Now()
	for range b.clients {
		writers.Go(func() error {
			conn, err := pgx.Connect(b.ctx, db.url)
			if err != nil {
				return err
			}
			defer conn.Close(b.ctx)
			r := pointset.Rand(uint64(time.Now().UnixNano()))
			for n := taken.Add(1); n <= total && err == nil; n = taken.Add(1) {
				time.Sleep(time.Until(start.Add(time.Duration(n) * time.Second / updateRate)))
				x, y := d.probe(r)
				id := 1 + r.IntN(d.len())
				movedAt[id].Store(time.Now().UnixNano())
				_, err = conn.Exec(context.Background(), update, x, y, id)
			}
			return err
		})
	}
	err := writers.Wait()
	return float64(total) / time.Since(start).Seconds(), err
}

// courier is a row of a watch.
type courier struct{ ID int }

// place is that of a courier, or of a watch.
type place struct{ X, Y float64 }

func (p place) distance(q place) float64 { return math.Hypot(p.X-q.X, p.Y-q.Y) }

// audience is the connections that have the watches. Each has a goroutine that reads it.
type audience struct {
	conns   []*pgx.Conn
	readers sync.WaitGroup
	places  map[int64]place
	// movedAt has, by id, the UnixNano at which a courier's last timed update was sent.
	movedAt []atomic.Int64

	mu     sync.Mutex // guards the rest
	rows   map[int64][]courier
	delays []float64
	fault  error
}

func (b *bench) startAudience(db *database, d *dataset) (*audience, error) {
	a := &audience{places: map[int64]place{}, rows: map[int64][]courier{}, movedAt: make([]atomic.Int64, d.len()+1)}
	config, err := pgx.ParseConfig(db.url)
	if err != nil {
		return nil, err
	}
	config.OnNotification = a.apply
	r := pointset.Rand(9)
	for range watchers {
		conn, err := pgx.ConnectConfig(b.ctx, config)
		if err != nil {
			return nil, err
		}
		a.conns = append(a.conns, conn)
		for range max(1, d.len()/10/watchers) {
			const watch = `SELECT pgknn.watch('near', $$SELECT id FROM KNN('couriers', ST_Point($1, $2), $3)$$, $1::float8, $2::float8, $3::int)`
			x, y := d.probe(r)
			var id int64
			if err := conn.QueryRow(b.ctx, watch, x, y, watchedRows).Scan(&id); err != nil {
				return nil, err
			}
			a.places[id] = place{x, y}
		}
		a.readers.Go(func() {
			for err := error(nil); err == nil; { // until close
				_, err = conn.PgConn().ReceiveMessage(context.Background())
			}
		})
	}
	return a, nil
}

func (a *audience) close() {
	for _, conn := range a.conns {
		_ = conn.PgConn().Conn().Close()
	}
	a.readers.Wait()
}

// apply takes a notification's cause to be the latest update of a courier that it names.
func (a *audience) apply(_ *pgconn.PgConn, message *pgconn.Notification) {
	now := time.Now().UnixNano()
	var n struct {
		Watch          int64
		Added, Removed []courier
		Error          string
	}
	err := json.Unmarshal([]byte(message.Payload), &n)
	var cause int64
	for _, c := range slices.Concat(n.Added, n.Removed) {
		cause = max(cause, a.movedAt[c.ID].Load())
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if err != nil || n.Error != "" {
		a.fault = fmt.Errorf("a watch was sent %s", message.Payload)
	}
	kept := slices.DeleteFunc(a.rows[n.Watch], func(c courier) bool { return slices.Contains(n.Removed, c) })
	a.rows[n.Watch] = append(kept, n.Added...)
	if cause != 0 {
		a.delays = append(a.delays, time.Duration(now-cause).Seconds())
	}
}

// takeDelays returns the seconds that the notifications so far have taken, and times no more.
func (a *audience) takeDelays() []float64 {
	for id := range a.movedAt {
		a.movedAt[id].Store(0)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.delays
}

// check waits until every watch has the nearest couriers, by brute force.
func (a *audience) check(b *bench, db *database) error {
	rows, _ := db.Query(b.ctx, "SELECT ST_X(geom), ST_Y(geom) FROM couriers ORDER BY id")
	byID, err := pgx.CollectRows(rows, pgx.RowToStructByPos[place])
	if err != nil {
		return err
	}
	byX := slices.SortedFunc(slices.Values(byID), comparePlaces)
	deadline := time.Now().Add(30 * time.Second)
	for watch, at := range a.places {
		for {
			a.mu.Lock()
			found, fault := slices.Clone(a.rows[watch]), a.fault
			a.mu.Unlock()
			if fault == nil && areNearest(found, at, byID, byX) {
				break
			}
			if fault != nil || time.Now().After(deadline) {
				return cmp.Or(fault, fmt.Errorf("watch %d is left with %v, which are not the nearest to %v", watch, found, at))
			}
			time.Sleep(pollInterval)
		}
	}
	return nil
}

func comparePlaces(p, q place) int { return cmp.Compare(p.X, q.X) }

// areNearest reports whether no other courier is as near as the farthest of those found.
func areNearest(found []courier, at place, byID, byX []place) bool {
	reach, inReach := 0.0, 0
	for _, c := range found {
		reach = max(reach, at.distance(byID[c.ID-1]))
	}
	first, _ := slices.BinarySearchFunc(byX, place{X: at.X - 2*reach}, comparePlaces)
	for i := first; i < len(byX) && byX[i].X <= at.X+2*reach; i++ {
		if at.distance(byX[i]) <= reach {
			inReach++
		}
	}
	return len(found) == watchedRows && inReach == watchedRows
}
