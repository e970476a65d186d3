package relay

import (
	"errors"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

// ErrRecovered is in the chain of an error that has done the client's transaction no harm.
var ErrRecovered = errors.New("the gateway's own query failed")

var (
	savepoint  = queryMessages(`SAVEPOINT "pgknn gateway"`, Arguments{}, nil)
	release    = queryMessages(`RELEASE "pgknn gateway"`, Arguments{}, nil)
	rollbackTo = queryMessages(`ROLLBACK TO "pgknn gateway"`, Arguments{}, nil)
)

// CanTry reports whether a query of the gateway's can fail and leave the client's work
// as it is. In an implicit transaction it cannot, as that takes no savepoint.
func (l *Link) CanTry() bool { return l.History.Block || !l.unsynced }

// try is ask for harmless messages. Where CanTry, it recovers from any error but a
// cancel, which is meant for the client's statement.
func (l *Link) try(messages []wire.Message) (*Answer, error) {
	canTry, inBlock, wasUnsynced := l.CanTry(), l.History.Block, l.unsynced
	if inBlock {
		messages = slices.Concat(savepoint, messages, release)
	}
	a, err := l.ask(true, messages)
	failure, ok := errors.AsType[*Error](err)
	if !ok || !canTry || failure.State() == pgerr.QueryCanceled {
		return a, err
	}
	if wasUnsynced {
		l.Send(Sync, Request{Hidden: true})
	}
	if inBlock {
		if _, err := l.ask(true, slices.Concat(rollbackTo, release)); err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("%w: %s", ErrRecovered, failure.Message)
}

// TryFetch is Fetch for a harmless query that may fail.
func (l *Link) TryFetch(text string, args Arguments, formats wire.Formats) ([]Row, error) {
	a, err := l.try(queryMessages(text, args, formats))
	if err != nil {
		return nil, err
	}
	return a.Rows, nil
}

// Prepared is a harmless query of one row, which the gateway keeps prepared in its clients' sessions.
type Prepared struct {
	close, parse wire.Message
	run          []wire.Message
}

// NewPrepared returns a query under a name that no client would choose.
func NewPrepared(name, text string, formats wire.Formats) *Prepared {
	bind := &pgproto3.Bind{DestinationPortal: ownName, PreparedStatement: name, ResultFormatCodes: formatCodes(formats)}
	return &Prepared{
		close: encode(nil, &pgproto3.Close{ObjectType: 'S', Name: name}),
		parse: encode(nil, &pgproto3.Parse{Name: name, Query: text}),
		run:   encodeAll(bind, &pgproto3.Execute{Portal: ownName}, closeOwnPortal),
	}
}

// Preparation is what is known of whether a session has a Prepared.
type Preparation uint8

// The states of knowledge.
const (
	Unprepared     Preparation = iota
	LikelyPrepared             // it had, and has run statements since
	StillPrepared
)

// Run returns the query's row.
func (l *Link) Run(p *Prepared, state Preparation) (_ Row, err error) {
	var a *Answer
	switch {
	case state == StillPrepared:
		a, err = l.ask(true, p.run)
	case state == LikelyPrepared && l.CanTry():
		a, err = l.try(p.run)
	default:
		a, err = l.try(slices.Concat([]wire.Message{p.close, p.parse}, p.run))
	}
	if err != nil {
		return nil, err
	}
	if len(a.Rows) != 1 {
		return nil, pgerr.New(pgerr.ProtocolViolation, "the upstream gave %d rows in place of one", len(a.Rows))
	}
	return a.Rows[0], nil
}

// Forget drops some queries from the drained session.
func (l *Link) Forget(queries []*Prepared) error {
	var messages []wire.Message
	for _, p := range queries {
		messages = append(messages, p.close)
	}
	_, err := l.ask(true, messages)
	return err
}
