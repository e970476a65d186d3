package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
	"time"

	"github.com/pgknn/pgknn/internal/gateway"
	"github.com/pgknn/pgknn/internal/mirror"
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
	db, err := storage.Open(storage.Options{System: gateway.Views(), Memory: o.config.Guard()})
	if err != nil {
		return err
	}
	defer db.Close()
	// The engine has no clients. It guards the memory and lists the tables.
	engine, err := session.NewEngine(db, o.config)
	if err != nil {
		return err
	}
	c := &o.gateway
	c.Log, c.AllowNoPassword = o.config.Log, o.server.AllowNoPassword
	c.Memory, c.MaxQueryMemory = engine.Memory(), engine.MaxQueryMemory()
	c.SlowQuery, c.Monitored = o.config.SlowQuery, o.server.Monitor != ""
	// A signal must let the mirror remove its publication.
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, os.Interrupt)
	defer stop()
	context.AfterFunc(ctx, stop)
	g, err := gateway.Start(db, *c)
	if err != nil {
		return err
	}
	defer g.Close()
	o.server.Relay = g
	srv, err := server.Listen(o.server, engine)
	if err != nil {
		return err
	}
	defer srv.Close()
	go printGatewayBanner(g, srv.Addr())
	return srv.Serve(ctx)
}

// bannerDelay is the longest that the banner waits for the mirror. Clients are served meanwhile.
const bannerDelay = 500 * time.Millisecond

func printGatewayBanner(g *gateway.Gateway, addr net.Addr) {
	select {
	case <-g.Mirror().Loaded():
	case <-time.After(bannerDelay):
	}
	version := g.Mirror().Published()
	for _, t := range version.View.Tables {
		state := string(t.State)
		switch t.State {
		case mirror.Streaming:
			state = fmt.Sprintf("%d rows", version.Snapshot.Table(t.Local.OID).Len())
		case mirror.Failed:
			state += ": " + t.Problem()
		}
		fmt.Printf("  %s  %s\n", gateway.TableName(t.Schema, t.Name), state)
	}
	if len(version.View.Tables) == 0 {
		fmt.Println("No table is mirrored. After some traffic, SELECT * FROM pgknn.advice shows which would pay.")
	}
	fmt.Printf("This is a gateway to %s. Log in as you do there.\n", g.Upstream())
	printAddress(addr, g.Database())
	<-g.Mirror().Loaded()
	debug.FreeOSMemory()
}
