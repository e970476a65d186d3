package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/pgknn/pgknn/internal/gateway"
	"github.com/pgknn/pgknn/internal/server"
	"github.com/pgknn/pgknn/internal/session"
	"github.com/pgknn/pgknn/internal/storage"
)

// runGateway is serve with --upstream.
func (o *serveOptions) runGateway(files []string) error {
	switch c := o.config; {
	case len(files) > 0 || o.demo || o.dir != "":
		return errors.New("a gateway has only the upstream's tables: --upstream cannot go with files, --demo or --data")
	case c.User != "" || c.Password != "" || c.ReadOnlyUser != "":
		return errors.New("a gateway's clients log in to the upstream: --upstream cannot go with --user, --password or --read-only-user")
	}
	db, err := storage.Open(storage.Options{System: gateway.Relations()})
	if err != nil {
		return err
	}
	defer db.Close()
	// The engine has no clients. It guards the memory and lists the tables.
	engine, err := session.NewEngine(db, o.config)
	if err != nil {
		return err
	}
	o.gateway.Log, o.gateway.AllowNoPassword, o.gateway.MaxQueryMemory = o.config.Log, o.server.AllowNoPassword, engine.MaxQueryMemory()
	o.gateway.SlowQuery, o.gateway.Monitored = o.config.SlowQuery, o.server.Monitor != ""
	g, err := gateway.New(db, o.gateway)
	if err != nil {
		return err
	}
	o.server.Relay = g
	srv, err := server.Listen(o.server, engine)
	if err != nil {
		return err
	}
	defer srv.Close()
	// A signal during the load must still let the mirror remove its publication.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop)
	if err := g.Start(ctx); err != nil {
		return err
	}
	defer g.Close()
	debug.FreeOSMemory()
	for _, t := range engine.Tables() {
		fmt.Printf("  %s  %d rows\n", t.Name, t.Rows)
	}
	fmt.Printf("These tables are mirrored from %s. Log in as you do there.\n", g.Upstream())
	printAddress(srv.Addr(), g.Database())
	return srv.Serve(ctx)
}
