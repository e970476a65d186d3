package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
)

// updateRate is how many positions change each second while reads are timed.
const updateRate = 5000

// A writing is one way to send those updates.
type writing struct {
	title          string
	durable        bool
	clients, batch int // batch is the updates in a commit
}

// latency times one reader beside each way of writing. One client cannot make
// 5,000 durable commits a second, so the durable ways have larger commits or more clients.
func (b *bench) latency() error {
	d := uniform("moving", b.n)
	for _, w := range []writing{
		{"one writer, in memory", false, 1, 1},
		{"one durable writer, 10 updates to a commit", true, 1, 10},
		{fmt.Sprint(b.clients, " durable writers"), true, b.clients, 1},
	} {
		if err := b.readBeside(d, w); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) write(db *database, d *dataset, w writing) (rate float64, err error) {
	script := move(d).script()
	if w.batch > 1 {
		script = "\\startpipeline\n" + strings.Repeat(script, w.batch) + "\\endpipeline\n"
	}
	commits, err := b.pgbench(db, script, "--client", strconv.Itoa(w.clients), "--rate", strconv.Itoa(updateRate/w.batch))
	return commits * float64(w.batch), err
}

func (b *bench) readBeside(d *dataset, w writing) error {
	db, err := b.keyed(d, w.durable)
	if err != nil {
		return err
	}
	defer db.stop()
	reader, err := b.connect(db, nearest(d, ""), 7)
	if err != nil {
		return err
	}
	defer reader.close()
	read := func() (float64, error) {
		var times []float64
		for start := time.Now(); time.Since(start) < b.wholeDuration(); {
			took, err := timed(func() error { return reader.send(1) })
			if err != nil {
				return 0, err
			}
			times = append(times, took)
		}
		return quantile(times, 0.99), nil
	}
	var written series
	readAndWrite := func() (float64, error) {
		var writer errgroup.Group
		writer.Go(func() error {
			rate, err := b.write(db, d, w)
			written.samples = append(written.samples, rate)
			return err
		})
		p99, err := read()
		return p99, errors.Join(err, writer.Wait())
	}
	s, err := b.alternate(contender{"with a writer", readAndWrite}, contender{"with no writer", read})
	if err == nil {
		b.report("99th percentile of one client's KNN beside "+w.title+": "+d.title, microseconds, s[0], s[1], within)
		b.report("The updates reached meanwhile", perSecond, written, once("asked for", updateRate), ahead)
	}
	return err
}
