package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// tuning keeps all of PostGIS's data in memory, and spares it what these workloads
// do not need. Commits are durable, as pgknn's are.
var tuning = []string{
	"shared_buffers=2GB", "work_mem=64MB", "maintenance_work_mem=1GB", "effective_cache_size=8GB",
	"random_page_cost=1.1", "jit=off",
	"wal_level=minimal", "max_wal_senders=0", "wal_buffers=64MB", "max_wal_size=8GB", "checkpoint_timeout=30min",
	"fsync=on", "synchronous_commit=on", "wal_sync_method=open_datasync",
}

// bench is the state of one run.
type bench struct {
	options
	ctx            context.Context
	dir            string
	pgknn, postgis *database
	upstream       *database // see behind
	shop           *shop     // see openShop
	loaded         map[string]*dataset
	notes          []string
	closers        []func()
}

// database is a server with one open connection.
type database struct {
	name, url string
	*pgx.Conn
	process *servertest.Server // nil for PostGIS
}

func (b *bench) open() (err error) {
	if b.dir, err = os.MkdirTemp("", "bench"); err != nil {
		return err
	}
	b.closers = append(b.closers, func() { _ = os.RemoveAll(b.dir) })
	if b.binary == "" {
		log.Println("building pgknn")
		if b.binary, err = servertest.Build(b.ctx, b.dir); err != nil {
			return err
		}
	}
	if b.pgknn, err = b.launch(servertest.Options{Args: []string{"--data", filepath.Join(b.dir, "data")}}); err != nil {
		return err
	}
	b.closers = append(b.closers, b.pgknn.stop)
	b.postgis, err = b.startPostGIS(tuning)
	return err
}

// startPostGIS starts one that lasts until the end of the run.
func (b *bench) startPostGIS(settings []string) (*database, error) {
	peer, err := pgtest.Start(b.ctx, settings...)
	if err != nil {
		return nil, err
	}
	b.closers = append(b.closers, peer.Stop)
	db := &database{name: "PostGIS", url: peer.URL("postgres")}
	if db.Conn, err = pgx.Connect(b.ctx, db.url); err != nil {
		return nil, err
	}
	return db, nil
}

func (b *bench) close() {
	for _, closer := range slices.Backward(b.closers) {
		closer()
	}
}

func (b *bench) both() []*database { return []*database{b.pgknn, b.postgis} }

// launch starts a pgknn, which the caller stops.
func (b *bench) launch(options servertest.Options) (*database, error) {
	process, err := servertest.Launch(b.binary, options)
	if err != nil {
		return nil, err
	}
	db := &database{name: "pgknn", url: process.URL(), process: process}
	if db.Conn, err = pgx.Connect(b.ctx, db.url); err != nil {
		return nil, errors.Join(err, process.Stop())
	}
	return db, nil
}

func (db *database) stop() {
	_ = db.Close(context.Background())
	if err := db.process.Stop(); err != nil {
		log.Println(err)
	}
}

// exec runs statements one by one.
func (b *bench) exec(db *database, statements ...string) error {
	for _, statement := range statements {
		if _, err := db.Exec(b.ctx, statement); err != nil {
			return fmt.Errorf("%s: %s: %w", db.name, statement, err)
		}
	}
	return nil
}

// column returns the values of a query that has one column.
func column[T any](b *bench, db *database, query string, args ...any) ([]T, error) {
	rows, _ := db.Query(b.ctx, query, args...)
	values, err := pgx.CollectRows(rows, pgx.RowTo[T])
	if err != nil {
		return nil, fmt.Errorf("%s: %s: %w", db.name, query, err)
	}
	return values, nil
}
