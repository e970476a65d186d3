package gateway

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/xdg-go/scram"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/wire"
)

const (
	maxLoginMessage = 1 << 16
	cancelTimeout   = 10 * time.Second

	scramPlain = "SCRAM-SHA-256"
	scramBound = "SCRAM-SHA-256-PLUS"
)

// dial connects to the upstream, with TLS as the URL's sslmode says. It presents
// no certificate: the URL's is the mirror's credential.
func (g *Gateway) dial(timeout time.Duration) (conn net.Conn, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	u := g.upstream
	network, address := pgconn.NetworkAddress(u.Host, u.Port)
	for _, way := range append([]*pgconn.FallbackConfig{{TLSConfig: u.TLSConfig}}, u.Fallbacks...) {
		socket, failed := u.DialFunc(ctx, network, address)
		if failed != nil {
			return nil, failed
		}
		socket = wire.Quick(socket)
		_ = socket.SetDeadline(time.Now().Add(timeout))
		if way.TLSConfig == nil {
			return socket, nil
		}
		if conn, err = startTLS(socket, way.TLSConfig); err == nil {
			return conn, nil
		}
		_ = socket.Close()
	}
	return nil, err
}

func startTLS(socket net.Conn, config *tls.Config) (net.Conn, error) {
	var reply [1]byte
	if _, err := socket.Write(encode(nil, &pgproto3.SSLRequest{})); err != nil {
		return nil, err
	}
	if _, err := io.ReadFull(socket, reply[:]); err != nil || reply[0] != 'S' {
		return nil, cmp.Or(err, errors.New("the upstream refuses TLS"))
	}
	config = config.Clone()
	config.Certificates, config.GetClientCertificate = nil, nil
	conn := tls.Client(socket, config)
	return conn, conn.Handshake()
}

// Serve logs a client in upstream, and serves it until either side hangs up.
func (g *Gateway) Serve(client *wire.Client, parameters map[string]string) error {
	conn, err := g.dial(client.LoginTimeout())
	if err != nil {
		g.config.Log.Warn("cannot reach the upstream", "error", err)
		return pgerr.New(pgerr.ConnectionFailure, "the gateway cannot reach its upstream")
	}
	defer conn.Close()
	l := &login{
		gateway: g, client: client, conn: conn,
		fromClient: &reader{from: client, limit: maxLoginMessage}, fromUpstream: &reader{from: conn, limit: math.MaxInt32},
	}
	if err := l.run(parameters); err != nil {
		return lastWords(err)
	}
	s := g.newSession(l, parameters)
	if err := client.Admit(s.stop); err != nil {
		return err
	}
	_ = conn.SetDeadline(time.Time{})
	l.fromClient.limit = client.MaxMessageSize()
	g.mu.Lock()
	g.sessions[l.key] = s
	g.departed.Sessions++
	g.mu.Unlock()
	defer func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		delete(g.sessions, l.key)
		s.link.meter.addTo(&g.departed)
	}()
	if err := l.flush(); err != nil {
		return nil
	}
	return lastWords(s.serve())
}

// lastWords returns an error if it is one for the client, and not that of a socket.
func lastWords(err error) error {
	if e, ok := errors.AsType[*pgerr.Error](err); ok {
		return e
	}
	return nil
}

// Cancel stops a session's statement, here or upstream. Clients have the
// upstream's own keys, so it also serves those of another gateway.
func (g *Gateway) Cancel(id uint32, key []byte) {
	g.mu.Lock()
	s := g.sessions[string(message(encode(nil, &pgproto3.BackendKeyData{ProcessID: id, SecretKey: key})).body())]
	g.mu.Unlock()
	if s != nil {
		here := s.engine.running.Load()
		s.engine.interrupt()
		if here {
			return // upstream, the request could only reach the client's next statement
		}
	}
	request, err := (&pgproto3.CancelRequest{ProcessID: id, SecretKey: key}).Encode(nil)
	if err != nil {
		return
	}
	if conn, err := g.dial(cancelTimeout); err == nil {
		defer conn.Close()
		// A client takes the end of its connection to mean that the signal has been sent.
		_, _ = conn.Write(request)
		_, _ = io.Copy(io.Discard, conn)
	}
}

// login relays the start of a session.
type login struct {
	gateway                  *Gateway
	client                   *wire.Client
	conn                     net.Conn
	fromClient, fromUpstream *reader

	out        []byte // for the client
	challenged bool
	key        string
	encoding   string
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
func (l *login) receive() (message, error) {
	m, err := l.fromUpstream.receive()
	if err != nil {
		return nil, pgerr.New(pgerr.ConnectionFailure, "the upstream did not complete the login")
	}
	if m.kind() == 'E' {
		l.out = append(l.out, m...)
		return nil, cmp.Or(l.flush(), io.EOF)
	}
	return m, nil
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
		switch m.kind() {
		case 'R':
			if err := l.authenticate(m); err != nil {
				return err
			}
			continue
		case 'K':
			l.key = string(m.body())
		case 'S':
			l.encoding = cmp.Or(reportedEncoding(m), l.encoding)
		}
		l.out = append(l.out, m...)
		if m.kind() == 'Z' {
			return nil
		}
	}
}

func (l *login) authenticate(m message) error {
	var offer pgproto3.AuthenticationSASL
	switch {
	case (&pgproto3.AuthenticationOk{}).Decode(m.body()) == nil:
		// The upstream sees the gateway's address, and may trust it more than it would the client's.
		if !l.challenged && !l.client.Address().Addr().IsLoopback() && !l.gateway.config.AllowNoPassword {
			return pgerr.New(pgerr.InvalidAuthorizationSpecification, "the upstream asks the gateway's clients for no password").
				WithHint("Require one in its pg_hba.conf, or start the gateway with --allow-no-password.")
		}
		fallthrough
	case (&pgproto3.AuthenticationSASLFinal{}).Decode(m.body()) == nil:
		l.out = append(l.out, m...)
		return nil
	case offer.Decode(m.body()) == nil && slices.Contains(offer.AuthMechanisms, scramBound):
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
func (l *login) challenge(m message) (message, error) {
	l.out, l.challenged = append(l.out, m...), true
	if err := l.flush(); err != nil {
		return nil, err
	}
	response, err := l.fromClient.receive()
	if err == nil && response.kind() != 'p' {
		err = pgerr.New(pgerr.ProtocolViolation, "expected password response, got message type %d", response.kind())
	}
	return response, err
}

// proveForClient asks a client, which has TLS, for its password, and runs SCRAM with it.
func (l *login) proveForClient() error {
	response, err := l.challenge(encode(nil, &pgproto3.AuthenticationCleartextPassword{}))
	if err != nil {
		return err
	}
	password, _ := cut(response.body())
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
		if m.kind() != 'R' || len(m.body()) < 4 {
			return fmt.Errorf("unexpected message type %d", m.kind())
		}
		heard = string(m.body()[4:])
	}
}

// reportedEncoding returns the client_encoding in a ParameterStatus, or "".
func reportedEncoding(m message) string {
	if name, rest := cut(m.body()); string(name) == "client_encoding" {
		value, _ := cut(rest)
		return string(value)
	}
	return ""
}
