// Package server puts an engine on the network. It refuses unsafe
// configurations, loads the certificate, and serves the monitoring address.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/pflag"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/session"
	"github.com/pgknn/pgknn/wire"
)

// Config says where and how to listen. A limit that is zero has its default.
type Config struct {
	// Listen is the address for clients. Monitor, if set, is that of /metrics and /readyz.
	Listen, Monitor string
	// TLSCert and TLSKey are PEM files. RequireTLS refuses clients that decline TLS.
	TLSCert, TLSKey string
	RequireTLS      bool
	// AllowNoPassword lets a server with no password listen beyond loopback.
	AllowNoPassword bool
	// Relay, if set, serves the clients in place of the engine, and sees to their passwords.
	Relay Relay

	MaxConnections int
	MaxMessageSize int64
	AuthTimeout    time.Duration
	// Log defaults to slog's.
	Log *slog.Logger
}

// Relay is a wire.Relay that counts as session.Engine does, and has metrics of its own.
type Relay interface {
	wire.Relay
	prometheus.Collector
	// Ready reports whether it should be sent clients.
	Ready() bool
	Counts() (total engine.Counts, states map[string]int)
}

// AddFlags defines the flags that set c.
func (c *Config) AddFlags(flags *pflag.FlagSet) {
	flags.StringVar(&c.Listen, "listen", "127.0.0.1:5433", "the `address` for clients")
	flags.StringVar(&c.Monitor, "monitor", "", "serve /metrics and /readyz by HTTP on this `address`")
	flags.StringVar(&c.TLSCert, "tls-cert", "", "offer TLS, with the certificate chain in this PEM `file`")
	flags.StringVar(&c.TLSKey, "tls-key", "", "the PEM `file` of the certificate's key")
	flags.BoolVar(&c.RequireTLS, "require-tls", false, "refuse clients that do not use TLS")
	flags.BoolVar(&c.AllowNoPassword, "allow-no-password", false, "listen beyond loopback even with no password")
	flags.IntVar(&c.MaxConnections, "max-connections", wire.DefaultMaxConnections, "the most clients at once")
	c.MaxMessageSize = wire.DefaultMaxMessageSize
	flags.Var((*session.Size)(&c.MaxMessageSize), "max-message-size", "the largest statement or set of parameters")
	flags.DurationVar(&c.AuthTimeout, "auth-timeout", wire.DefaultAuthTimeout, "the time that a client has to log in")
}

// address returns the address to listen on, if it is safe to.
func (c *Config) address(hasPassword bool) (*net.TCPAddr, error) {
	address, err := net.ResolveTCPAddr("tcp", c.Listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	if !address.IP.IsLoopback() && !hasPassword && !c.AllowNoPassword {
		return nil, fmt.Errorf("refusing to listen on %s with no password: set PGKNN_PASSWORD, or pass --allow-no-password", c.Listen)
	}
	return address, nil
}

// tlsConfig returns nil if there is to be no TLS.
func (c *Config) tlsConfig() (*tls.Config, error) {
	switch {
	case c.TLSCert == "" && c.TLSKey == "" && !c.RequireTLS:
		return nil, nil
	case c.TLSCert == "" || c.TLSKey == "":
		return nil, errors.New("TLS needs both --tls-cert and --tls-key")
	}
	certificate, err := tls.LoadX509KeyPair(c.TLSCert, c.TLSKey)
	if err != nil {
		return nil, fmt.Errorf("cannot load the TLS certificate: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}, nil
}

// Server holds the addresses of an engine.
type Server struct {
	engine   *session.Engine
	clients  wire.Server
	listener net.Listener
	monitor  *http.Server // or nil
	ready    atomic.Bool
}

// Listen takes the addresses, and starts to answer on the monitoring one. Clients
// wait until Serve. The caller must call Close.
func Listen(c Config, engine *session.Engine) (*Server, error) {
	if c.MaxConnections < 0 || c.AuthTimeout < 0 {
		return nil, errors.New("--max-connections and --auth-timeout cannot be negative")
	}
	address, err := c.address(engine.HasPassword() || c.Relay != nil)
	if err != nil {
		return nil, err
	}
	secure, err := c.tlsConfig()
	if err != nil {
		return nil, err
	}
	s := &Server{engine: engine, clients: wire.Server{
		Handler: engine, Relay: c.Relay, TLS: secure, RequireTLS: c.RequireTLS, Log: cmp.Or(c.Log, slog.Default()),
		MaxConnections: c.MaxConnections, MaxMessageSize: int(c.MaxMessageSize), AuthTimeout: c.AuthTimeout,
	}}
	if s.listener, err = net.ListenTCP("tcp", address); err != nil {
		return nil, err
	}
	if c.Monitor != "" {
		if err := s.startMonitor(c.Monitor, c.Relay); err != nil {
			s.Close()
			return nil, fmt.Errorf("--monitor: %w", err)
		}
	}
	return s, nil
}

// Addr returns the address for clients.
func (s *Server) Addr() net.Addr { return s.listener.Addr() }

// Serve serves clients until ctx ends. Then it cancels their statements, rolls
// back their transactions, and returns nil once every session is closed.
func (s *Server) Serve(ctx context.Context) error {
	ctx, stop := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer stop()
	s.ready.Store(true)
	helpers.Go(func() {
		s.engine.GuardMemory(ctx)
		s.ready.Store(false)
		s.clients.Log.Info("stopping")
	})
	return s.clients.Serve(ctx, s.listener)
}

// Close gives up the addresses.
func (s *Server) Close() {
	_ = s.listener.Close()
	if s.monitor != nil {
		_ = s.monitor.Close()
	}
}
