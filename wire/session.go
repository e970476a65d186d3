// Package wire is the server's side of PostgreSQL's protocol, version 3.0:
// start-up, TLS, authentication, simple and extended query, COPY and cancel. It
// knows nothing of SQL. It is not offered as a library, and exports only what
// the session and the command call.
//
// One goroutine serves a connection. It decodes each message in place, calls
// the Session, and sends all that the Session wrote in one write.
package wire

import "github.com/pgknn/pgknn/internal/pgerr"

// Handler admits clients.
type Handler interface {
	// Open starts a session, or refuses it. The parameters are those of the
	// start-up packet, and include "user". To ask for a password, Open calls
	// c.Authenticate.
	Open(c *Conn, parameters map[string]string) (Session, error)
}

// Session runs one client's requests, and writes their results to its Conn.
// Byte slices are borrowed from the read buffer: they are valid until the call
// returns or starts a COPY. The Conn itself acknowledges Parse, Bind and Close.
type Session interface {
	Query(text string) error
	Parse(statement []byte, text string, paramTypes []uint32) error
	Bind(b *Bind) error
	DescribeStatement(name []byte) error
	DescribePortal(name []byte) error
	// Execute runs a portal to its end, or for maxRows rows if that is positive.
	Execute(portal []byte, maxRows int) error
	CloseStatement(name []byte)
	ClosePortal(name []byte)
	// Sync ends the implicit transaction, if there is one.
	Sync() error

	// Fail is told of every error, whether it came from the session, from a panic
	// or from a malformed message. It returns the error to send.
	Fail(err error) *pgerr.Error
	// Ready is called before each ReadyForQuery, and may report settings.
	Ready() Status
	// Cancel stops the running statement, if any, with the cause as its error. It
	// is the one method that other goroutines call.
	Cancel(cause *pgerr.Error)
	Close()
}

// Status is the state of a session's transaction.
type Status byte

// The states, as ReadyForQuery spells them.
const (
	Idle          Status = 'I'
	InTransaction Status = 'T'
	Failed        Status = 'E'
)

// Bind is a request to make a portal.
type Bind struct {
	Portal, Statement []byte
	Params            [][]byte // nil for NULL
	ParamFormats      Formats
	ResultFormats     Formats
}

// Formats says which of a list of values are binary. It is empty if none is,
// and has one element if they are all alike.
type Formats []bool

// Binary reports whether value i is binary.
func (f Formats) Binary(i int) bool {
	if len(f) <= 1 {
		return len(f) == 1 && f[0]
	}
	return f[i]
}

// Field describes a result column.
type Field struct {
	Name   string
	Table  uint32 // with Number, the column's origin, or 0
	Number int16
	Type   uint32
	Len    int16
	Mod    int32
}
