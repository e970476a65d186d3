package wire

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"net"
	"net/netip"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// farewellTimeout is how long a terminated connection may take to send its last message.
const farewellTimeout = time.Second

// ErrShutdown ends a connection that an administrator, or the server's stop, has terminated.
var ErrShutdown = pgerr.New(pgerr.AdminShutdown, "terminating connection due to administrator command")

var errClientLost = pgerr.New(pgerr.ConnectionFailure, "connection to client lost")

// Conn is one client's connection. Only the goroutine that calls its Session may
// use it, except where a method says otherwise.
type Conn struct {
	server  *Server
	socket  net.Conn
	stream  net.Conn // socket, or TLS over it
	id      uint32
	key     [4]byte
	session Session

	in  input
	out output
	// broken is why the connection cannot go on, once that is so.
	broken *pgerr.Error
	// skipping is set from an error in the extended protocol until Sync.
	skipping bool
	// copyLeft is what is unread of the current CopyData message.
	copyLeft int
	// The space that decoded messages reuse.
	bind       Bind
	paramTypes []uint32

	// phase is odd while the connection waits for input; watched is its value at
	// the server's last look.
	phase, watched atomic.Uint64
	terminated     atomic.Pointer[pgerr.Error]
}

func newConn(s *Server, socket net.Conn, id uint32) *Conn {
	socket = Quick(socket)
	c := &Conn{server: s, socket: socket, stream: socket, id: id}
	_, _ = rand.Read(c.key[:]) // it never fails
	_ = socket.SetDeadline(time.Now().Add(cmp.Or(s.AuthTimeout, DefaultAuthTimeout)))
	return c
}

// ProcessID returns the number by which the client knows the connection.
func (c *Conn) ProcessID() uint32 { return c.id }

// Client returns the client's address. Any goroutine may call it.
func (c *Conn) Client() netip.AddrPort {
	address, _ := netip.ParseAddrPort(c.socket.RemoteAddr().String())
	return address
}

// MaxConnections returns the server's limit.
func (c *Conn) MaxConnections() int { return c.server.maxConnections() }

// Terminate ends the connection with a fatal error. Any goroutine may call it.
func (c *Conn) Terminate(cause *pgerr.Error) {
	if c.terminated.CompareAndSwap(nil, cause) {
		_ = c.socket.SetReadDeadline(time.Now())
		_ = c.socket.SetWriteDeadline(time.Now().Add(farewellTimeout))
		c.cancel(cause)
	}
}

func (c *Conn) cancel(cause *pgerr.Error) {
	c.server.mu.Lock()
	session := c.session
	c.server.mu.Unlock()
	if session != nil {
		session.Cancel(cause)
	}
}

// abandon records that the connection cannot go on, and returns why.
func (c *Conn) abandon(cause *pgerr.Error) error {
	c.broken = cmp.Or(c.broken, c.terminated.Load(), cause)
	return c.broken
}

// run serves the connection and closes it.
func (c *Conn) run() {
	defer func() {
		if r := recover(); r != nil {
			_ = c.panicked(r)
		}
		c.server.unregister(c)
		_ = c.stream.Close()
	}()
	if err := c.start(); err != nil {
		if e := pgerr.From(err); !errors.Is(err, io.EOF) && e != errClientLost {
			if e != ErrShutdown {
				c.server.log().Info("connection refused", "client", c.socket.RemoteAddr().String(), "reason", e.Message)
			}
			c.farewell(e)
		}
		return
	}
	c.serve()
	if c.broken != errClientLost {
		c.farewell(c.broken)
	}
}

func (c *Conn) farewell(e *pgerr.Error) {
	_ = c.socket.SetWriteDeadline(time.Now().Add(farewellTimeout))
	c.report("FATAL", e)
	_ = c.flush()
}

func (c *Conn) panicked(r any) error {
	c.server.log().Error("panic", "value", r, "stack", string(debug.Stack()))
	return pgerr.New(pgerr.InternalError, "internal error: %v", r).WithHint("The server's log has the details.")
}

// serve handles messages until the connection is broken.
func (c *Conn) serve() {
	defer c.session.Close()
	for c.broken == nil {
		kind, body, err := c.receive(cmp.Or(c.server.MaxMessageSize, DefaultMaxMessageSize))
		if cause := c.terminated.Load(); cause != nil {
			_ = c.abandon(cause)
		}
		if c.broken != nil {
			return
		}
		if c.skipping && kind != 'S' && kind != 'X' {
			continue
		}
		if err == nil {
			err = c.handle(kind, decoder{rest: body})
		}
		ends := kind == 'Q' || kind == 'S' || kind == 'F'
		if err != nil {
			if cause := c.terminated.Load(); cause != nil || c.broken != nil {
				_ = c.abandon(cause)
				return
			}
			c.report("ERROR", c.session.Fail(err))
			if c.skipping = !ends; c.skipping {
				c.release()
			}
		}
		if ends {
			c.skipping = false
			c.ready(c.session.Ready())
		}
	}
}

func (c *Conn) ready(status Status) {
	c.out.buf = AppendReady(c.out.buf, status)
	c.release()
}

// handle runs one message. A panic in it becomes its error.
func (c *Conn) handle(kind byte, d decoder) (err error) {
	defer func() {
		if r := recover(); r != nil {
			err = c.panicked(r)
		}
	}()
	switch kind {
	case 'Q':
		text := d.cstring()
		if err := d.end(); err != nil {
			return err
		}
		return c.session.Query(string(text))
	case 'P':
		return c.handleParse(&d)
	case 'B':
		return c.handleBind(&d)
	case 'D':
		return c.handleDescribe(&d)
	case 'E':
		portal, maxRows := d.cstring(), int32(d.uint32())
		if err := d.end(); err != nil {
			return err
		}
		return c.session.Execute(portal, int(maxRows))
	case 'C':
		return c.handleClose(&d)
	case 'S':
		return c.session.Sync()
	case 'H':
		c.release()
		return nil
	case 'F':
		return pgerr.Unsupported("the fast-path function call")
	case 'd', 'c', 'f': // the rest of a COPY that failed
		return nil
	case 'X':
		return c.abandon(errClientLost)
	}
	return c.abandon(violation("invalid frontend message type %d", kind))
}

func (c *Conn) handleParse(d *decoder) error {
	name, text := d.cstring(), d.cstring()
	c.paramTypes = c.paramTypes[:0]
	for n := d.uint16(); n > 0 && d.err == nil; n-- {
		c.paramTypes = append(c.paramTypes, d.uint32())
	}
	if err := d.end(); err != nil {
		return err
	}
	return c.acknowledge('1', c.session.Parse(name, string(text), c.paramTypes))
}

func (c *Conn) handleBind(d *decoder) error {
	b := &c.bind
	defer b.Release()
	if err := b.Decode(d.rest); err != nil {
		return err
	}
	return c.acknowledge('2', c.session.Bind(b))
}

func (c *Conn) handleDescribe(d *decoder) error {
	kind, name := d.byte(), d.cstring()
	switch err := d.end(); {
	case err != nil:
		return err
	case kind == 'S':
		return c.session.DescribeStatement(name)
	case kind == 'P':
		return c.session.DescribePortal(name)
	}
	return violation("invalid DESCRIBE message subtype %d", kind)
}

func (c *Conn) handleClose(d *decoder) error {
	kind, name := d.byte(), d.cstring()
	switch err := d.end(); {
	case err != nil:
		return err
	case kind == 'S':
		c.session.CloseStatement(name)
	case kind == 'P':
		c.session.ClosePortal(name)
	default:
		return violation("invalid CLOSE message subtype %d", kind)
	}
	return c.acknowledge('3', nil)
}

// acknowledge sends a message with no body, unless there is an error to return.
func (c *Conn) acknowledge(kind byte, err error) error {
	if err == nil {
		c.signal(kind)
	}
	return err
}

func violation(format string, args ...any) *pgerr.Error {
	return pgerr.New(pgerr.ProtocolViolation, format, args...)
}
