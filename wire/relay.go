package wire

import (
	"cmp"
	"io"
	"net/netip"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Relay takes connections over once their start-up packet is read, to pass
// their messages to another server.
type Relay interface {
	// Serve speaks to the client from authentication on. Its error, if any, is
	// sent to the client as a fatal one.
	Serve(c *Client, parameters map[string]string) error
	// Cancel serves a cancel request.
	Cancel(id uint32, key []byte)
	// Drain ends the sessions, once the Server has stopped accepting more.
	Drain()
}

// Client is a connection in a Relay's hands. One goroutine may read it while
// another writes.
type Client struct{ conn *Conn }

func (c *Client) Read(p []byte) (int, error) {
	if in := &c.conn.in; len(in.pending()) > 0 {
		return copy(p, in.take(min(len(p), len(in.pending())))), nil
	}
	c.conn.phase.Add(1)
	defer c.conn.phase.Add(1)
	return c.conn.stream.Read(p)
}

func (c *Client) Write(p []byte) (int, error) { return c.conn.stream.Write(p) }

// Address returns the client's address.
func (c *Client) Address() netip.AddrPort { return c.conn.Client() }

// Certificate returns the one that the client was shown, or nil without TLS.
func (c *Client) Certificate() []byte {
	if !c.conn.Encrypted() || len(c.conn.server.TLS.Certificates) == 0 {
		return nil
	}
	return c.conn.server.TLS.Certificates[0].Certificate[0]
}

// LoginTimeout is the time that the client has to log in.
func (c *Client) LoginTimeout() time.Duration {
	return cmp.Or(c.conn.server.AuthTimeout, DefaultAuthTimeout)
}

// MaxMessageSize returns the server's limit.
func (c *Client) MaxMessageSize() int {
	return cmp.Or(c.conn.server.MaxMessageSize, DefaultMaxMessageSize)
}

// Admit counts the client as logged in. From then on, stop is called from
// another goroutine, perhaps many times, if the connection is to end.
func (c *Client) Admit(stop func()) error { return c.conn.admit(relayed{stop: stop}) }

// Terminate is like HangUp, but the client is told the cause once Serve has returned.
func (c *Client) Terminate(cause *pgerr.Error) { c.conn.Terminate(cause) }

// HangUp makes Read fail, and soon Write. The client is told nothing more.
func (c *Client) HangUp() { c.conn.Terminate(errClientLost) }

// relayed stands for a relayed client among the sessions. The Server only cancels it.
type relayed struct {
	Session
	stop func()
}

func (r relayed) Cancel(*pgerr.Error) { r.stop() }

// relay is the rest of start, and of the connection, in a Server that has a Relay.
func (c *Conn) relay(parameters map[string]string) error {
	if err := c.flush(); err != nil {
		return err
	}
	err := c.server.Relay.Serve(&Client{c}, parameters)
	if cause := c.terminated.Load(); cause != nil {
		return cause
	}
	return cmp.Or(err, io.EOF)
}
