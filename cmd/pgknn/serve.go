package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/pgknn/pgknn/internal/demo"
	"github.com/pgknn/pgknn/internal/gateway"
	"github.com/pgknn/pgknn/internal/server"
	"github.com/pgknn/pgknn/internal/session"
	"github.com/pgknn/pgknn/internal/storage"
)

// defaultDirectory is where serve keeps its tables, unless it is told otherwise.
const defaultDirectory = "./pgknn-data"

type serveOptions struct {
	database
	memory    bool
	server    server.Config
	gateway   gateway.Config
	logLevel  slog.Level
	logFormat string
}

func serveCommand() *cobra.Command {
	var o serveOptions
	cmd := &cobra.Command{
		Use:   "serve [flags] [[TABLE=]FILE...]",
		Short: "Serve tables to PostgreSQL clients",
		Long: `Serve tables to PostgreSQL clients, until SIGTERM or Ctrl-C.

Each FILE becomes a table named after it. It may be CSV, TSV, xlsx, GeoJSON, GeoParquet, GPX or, with GDAL,
a Shapefile, GeoPackage, FlatGeobuf or KML; gzipped, in a ZIP archive, or neither.
The tables and every commit are kept in ` + defaultDirectory + `, unless --data, --memory or --demo is given.`,
		Example: `  pgknn serve --demo
  pgknn serve stores.csv zones=delivery-2024.geojson
  PGKNN_PASSWORD=secret pgknn serve --listen :5433 --data /var/lib/pgknn
  pgknn serve --upstream postgres://mirror@db/shop --mirror stores,couriers`,
		RunE: func(_ *cobra.Command, files []string) error { return o.run(files) },
	}
	f := cmd.Flags()
	o.addFlags(f, "keep the tables in this `directory` (default "+defaultDirectory+", or none with --demo)")
	f.BoolVar(&o.memory, "memory", false, "keep nothing: the tables last until the server stops")
	o.gateway.AddFlags(f)
	f.Var((*session.Size)(&o.gateway.MaxRetainedLog), "max-retained-wal",
		"the most log that a mirror makes its upstream keep (default: the upstream's max_wal_size)")
	o.server.AddFlags(f)
	o.config.AddFlags(f)
	f.TextVar(&o.logLevel, "log-level", slog.LevelInfo, "the least `level` to log: debug, info, warn or error")
	f.StringVar(&o.logFormat, "log-format", "text", "the log's `format`: text or json")
	o.files.AddFlags(f)
	return cmd
}

func (o *serveOptions) logger() (*slog.Logger, error) {
	options := &slog.HandlerOptions{Level: o.logLevel}
	switch o.logFormat {
	case "text":
		return slog.New(slog.NewTextHandler(os.Stderr, options)), nil
	case "json":
		return slog.New(slog.NewJSONHandler(os.Stderr, options)), nil
	}
	return nil, fmt.Errorf("--log-format must be text or json, not %q", o.logFormat)
}

func (o *serveOptions) run(files []string) error {
	log, err := o.logger()
	if err != nil {
		return err
	}
	slog.SetDefault(log)
	o.config.Log, o.server.Log = log, log
	o.server.FitMemory(o.config.Guard().Limit())
	if o.gateway.Wanted() {
		return o.runGateway(files)
	}
	if o.memory && o.dir != "" {
		return errors.New("--memory keeps nothing, so it cannot go with --data or PGKNN_DATA")
	}
	byDefault := o.dir == "" && !o.memory && !o.demo
	if byDefault {
		o.dir = defaultDirectory
	}
	db, engine, err := o.open()
	if err != nil && byDefault {
		return fmt.Errorf("%w\nhint: --data names another directory, and --memory serves without one", err)
	}
	if err != nil {
		return err
	}
	return errors.Join(o.serve(db, engine, files), db.Close())
}

func (o *serveOptions) serve(db *storage.DB, engine *session.Engine, files []string) error {
	// A port that is taken is better found before a long load than after it.
	srv, err := server.Listen(o.server, engine)
	if err != nil {
		return err
	}
	defer srv.Close()
	if err := o.load(context.Background(), db, engine, files); err != nil {
		return err
	}
	debug.FreeOSMemory()
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop) // so that a second signal ends the process at once
	o.printBanner(engine.Tables(), srv.Addr())
	return srv.Serve(ctx)
}

func (o *serveOptions) printBanner(tables []session.TableSize, addr net.Addr) {
	w := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	for _, t := range tables {
		fmt.Fprintf(w, "  %s\t%d rows", t.Name, t.Rows)
		if origin := o.origins[t.Name]; origin != "" {
			fmt.Fprintf(w, "\tgeom from %s", origin)
		}
		fmt.Fprintln(w)
	}
	if len(tables) == 0 {
		fmt.Fprintln(w, "There are no tables yet: create some, name a file, or try --demo.")
	}
	if o.demo {
		fmt.Fprintf(w, "  (%s)\n", demo.Credit)
	}
	if o.dir == "" {
		fmt.Fprintln(w, "Tables last until the server stops; --data DIR keeps them.")
	} else {
		fmt.Fprintf(w, "Tables are kept in %s.\n", o.dir)
	}
	_ = w.Flush()
	printAddress(addr, "-U "+cmp.Or(o.config.User, "pgknn")+" pgknn")
}

// printAddress ends the banner with a line to paste, whose last words are login.
func printAddress(addr net.Addr, login string) {
	host, port, _ := net.SplitHostPort(addr.String())
	if net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	fmt.Printf("pgknn %s is listening on %s\n\n  psql -h %s -p %s %s\n\n", version(), addr, host, port, login)
}
