package wire

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"strings"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// The codes that a start-up packet begins with.
const (
	protocolVersion = 3 << 16
	cancelRequest   = 1234<<16 | 5678
	tlsRequest      = 1234<<16 | 5679
	gssRequest      = 1234<<16 | 5680
)

const (
	// maxStartupSize bounds each message of a client that is not yet authenticated.
	maxStartupSize = 10000
	tlsHandshake   = 0x16 // the first byte of a client that starts TLS without asking
	alpnProtocol   = "postgresql"
)

// start takes the connection as far as a session. It returns io.EOF when there
// is nothing more to say to the client.
func (c *Conn) start() error {
	parameters, err := c.negotiate()
	if err != nil {
		return err
	}
	if c.server.RequireTLS && !c.Encrypted() {
		return pgerr.New(pgerr.InvalidAuthorizationSpecification, "this server requires TLS").WithHint("Connect with sslmode=require.")
	}
	if parameters["user"] == "" {
		return pgerr.New(pgerr.InvalidAuthorizationSpecification, "no PostgreSQL user name specified in startup packet")
	}
	if c.server.Relay != nil {
		return c.relay(parameters)
	}
	session, err := c.server.Handler.Open(c, parameters)
	if err != nil {
		return err
	}
	if err := c.admit(session); err != nil {
		session.Close()
		return err
	}
	c.authentication(authOK, "")
	status := session.Ready()
	_ = c.end(append(binary.BigEndian.AppendUint32(c.begin('K'), c.id), c.key[:]...))
	c.ready(status)
	return nil
}

// admit gives the connection its session, and lifts the deadline for logging in.
func (c *Conn) admit(session Session) error {
	if !c.server.admit(c, session) {
		return pgerr.New(pgerr.TooManyConnections, "sorry, too many clients already")
	}
	_ = c.socket.SetDeadline(time.Time{})
	if cause := c.terminated.Load(); cause != nil { // whose deadline may just have been undone
		return cause
	}
	return nil
}

// Encrypted reports whether the connection uses TLS. It does not change after Handler.Open is called.
func (c *Conn) Encrypted() bool { return c.stream != c.socket }

// negotiate answers requests for encryption, and returns the start-up parameters.
func (c *Conn) negotiate() (map[string]string, error) {
	if err := c.await(1); err != nil {
		return nil, err
	}
	if c.in.pending()[0] == tlsHandshake {
		if c.server.TLS == nil {
			return nil, io.EOF
		}
		if err := c.startTLS(true); err != nil {
			return nil, err
		}
	}
	var askedTLS, askedGSS bool
	for {
		packet, err := c.startupPacket()
		if err != nil {
			return nil, err
		}
		d := decoder{rest: packet}
		switch code := d.uint32(); {
		case code == cancelRequest:
			id := d.uint32()
			c.server.cancel(id, d.rest)
			return nil, io.EOF
		case code == tlsRequest && !askedTLS:
			askedTLS, err = true, c.answerEncryption(c.server.TLS != nil && !c.Encrypted())
		case code == gssRequest && !askedGSS:
			askedGSS, err = true, c.answerEncryption(false)
		default:
			return c.startupParameters(code, &d)
		}
		if err != nil {
			return nil, err
		}
	}
}

func (c *Conn) startupPacket() ([]byte, error) {
	if err := c.await(4); err != nil {
		return nil, err
	}
	length := binary.BigEndian.Uint32(c.in.take(4))
	if length < 8 || length > maxStartupSize {
		return nil, violation("invalid length of startup packet")
	}
	return c.body(int(length)-4, maxStartupSize)
}

func (c *Conn) answerEncryption(accept bool) error {
	// Bytes that came with the request could be a third party's, and must not
	// pass for a part of the encrypted stream.
	if len(c.in.pending()) > 0 {
		return violation("received unencrypted data after an encryption request")
	}
	if !accept {
		c.out.buf = append(c.out.buf, 'N')
		return c.flush()
	}
	c.out.buf = append(c.out.buf, 'S')
	if err := c.flush(); err != nil {
		return err
	}
	return c.startTLS(false)
}

// replayed is a socket with some bytes put back.
type replayed struct {
	net.Conn
	first []byte
}

func (r *replayed) Read(p []byte) (int, error) {
	if len(r.first) == 0 {
		return r.Conn.Read(p)
	}
	n := copy(p, r.first)
	r.first = r.first[n:]
	return n, nil
}

// startTLS runs the handshake, which begins with any pending bytes.
func (c *Conn) startTLS(direct bool) error {
	config := c.server.TLS.Clone()
	config.NextProtos = []string{alpnProtocol}
	config.SessionTicketsDisabled = true // as in PostgreSQL
	stream := tls.Server(&replayed{c.socket, bytes.Clone(c.in.take(len(c.in.pending())))}, config)
	if err := stream.Handshake(); err != nil {
		c.server.log().Info("TLS handshake failed", "client", c.socket.RemoteAddr().String(), "reason", err)
		return io.EOF
	}
	c.stream = stream
	if direct && stream.ConnectionState().NegotiatedProtocol != alpnProtocol {
		return violation("received direct SSL connection request without ALPN protocol negotiation extension")
	}
	return nil
}

func (c *Conn) startupParameters(version uint32, d *decoder) (map[string]string, error) {
	if version>>16 != protocolVersion>>16 {
		return nil, pgerr.New(pgerr.FeatureNotSupported,
			"unsupported frontend protocol %d.%d: server supports 3.0 to 3.0", version>>16, version&0xffff)
	}
	parameters := map[string]string{}
	var unknown []string
	for name := string(d.cstring()); name != ""; name = string(d.cstring()) {
		if value := d.cstring(); strings.HasPrefix(name, "_pq_.") {
			unknown = append(unknown, name)
		} else {
			parameters[name] = string(value)
		}
	}
	if d.end() != nil {
		return nil, violation("invalid startup packet layout: expected terminator as last byte")
	}
	if version != protocolVersion || unknown != nil {
		buf := binary.BigEndian.AppendUint32(c.begin('v'), protocolVersion)
		buf = binary.BigEndian.AppendUint32(buf, uint32(len(unknown)))
		for _, name := range unknown {
			buf = appendCString(buf, name)
		}
		_ = c.end(buf)
	}
	return parameters, nil
}
