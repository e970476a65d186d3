package main

import (
	"fmt"
	"os"

	"github.com/pgknn/pgknn/internal/servertest"
)

func (b *bench) load() error {
	d := uniform("loaded", b.n)
	data := d.copyData()
	s, err := b.alternate(b.onBoth(func(db *database) (float64, error) {
		if err := b.exec(db, "DROP TABLE IF EXISTS "+d.table); err != nil {
			return 0, err
		}
		return timed(func() error { return b.create(db, d, data) })
	})...)
	if err == nil {
		err = b.agree(nearest(d, ""))
	}
	if err == nil {
		b.report("Durable COPY and index: "+d.title, seconds, s[0], s[1], ahead)
	}
	return err
}

func addKey(d *dataset) string { return "ALTER TABLE " + d.table + " ADD PRIMARY KEY (id)" }

// move sends a random row to a random place.
func move(d *dataset) statement {
	return statement{d, fmt.Sprintf("UPDATE %s SET geom = %s WHERE id = :i", d.table, d.point()), d.len()}
}

func (b *bench) update() error {
	d := uniform("couriers", b.n/10)
	if err := b.prepare(d, addKey(d)); err != nil {
		return err
	}
	for _, db := range b.both() {
		c, err := b.connect(db, move(d), 6)
		if err != nil {
			return err
		}
		defer c.close()
		for range 50 {
			if err := c.send(depth); err != nil {
				return err
			}
		}
	}
	if err := b.agree(nearest(d, "")); err != nil {
		return err
	}
	err := b.compare("Durable updates by key: "+d.title, perSecond, func(db *database) (float64, error) { return b.pgbench(db, move(d).script()) })
	if err != nil {
		return err
	}
	return b.exec(b.postgis, "DROP TABLE "+d.table) // or autovacuum would run beside the next workload
}

// keyed starts a pgknn of its own, that holds a table with a key.
func (b *bench) keyed(d *dataset, durable bool) (*database, error) {
	var options servertest.Options
	if durable {
		dir, err := os.MkdirTemp(b.dir, "data")
		if err != nil {
			return nil, err
		}
		options.Args = []string{"--data", dir}
	}
	db, err := b.launch(options)
	if err != nil {
		return nil, err
	}
	if err = b.create(db, d, d.copyData()); err == nil {
		err = b.exec(db, addKey(d))
	}
	if err != nil {
		db.stop()
	}
	return db, err
}

// churn compares the resident size in the last fifth of the updates with that
// in the second. The first fills the buffers of the data directory.
func (b *bench) churn() error {
	d := uniform("churned", b.n/10)
	db, err := b.keyed(d, true)
	if err != nil {
		return err
	}
	defer db.stop()
	writer, err := b.connect(db, move(d), 8)
	if err != nil {
		return err
	}
	defer writer.close()
	const batch = 500 // updates in a transaction
	var fifths [5]series
	for i := range fifths {
		for done := 0; done < max(1, b.updates/len(fifths)) && b.ctx.Err() == nil; done += batch {
			if err := writer.send(batch); err != nil {
				return err
			}
			resident, err := db.process.Resident()
			if err != nil {
				return err
			}
			fifths[i].samples = append(fifths[i].samples, float64(resident))
		}
	}
	if err := b.ctx.Err(); err != nil {
		return err
	}
	fifths[1].name = "in the second fifth"
	b.report(fmt.Sprintf("Resident size in the last fifth of %s updates: %s", grouped(b.updates), d.title), megabytes, fifths[4], fifths[1], within)
	return nil
}
