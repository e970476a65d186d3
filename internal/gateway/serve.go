package gateway

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/pgknn/pgknn/internal/gateway/relay"
	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

// Serve logs a client in upstream, and serves it until either side hangs up.
func (g *Gateway) Serve(client *wire.Client, parameters map[string]string) error {
	login, err := g.upstream.Login(client, parameters)
	if errors.Is(err, relay.ErrUnreachable) {
		g.config.Log.Warn("a client cannot log in", "error", err)
	}
	if err != nil {
		return lastWords(err)
	}
	defer login.Link.Close()
	s := g.newSession(client, login, parameters)
	defer s.store.Close()
	if err := client.Admit(s.stop); err != nil {
		return err
	}
	g.add(s)
	defer g.remove(s)
	return lastWords(s.serve())
}

// lastWords returns an error if it is one for the client, and not that of a socket.
func lastWords(err error) error {
	if e, ok := errors.AsType[*pgerr.Error](err); ok {
		return e
	}
	return nil
}

func (g *Gateway) add(s *session) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.sessions[s.key] = s
	g.departed.Sessions++
}

func (g *Gateway) remove(s *session) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.sessions, s.key)
	s.meter.addTo(&g.departed)
}

func (g *Gateway) openSessions() []*session {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Collect(maps.Values(g.sessions))
}

// Cancel stops a session's statement, here or upstream. Clients have the
// upstream's own keys, so it also serves those of another gateway.
func (g *Gateway) Cancel(id uint32, secret []byte) {
	key := relay.Key{ProcessID: id, Secret: string(secret)}
	g.mu.Lock()
	s := g.sessions[key]
	g.mu.Unlock()
	if s != nil {
		runsHere := s.runningSince.Load() != 0
		s.worker.Cancel(pgerr.From(context.Canceled))
		if runsHere {
			return // upstream, the request could only reach the client's next statement
		}
	}
	g.upstream.Cancel(key)
}

// running lists the statements that run here, for the memory guard.
func (g *Gateway) running() (statements []memory.Statement) {
	for _, s := range g.openSessions() {
		if began := s.runningSince.Load(); began != 0 {
			statements = append(statements, memory.Statement{
				ProcessID: s.key.ProcessID, User: s.user, Began: time.Unix(0, began),
				Used: s.env.Memory.Used(), Cancel: s.worker.Cancel,
			})
		}
	}
	return statements
}

const (
	// drainInterval is how often a draining gateway looks for sessions that it can end.
	drainInterval = 5 * time.Millisecond
	// A statement that outlasts the drain is cancelled cancelTries times, cancelWait apart.
	cancelTries = 10
	cancelWait  = 300 * time.Millisecond
)

// Ready reports whether the gateway should be sent clients.
func (g *Gateway) Ready() bool { return !g.draining.Load() && g.mirror.Status().Reachable }

// Drain ends every session: each as soon as it is between transactions, and the
// rest after the timeout. A client is told that its session has ended only when the
// upstream owes it no reply, so it never takes a statement that then commits for one that failed.
func (g *Gateway) Drain() {
	g.draining.Store(true)
	left := g.endSessions(g.config.DrainTimeout, false)
	for try := 0; try < cancelTries && len(left) > 0; try++ {
		for _, s := range left {
			go g.Cancel(s.key.ProcessID, []byte(s.key.Secret))
		}
		left = g.endSessions(cancelWait, true)
	}
	for _, s := range left {
		s.client.HangUp()
	}
}

// endSessions ends those that it can within some time, and returns the others.
func (g *Gateway) endSessions(limit time.Duration, inTransactionToo bool) []*session {
	for deadline := time.Now().Add(limit); ; time.Sleep(drainInterval) {
		left := g.openSessions()
		if len(left) == 0 || time.Now().After(deadline) {
			return left
		}
		for _, s := range left {
			s.endIfAtRest(inTransactionToo)
		}
	}
}

// endIfAtRest ends a session that waits for its client, and that the upstream owes nothing. Any goroutine may call it.
func (s *session) endIfAtRest(inTransactionToo bool) {
	if !s.working.TryLock() {
		return
	}
	defer s.working.Unlock()
	_, waits := s.link.State()
	if !waits && (inTransactionToo || s.betweenTransactions()) {
		s.ended = true
		s.client.Terminate(wire.ErrShutdown)
	}
}

func (s *session) betweenTransactions() bool {
	status, idle := s.link.Idle()
	return idle && status == wire.Idle && !s.midQuery
}
