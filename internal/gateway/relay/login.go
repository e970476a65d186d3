package relay

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

const (
	maxLoginMessage = 1 << 16

	scramPlain = "SCRAM-SHA-256"
	scramBound = "SCRAM-SHA-256-PLUS"
)

// ErrUnreachable is in the chain of a Login's error if no connection could be made.
var ErrUnreachable = pgerr.New(pgerr.ConnectionFailure, "the gateway cannot reach its upstream")

// errWrongWay says that the upstream does not admit a client with TLS, or without, and that the sslmode allows the other.
var errWrongWay = errors.New("the upstream refuses this kind of connection")

// Session is a client that has logged in upstream.
type Session struct {
	// Link owes the client the end of its login. The caller must close it.
	Link *Link
	// FromClient has the client's messages.
	FromClient *wire.Reader
	Key        Key
}

// Login relays the start of a session, as far as its first ReadyForQuery.
func (u *Upstream) Login(client *wire.Client, parameters map[string]string) (*Session, error) {
	for ways := u.ways(); ; {
		conn, untried, err := u.dial(ways, client.LoginTimeout())
		if err != nil {
			return nil, fmt.Errorf("%w: %w", ErrUnreachable, err)
		}
		l := &login{
			upstream: u, client: client, conn: conn, mayRetry: len(untried) > 0,
			fromClient:   &wire.Reader{From: client, Limit: maxLoginMessage},
			fromUpstream: &wire.Reader{From: conn, Limit: math.MaxInt32},
		}
		err = l.run(parameters)
		if err == nil {
			return l.session(), nil
		}
		_ = conn.Close()
		if !errors.Is(err, errWrongWay) {
			return nil, err
		}
		ways = untried
	}
}

// login is one attempt.
type login struct {
	upstream                 *Upstream
	client                   *wire.Client
	conn                     net.Conn
	fromClient, fromUpstream *wire.Reader
	mayRetry                 bool

	out        []byte // for the client
	challenged bool
	key        Key
	history    History
}

func (l *login) session() *Session {
	_ = l.conn.SetDeadline(time.Time{})
	l.fromClient.Limit = l.client.MaxMessageSize()
	link := newLink(l.conn, l.fromUpstream, l.client, &l.history)
	link.Owed = l.out
	return &Session{link, l.fromClient, l.key}
}

func (l *login) flush() error {
	_, err := l.client.Write(l.out)
	l.out = nil
	return err
}

func (l *login) send(m pgproto3.Message) error {
	_, err := l.conn.Write(encode(nil, m))
	return err
}

// receive returns the upstream's next message, unless it is a refusal, which goes to the client.
func (l *login) receive() (wire.Message, error) {
	m, err := l.fromUpstream.Receive()
	switch {
	case err != nil:
		return nil, pgerr.New(pgerr.ConnectionFailure, "the upstream did not complete the login")
	case m.Kind() != 'E':
		return m, nil
	case l.mayRetry && !l.challenged && len(l.out) == 0 && decodeError(m).State() == pgerr.InvalidAuthorizationSpecification:
		return nil, errWrongWay
	}
	l.out = append(l.out, m...)
	return nil, cmp.Or(l.flush(), io.EOF)
}

// run goes as far as the first ReadyForQuery, and leaves the last messages in out.
func (l *login) run(parameters map[string]string) error {
	if err := l.send(&pgproto3.StartupMessage{ProtocolVersion: pgproto3.ProtocolVersion30, Parameters: parameters}); err != nil {
		return err
	}
	for {
		m, err := l.receive()
		if err != nil {
			return err
		}
		switch m.Kind() {
		case 'R':
			if err := l.authenticate(m); err != nil {
				return err
			}
			continue
		case 'K':
			l.key = keyOf(m)
		case 'S':
			l.history.reported(m)
		}
		l.out = append(l.out, m...)
		if m.Kind() == 'Z' {
			return nil
		}
	}
}

func (l *login) authenticate(m wire.Message) error {
	var offer pgproto3.AuthenticationSASL
	switch {
	case (&pgproto3.AuthenticationOk{}).Decode(m.Body()) == nil:
		// The upstream sees the gateway's address, and may trust it more than it would the client's.
		if !l.challenged && !l.client.Address().Addr().IsLoopback() && !l.upstream.AllowNoPassword {
			return pgerr.New(pgerr.InvalidAuthorizationSpecification, "the upstream asks the gateway's clients for no password").
				WithHint("Require one in its pg_hba.conf, or start the gateway with --allow-no-password.")
		}
		fallthrough
	case (&pgproto3.AuthenticationSASLFinal{}).Decode(m.Body()) == nil:
		l.out = append(l.out, m...)
		return nil
	case offer.Decode(m.Body()) == nil && slices.Contains(offer.AuthMechanisms, scramBound):
		// Channel binding ties SCRAM to the certificate that the client sees, and a
		// client with TLS that is not offered it tells the upstream so.
		switch shown := l.client.Certificate(); {
		case shown == nil:
			m = encode(nil, &pgproto3.AuthenticationSASL{AuthMechanisms: []string{scramPlain}})
		case !l.upstreamShows(shown):
			return l.proveForClient()
		}
	}
	response, err := l.challenge(m)
	if err == nil {
		_, err = l.conn.Write(response)
	}
	return err
}

func (l *login) upstreamShows(certificate []byte) bool {
	secure, ok := l.conn.(*tls.Conn)
	return ok && bytes.Equal(secure.ConnectionState().PeerCertificates[0].Raw, certificate)
}

// challenge sends the client a request to authenticate, and returns its response.
func (l *login) challenge(m wire.Message) (wire.Message, error) {
	l.out, l.challenged = append(l.out, m...), true
	if err := l.flush(); err != nil {
		return nil, err
	}
	response, err := l.fromClient.Receive()
	if err == nil && response.Kind() != 'p' {
		err = pgerr.New(pgerr.ProtocolViolation, "expected password response, got message type %d", response.Kind())
	}
	return response, err
}

// proveForClient asks a client, which has TLS, for its password, and runs SCRAM with it.
func (l *login) proveForClient() error {
	response, err := l.challenge(encode(nil, &pgproto3.AuthenticationCleartextPassword{}))
	if err != nil {
		return err
	}
	password, _ := wire.CutString(response.Body())
	prover, err := scram.SHA256.NewClient("", string(password), "")
	if err != nil { // a password that SASLprep refuses is used as it stands
		if prover, err = scram.SHA256.NewClientUnprepped("", string(password), ""); err != nil {
			return err
		}
	}
	talk, heard := prover.NewConversation(), ""
	for first := true; ; first = false {
		said, err := talk.Step(heard)
		switch {
		case err != nil:
			return pgerr.New(pgerr.InvalidAuthorizationSpecification, "SCRAM with the upstream failed: %v", err)
		case talk.Done():
			return nil
		case first:
			err = l.send(&pgproto3.SASLInitialResponse{AuthMechanism: scramPlain, Data: []byte(said)})
		default:
			err = l.send(&pgproto3.SASLResponse{Data: []byte(said)})
		}
		if err != nil {
			return err
		}
		m, err := l.receive()
		if err != nil {
			return err
		}
		if m.Kind() != 'R' || len(m.Body()) < 4 {
			return fmt.Errorf("unexpected message type %d", m.Kind())
		}
		heard = string(m.Body()[4:])
	}
}
