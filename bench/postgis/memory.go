package main

import (
	"errors"
	"time"

	"github.com/pgknn/pgknn/internal/servertest"
)

// start times the demo from the start of its process to its first answer.
func (b *bench) start() error {
	var resident series
	s, err := b.alternate(contender{"pgknn", func() (float64, error) {
		began := time.Now()
		db, err := b.launch(servertest.Options{Args: []string{"--demo"}})
		if err != nil {
			return 0, err
		}
		defer db.stop()
		err = b.exec(db, "SELECT * FROM KNN('cities', ST_Point(2.35, 48.85), 3)", "SELECT * FROM KNN('airports', ST_Point(-74, 40.7), 3)")
		took := time.Since(began).Seconds()
		size, sizeErr := db.process.Resident()
		resident.samples = append(resident.samples, float64(size))
		return took, errors.Join(err, sizeErr)
	}})
	if err == nil {
		b.report("The demo, from its start to its first answers", seconds, s[0], once("budget", 1), within)
		b.report("The demo's resident size", megabytes, resident, once("budget", 100e6), within)
	}
	return err
}

// footprint is what a pgknn with no data directory takes for one table.
type footprint struct {
	db                      *database
	seconds, live, resident float64
}

// occupy loads a table into a new server, which the caller stops. The sizes are
// those of the whole process, and the resident one is taken straight after the load.
func (b *bench) occupy(d *dataset, data []byte) (f footprint, err error) {
	if f.db, err = b.launch(servertest.Traced); err != nil {
		return f, err
	}
	f.seconds, err = timed(func() error { return b.create(f.db, d, data) })
	resident, residentErr := f.db.process.Resident()
	if err = errors.Join(err, residentErr); err == nil {
		f.resident = float64(resident)
		f.live, err = f.db.process.LiveHeap(b.ctx, f.db.Conn)
	}
	if err != nil {
		f.db.stop()
	}
	return f, err
}

func (b *bench) memory() error {
	return b.each(func(d *dataset) error {
		f, err := b.occupy(d, d.copyData())
		if err != nil {
			return err
		}
		f.db.stop()
		rows := float64(d.len())
		peer := once("PostGIS's table and index", float64(d.peerBytes)/rows)
		b.report("Live heap for each row with its tree: "+d.title, bytesEach, once("", f.live/rows), once("budget", 64), within)
		b.report("The same", bytesEach, once("", f.live/rows), peer, ahead)
		b.report("Resident size for each row, just after COPY", bytesEach, once("", f.resident/rows), peer, ahead)
		return nil
	}, points)
}

// scale times queries by a pipeline, where the server has the greatest share of the work.
func (b *bench) scale() error {
	var sizes []contender
	var live, query [2]series
	for i, n := range []int{10 * b.n, b.n} {
		d := uniform("scaled", n)
		data, name := d.copyData(), "with "+grouped(n)
		live[i].name, query[i].name = name, name
		sizes = append(sizes, contender{name, func() (float64, error) {
			f, err := b.occupy(d, data)
			if err != nil {
				return 0, err
			}
			defer f.db.stop()
			rate, err := b.pipeline(f.db, nearest(d, ""))
			live[i].samples, query[i].samples = append(live[i].samples, f.live), append(query[i].samples, 1/rate)
			return f.seconds, err
		}})
	}
	load, err := b.alternate(sizes...)
	if err == nil {
		title := ": " + grouped(10*b.n) + " uniform points"
		b.report("Time for each pipelined KNN"+title, microseconds, query[0], query[1], within)
		b.report("COPY and index in memory"+title, seconds, load[0], load[1], within)
		b.report("Live heap"+title, megabytes, live[0], live[1], within)
	}
	return err
}
