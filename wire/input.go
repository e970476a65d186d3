package wire

import (
	"bytes"
	"encoding/binary"
	"io"

	"github.com/pgknn/pgknn/internal/pgerr"
)

const (
	// The read buffer starts small, and grows to fit a message or a fast stream.
	// It is not kept above keptBuffer, and neither is the write buffer.
	firstBuffer = 4 << 10
	keptBuffer  = 256 << 10

	headerSize = 5 // a message's type and length
)

// input is the read buffer. buf[next:] has been read and not yet consumed.
type input struct {
	buf  []byte
	next int
}

func (in *input) pending() []byte { return in.buf[in.next:] }

// take consumes n pending bytes.
func (in *input) take(n int) []byte {
	in.next += n
	return in.buf[in.next-n : in.next : in.next]
}

// makeRoom moves the pending bytes to the front, with space after them. The
// buffer grows only when it has been filled, so a client cannot claim memory by
// announcing a length.
func (in *input) makeRoom(need int) {
	pending, size := in.pending(), cap(in.buf)
	switch {
	case size > keptBuffer && need <= firstBuffer, size == 0:
		size = firstBuffer
	case len(pending) == size:
		size = min(2*size, max(need, keptBuffer))
	case len(in.buf) == size && size < keptBuffer:
		size *= 2
	}
	if size != cap(in.buf) {
		in.buf = append(make([]byte, 0, size), pending...)
	} else if in.next > 0 {
		in.buf = append(in.buf[:0], pending...)
	}
	in.next = 0
}

// read reads once, towards having so many bytes pending. It fails only if it gets none.
func (in *input) read(from io.Reader, need int) error {
	in.makeRoom(need)
	got, err := from.Read(in.buf[len(in.buf):cap(in.buf)])
	in.buf = in.buf[:len(in.buf)+got]
	if got > 0 {
		return nil
	}
	return err
}

// await reads until n bytes are pending. It invalidates earlier messages.
func (c *Conn) await(n int) error {
	in := &c.in
	for len(in.pending()) < n {
		if c.out.holding {
			if err := c.flush(); err != nil {
				return err
			}
		}
		c.phase.Add(1)
		err := in.read(c.stream, n)
		c.phase.Add(1)
		if err != nil {
			return c.abandon(errClientLost)
		}
	}
	return nil
}

// header reads a message's type and the size of its body.
func (c *Conn) header() (kind byte, size int, err error) {
	if err := c.await(headerSize); err != nil {
		return 0, 0, err
	}
	h := c.in.take(headerSize)
	length := int32(binary.BigEndian.Uint32(h[1:]))
	if length < 4 {
		return 0, 0, c.abandon(violation("invalid message length"))
	}
	return h[0], int(length) - 4, nil
}

// receive reads a message. One that is over the limit is skipped, and is an
// error that the connection survives.
func (c *Conn) receive(limit int) (kind byte, body []byte, err error) {
	if left := c.copyLeft; left > 0 { // a COPY failed in the middle of a message
		c.copyLeft = 0
		if err := c.skip(left); err != nil {
			return 0, nil, err
		}
	}
	kind, size, err := c.header()
	if err != nil {
		return 0, nil, err
	}
	body, err = c.body(size, limit)
	return kind, body, err
}

func (c *Conn) body(size, limit int) ([]byte, error) {
	if size > limit {
		if err := c.skip(size); err != nil {
			return nil, err
		}
		return nil, errTooLarge(size, limit)
	}
	if err := c.await(size); err != nil {
		return nil, err
	}
	return c.in.take(size), nil
}

func errTooLarge(size, limit int) error {
	return pgerr.New(pgerr.ProgramLimitExceeded, "message of %d bytes is over the limit of %d", size, limit).
		WithHint("Send the data in smaller statements, or by COPY.")
}

func (c *Conn) skip(n int) error {
	for n > 0 {
		if err := c.await(1); err != nil {
			return err
		}
		n -= len(c.in.take(min(n, len(c.in.pending()))))
	}
	return nil
}

// decoder reads the fields of a message. After a fault it gives zeros, and end
// reports the fault.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail(err error) {
	d.rest = nil
	if d.err == nil {
		d.err = err
	}
}

// bytes returns nil only on a fault.
func (d *decoder) bytes(n int) []byte {
	if n < 0 || n > len(d.rest) {
		d.fail(violation("insufficient data left in message"))
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

func (d *decoder) byte() byte {
	if b := d.bytes(1); b != nil {
		return b[0]
	}
	return 0
}

func (d *decoder) uint16() uint16 {
	if b := d.bytes(2); b != nil {
		return binary.BigEndian.Uint16(b)
	}
	return 0
}

func (d *decoder) uint32() uint32 {
	if b := d.bytes(4); b != nil {
		return binary.BigEndian.Uint32(b)
	}
	return 0
}

func (d *decoder) cstring() []byte {
	n := bytes.IndexByte(d.rest, 0)
	if n < 0 {
		d.fail(violation("invalid string in message"))
		return nil
	}
	return d.bytes(n + 1)[:n]
}

func (d *decoder) formats(dst Formats) Formats {
	for n := d.uint16(); n > 0 && d.err == nil; n-- {
		code := d.uint16()
		if code > 1 {
			d.fail(pgerr.New(pgerr.InvalidParameterValue, "unsupported format code: %d", int16(code)))
		}
		dst = append(dst, code == 1)
	}
	return dst
}

func (d *decoder) end() error {
	if len(d.rest) > 0 {
		return violation("invalid message format")
	}
	return d.err
}
