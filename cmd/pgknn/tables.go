package main

import (
	"context"
	"fmt"
	"io"
	"iter"
	"os"
	"runtime"
	"slices"

	"github.com/spf13/pflag"
	"golang.org/x/term"

	"github.com/pgknn/pgknn/internal/catalog"
	"github.com/pgknn/pgknn/internal/demo"
	"github.com/pgknn/pgknn/internal/load"
	"github.com/pgknn/pgknn/internal/pgcatalog"
	"github.com/pgknn/pgknn/internal/session"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/types"
)

// database is what serve and query share: where the tables live, and which to load.
type database struct {
	dir           string
	demo, replace bool
	files         load.Options
	config        session.Config

	origins map[string]string // for each table that was loaded, the source of its geom
}

func (d *database) addFlags(f *pflag.FlagSet, dataUsage string) {
	f.SortFlags = false
	f.BoolVar(&d.demo, "demo", false, "load the tables cities and airports")
	f.StringVar(&d.dir, "data", "", dataUsage)
	f.BoolVar(&d.replace, "replace", false, "load each file again, even over what clients have changed")
}

// open returns an engine with the directory's tables. The caller closes the DB last.
func (d *database) open() (*storage.DB, *session.Engine, error) {
	guard := d.config.Guard()
	go guard.Run(context.Background()) // from now on, since the tables are read before any client is served
	db, err := storage.Open(storage.Options{Dir: d.dir, System: pgcatalog.Relations(), Memory: guard})
	if err != nil {
		return nil, nil, err
	}
	if d.dir != "" && os.Getenv("GOMAXPROCS") == "" {
		// A thread that waits for the disk keeps its processor until Go's scheduler
		// notices, which on a fast disk is most of the wait. So one more is spare.
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	}
	d.config.Version = version()
	engine, err := session.NewEngine(db, d.config)
	if err != nil {
		_ = db.Close()
		return nil, nil, err
	}
	return db, engine, nil
}

// load makes a table of each file, and of the demo. It changes nothing until it
// knows what is to become of every table that the directory has.
func (d *database) load(ctx context.Context, db *storage.DB, engine *session.Engine, files []string) error {
	if len(files) > 0 {
		stop := abandonLoadOnSignal()
		defer stop()
	}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		d.files.Progress = os.Stderr
	}
	tables, err := load.Open(files, d.files)
	if err != nil {
		return err
	}
	for _, t := range tables {
		defer t.Close()
	}
	demoSteps, err := d.planDemo(db, tables)
	if err != nil {
		return err
	}
	fileSteps, err := d.planFiles(db, tables)
	if err != nil {
		return err
	}
	d.origins = map[string]string{}
	for _, s := range slices.Concat(demoSteps, fileSteps) {
		if s.action == keep {
			fmt.Fprintf(os.Stderr, "%s already has the table %s, which is kept (--replace loads it again)\n",
				d.dir, s.Name)
			err = s.recordFile(ctx, db)
		} else {
			err = d.loadTable(ctx, engine, s)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// planDemo loads the demo's tables where the directory lacks them.
func (d *database) planDemo(db *storage.DB, files []*load.Table) ([]*step, error) {
	if !d.demo {
		return nil, nil
	}
	tables, err := demo.Tables()
	if err != nil {
		return nil, err
	}
	var steps []*step
	for _, t := range tables {
		for _, file := range files {
			if file.Name == t.Name {
				return nil, fmt.Errorf("both --demo and %s would make the table %s\n"+
					"hint: give the file another name: TABLE=%[1]s", file.Path, t.Name)
			}
		}
		s := newStep(db, t)
		if s.stored != nil && d.replace {
			s.action = replace
		}
		steps = append(steps, s)
	}
	return steps, nil
}

func (d *database) loadTable(ctx context.Context, engine *session.Engine, s *step) error {
	table := session.Table{
		Name: s.Name, Columns: s.Columns, Key: s.Key,
		Replace: s.action == replace, Refill: s.action == refill,
	}
	var digest *load.Digest
	if s.fingerprint != "" {
		digest = load.NewDigest(s.Columns)
		table.Source = func() catalog.Source { return catalog.Source{File: s.fingerprint, Table: digest.Sum()} }
	}
	next, stop := iter.Pull2(s.Batches())
	defer stop()
	var readErr error
	_, err := engine.Load(ctx, table, func() ([][]types.Value, error) {
		batch, err, more := next()
		switch {
		case !more:
			return nil, io.EOF
		case err != nil:
			readErr = err
		case digest != nil:
			digest.Add(batch)
		}
		return batch, err
	})
	if readErr != nil {
		return readErr
	}
	if err != nil {
		return fmt.Errorf("%s: %w", s.Path, err)
	}
	d.origins[s.Name] = s.Origin
	if s.stored != nil && !d.replace {
		fmt.Fprintf(os.Stderr, "%s: loaded again, since the file or its flags have changed\n", s.Path)
	}
	for _, note := range s.Notes {
		fmt.Fprintf(os.Stderr, "%s: %s\n", s.Path, note)
	}
	return nil
}
