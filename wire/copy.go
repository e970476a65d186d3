package wire

import (
	"encoding/binary"
	"io"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// CopyIn asks the client for the data of a COPY, and returns them as a stream
// that ends with io.EOF. If the statement fails before then, the rest is discarded.
func (c *Conn) CopyIn(isBinary bool, columns int) io.Reader {
	c.beginCopy('G', isBinary, columns)
	return &copyReader{c: c, err: c.flush()}
}

// BeginCopyOut announces the data of a COPY. BeginCopyData and EndRow send each
// row, and EndCopyOut ends them.
func (c *Conn) BeginCopyOut(isBinary bool, columns int) { c.beginCopy('H', isBinary, columns) }

// BeginCopyData starts a row of a COPY in the write buffer.
func (c *Conn) BeginCopyData() []byte { return c.begin('d') }

// EndCopyOut ends the data of a COPY.
func (c *Conn) EndCopyOut() { c.signal('c') }

func (c *Conn) beginCopy(kind byte, isBinary bool, columns int) {
	var format byte
	if isBinary {
		format = 1
	}
	buf := binary.BigEndian.AppendUint16(append(c.begin(kind), format), uint16(columns))
	for range columns {
		buf = appendFormat(buf, isBinary)
	}
	_ = c.end(buf)
}

// copyReader joins the bodies of CopyData messages, which it never holds whole.
type copyReader struct {
	c   *Conn
	err error
}

// Read waits only while it has nothing to return.
func (r *copyReader) Read(p []byte) (n int, err error) {
	in := &r.c.in
	for r.err == nil && n < len(p) && (n == 0 || len(in.pending()) >= headerSize) {
		if r.c.copyLeft == 0 {
			r.err = r.nextMessage()
		} else if r.err = r.c.await(1); r.err == nil {
			got := copy(p[n:], in.take(min(r.c.copyLeft, len(p)-n, len(in.pending()))))
			n, r.c.copyLeft = n+got, r.c.copyLeft-got
		}
	}
	if n > 0 {
		return n, nil
	}
	return 0, r.err
}

func (r *copyReader) nextMessage() error {
	kind, size, err := r.c.header()
	if err != nil || kind == 'd' {
		r.c.copyLeft = size
		return err
	}
	body, err := r.c.body(size, maxStartupSize)
	switch {
	case err != nil:
		return err
	case kind == 'c':
		return io.EOF
	case kind == 'f':
		d := decoder{rest: body}
		return pgerr.New(pgerr.QueryCanceled, "COPY from stdin failed: %s", d.cstring())
	case kind == 'H', kind == 'S': // sent by a client that did not know its statement was a COPY
		return nil
	}
	return r.c.abandon(violation("unexpected message type 0x%02X during COPY from stdin", kind))
}
