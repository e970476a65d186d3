// Package session runs statements for clients. It keeps their settings,
// transactions, prepared statements and cursors, and the cache that lets a
// statement skip the parser, the binder and the planner.
//
// A statement's text becomes these things in turn:
//
//	compiled   bound, with its plans; shared by all sessions, found by the text's shape
//	prepared   one session's hold on it, with the text's own literals
//	portal     one run of it, with parameters and a snapshot
//	rows       a place in that run's result
package session

import (
	"cmp"
	"context"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/storage"
	"github.com/pgknn/pgknn/internal/watch"
	"github.com/pgknn/pgknn/sql"
	"github.com/pgknn/pgknn/wire"
)

// Engine is a database and what its sessions share. Any goroutine may use it.
type Engine struct {
	db     *storage.DB
	config Config
	// A login's verifier is nil if it has no password.
	owner, reader login

	bindings engine.Bindings[*compiled]
	texts    engine.Cache[[]*sql.Parsed] // by text

	watches       *watch.Hub
	watchBindings engine.Bindings[*watchBinding]

	roster roster
}

type login struct {
	user     string
	verifier *wire.Verifier
}

func newLogin(user, password string) (l login, err error) {
	l.user = user
	if password != "" {
		l.verifier, err = wire.NewVerifier(user, password)
	}
	return l, err
}

// NewEngine returns an engine on db, which the caller closes after the last session.
func NewEngine(db *storage.DB, config Config) (e *Engine, err error) {
	if err := config.complete(); err != nil {
		return nil, err
	}
	e = &Engine{db: db, config: config, roster: roster{sessions: map[uint32]*Session{}}}
	e.watches = watch.NewHub(db, config.Log)
	if e.owner, err = newLogin(config.User, config.Password); err != nil {
		return nil, err
	}
	e.reader, err = newLogin(config.ReadOnlyUser, config.ReadOnlyPassword)
	return e, err
}

// MaxQueryMemory returns the most that one query may hold, in bytes.
func (e *Engine) MaxQueryMemory() int64 { return e.config.MaxQueryMemory }

// HasPassword reports whether every client must give a password.
func (e *Engine) HasPassword() bool { return e.owner.verifier != nil }

// Open authenticates a client and starts its session.
func (e *Engine) Open(c *wire.Conn, parameters map[string]string) (wire.Session, error) {
	user := parameters["user"]
	readOnly := user == e.reader.user
	l := e.owner
	if readOnly {
		l = e.reader
	} else if l.user != "" && l.user != user {
		l.verifier = nil
	}
	if e.HasPassword() {
		if err := c.Authenticate(user, l.verifier); err != nil {
			return nil, err
		}
	}
	s := e.newSession(context.Background(), user, cmp.Or(parameters["database"], user))
	s.conn, s.out = c, clientOutput{c, &s.env.Format}
	s.readOnly = readOnly
	if readOnly {
		parameters["default_transaction_read_only"] = "on"
	}
	if err := s.applyStartup(parameters); err != nil {
		s.Close()
		return nil, err
	}
	e.roster.add(s)
	return s, nil
}
