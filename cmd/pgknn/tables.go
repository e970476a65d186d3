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

func (d *database) addFlags(f *pflag.FlagSet) {
	f.SortFlags = false
	f.BoolVar(&d.demo, "demo", false, "load the tables cities and airports")
	f.StringVar(&d.dir, "data", "", "keep the tables in this `directory`")
	f.BoolVar(&d.replace, "replace", false, "load a file again over the table that the directory has")
}

// open returns an engine with the directory's tables. The caller closes the DB last.
func (d *database) open() (*storage.DB, *session.Engine, error) {
	db, err := storage.Open(storage.Options{Dir: d.dir, System: pgcatalog.Relations()})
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

// load makes a table of each file. One that the directory already has is kept,
// since its rows may have changed since it was loaded.
func (d *database) load(ctx context.Context, engine *session.Engine, files []string) error {
	stored := engine.Tables()
	d.origins = map[string]string{}
	kept := func(name string) bool {
		return !d.replace && slices.ContainsFunc(stored, func(t session.TableSize) bool { return t.Name == name })
	}
	tables, err := d.survey(files, kept)
	if err != nil {
		return err
	}
	for _, t := range tables {
		defer t.Close()
	}
	for _, t := range tables {
		if kept(t.Name) {
			d.sayKept(t.Name)
		} else if err := d.loadTable(ctx, engine, t); err != nil {
			return err
		}
	}
	return nil
}

func (d *database) sayKept(name string) {
	fmt.Fprintf(os.Stderr, "%s already has the table %s, which is kept (--replace loads it again)\n", d.dir, name)
}

// survey opens the files, unless none is to be loaded, and the demo.
func (d *database) survey(files []string, kept func(name string) bool) (tables []*load.Table, err error) {
	if d.demo {
		if tables, err = demo.Tables(); err != nil {
			return nil, err
		}
	}
	var names []string
	for _, file := range files {
		name, path := load.TableName(file)
		if slices.ContainsFunc(tables, func(t *load.Table) bool { return t.Name == name }) {
			return nil, fmt.Errorf("both --demo and %s would make the table %s\nhint: give the file another name: TABLE=%[1]s", path, name)
		}
		names = append(names, name)
	}
	if !slices.ContainsFunc(names, func(name string) bool { return !kept(name) }) {
		for _, name := range names {
			d.sayKept(name)
		}
		return tables, nil
	}
	if term.IsTerminal(int(os.Stderr.Fd())) {
		d.files.Progress = os.Stderr
	}
	opened, err := load.Open(files, d.files)
	return append(tables, opened...), err
}

func (d *database) loadTable(ctx context.Context, engine *session.Engine, t *load.Table) error {
	next, stop := iter.Pull2(t.Batches())
	defer stop()
	var readErr error
	table := session.Table{Name: t.Name, Columns: t.Columns, Key: t.Key, Replace: d.replace}
	_, err := engine.Load(ctx, table, func() (batch [][]types.Value, _ error) {
		var more bool
		if batch, readErr, more = next(); !more {
			return nil, io.EOF
		}
		return batch, readErr
	})
	if readErr != nil {
		return readErr
	} else if err != nil {
		return fmt.Errorf("%s: %w", t.Path, err)
	}
	d.origins[t.Name] = t.Origin
	for _, note := range t.Notes {
		fmt.Fprintf(os.Stderr, "%s: %s\n", t.Path, note)
	}
	return nil
}
