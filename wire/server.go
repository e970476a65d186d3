package wire

import (
	"cmp"
	"context"
	"crypto/subtle"
	"crypto/tls"
	"errors"
	"log/slog"
	"maps"
	"math"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The limits of a Server that sets none.
const (
	DefaultMaxConnections = 1000
	DefaultMaxMessageSize = 128 << 20
	DefaultAuthTimeout    = 30 * time.Second
)

const (
	// watchInterval is how often busy connections are checked for a lost client.
	watchInterval = 200 * time.Millisecond
	// spareSockets are accepted beyond MaxConnections, so that a full server can
	// still take cancel requests and say that it is full.
	spareSockets = 256
)

// Server accepts connections. Its fields must not change once it serves.
type Server struct {
	Handler Handler
	// Relay, if set, serves clients in place of Handler.
	Relay Relay
	// TLS, if set, is offered to clients; RequireTLS refuses those that decline it.
	TLS        *tls.Config
	RequireTLS bool
	// MaxConnections bounds the sessions, MaxMessageSize the bytes of a message
	// other than COPY data, and AuthTimeout the time from connecting to the first query.
	MaxConnections int
	MaxMessageSize int
	AuthTimeout    time.Duration
	// Log receives panics and refused connections. It defaults to slog's.
	Log *slog.Logger

	mu       sync.Mutex // guards the fields below, and Conn.session against other goroutines
	conns    map[uint32]*Conn
	lastID   uint32
	sessions int
}

// Serve accepts connections until ctx ends, and then returns nil. Before it
// returns, it closes the listener, cancels what is running, tells each client,
// and waits until every session is closed.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	ctx, stop := context.WithCancel(ctx)
	var conns, watcher sync.WaitGroup
	done := make(chan struct{})
	watcher.Go(func() { s.watch(done) })
	context.AfterFunc(ctx, func() { _ = l.Close() })
	defer func() {
		stop()
		if s.Relay != nil {
			s.Relay.Drain()
		}
		for _, c := range s.connections() {
			c.Terminate(ErrShutdown)
		}
		conns.Wait()
		close(done)
		watcher.Wait()
	}()
	for {
		socket, err := l.Accept()
		switch {
		case err == nil:
			if c := s.register(socket); c != nil {
				conns.Go(c.run)
			}
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // such as too many open files, which passes
			s.log().Warn("cannot accept a connection", "error", err)
			time.Sleep(watchInterval)
		}
	}
}

func (s *Server) log() *slog.Logger { return cmp.Or(s.Log, slog.Default()) }

func (s *Server) maxConnections() int { return cmp.Or(s.MaxConnections, DefaultMaxConnections) }

// register gives the socket a process ID, or closes it if there are too many.
func (s *Server) register(socket net.Conn) *Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.conns) >= s.maxConnections()+spareSockets {
		_ = socket.Close()
		return nil
	}
	if s.conns == nil {
		s.conns = map[uint32]*Conn{}
	}
	for {
		s.lastID = s.lastID%math.MaxInt32 + 1
		if s.conns[s.lastID] == nil {
			s.conns[s.lastID] = newConn(s, socket, s.lastID)
			return s.conns[s.lastID]
		}
	}
}

// admit gives c its session, if there is room.
func (s *Server) admit(c *Conn, session Session) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sessions >= s.maxConnections() {
		return false
	}
	s.sessions++
	c.session = session
	return true
}

func (s *Server) unregister(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c.id)
	if c.session != nil {
		s.sessions--
	}
}

func (s *Server) connections() []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.conns))
}

// cancel serves a cancel request.
func (s *Server) cancel(id uint32, key []byte) {
	if s.Relay != nil {
		s.Relay.Cancel(id, key)
		return
	}
	s.mu.Lock()
	c := s.conns[id]
	s.mu.Unlock()
	if c != nil && subtle.ConstantTimeCompare(key, c.key[:]) == 1 {
		c.cancel(pgerr.From(context.Canceled))
	}
}

// watch cancels the statements that nobody waits for, until done is closed. It
// looks only at connections that have been busy since its last round, so a short
// statement pays for it with two increments.
func (s *Server) watch(done <-chan struct{}) {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return
		case <-ticker.C:
		}
		for _, c := range s.connections() {
			phase := c.phase.Load()
			stuck := c.watched.Swap(phase) == phase && phase%2 == 0
			if cause := c.terminated.Load(); cause != nil {
				c.cancel(cause) // again, in case the statement began just after the first time
			} else if stuck && hungUp(c.socket) {
				c.Terminate(errClientLost)
			}
		}
	}
}
