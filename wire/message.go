package wire

import (
	"bytes"
	"encoding/binary"
	"io"
	"strconv"
	"strings"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// Message is a whole message, with its header.
type Message []byte

// Kind returns the byte that says what the message is.
func (m Message) Kind() byte { return m[0] }

// Body returns what follows the header.
func (m Message) Body() []byte { return m[headerSize:] }

// CutString returns the string that data starts with, and what follows its terminator.
func CutString(data []byte) (text, rest []byte) {
	text, rest, _ = bytes.Cut(data, []byte{0})
	return text, rest
}

// Reader splits a stream into whole messages, for a Relay to pass on.
type Reader struct {
	From io.Reader
	// Limit is the most bytes of a message.
	Limit int
	in    input
}

// size returns that of the next message, or 0 if its header has not arrived.
func (r *Reader) size() int {
	pending := r.in.pending()
	if len(pending) < headerSize {
		return 0
	}
	return 1 + int(binary.BigEndian.Uint32(pending[1:]))
}

// Next returns a message that has arrived, or nil. It is valid until Fill.
func (r *Reader) Next() Message {
	size := r.size()
	if size < headerSize || size > len(r.in.pending()) {
		return nil
	}
	return r.in.take(size)
}

// ComesBefore reports whether a message of one kind has been read, with none of the other kind ahead of it.
func (r *Reader) ComesBefore(kind, other byte) bool {
	rest := r.in.pending()
	for len(rest) >= headerSize && rest[0] != other {
		if rest[0] == kind {
			return true
		}
		size := 1 + int(binary.BigEndian.Uint32(rest[1:]))
		rest = rest[min(size, len(rest)):]
	}
	return false
}

// Fill reads once.
func (r *Reader) Fill() error {
	need := r.size()
	switch {
	case need > r.Limit:
		return errTooLarge(need, r.Limit)
	case need != 0 && need < headerSize:
		return violation("invalid message length")
	}
	return r.in.read(r.From, need)
}

// Receive waits for a message.
func (r *Reader) Receive() (Message, error) {
	for {
		if m := r.Next(); m != nil {
			return m, nil
		}
		if err := r.Fill(); err != nil {
			return nil, err
		}
	}
}

// Emptied returns a buffer to use again, unless it has grown too large to keep.
func Emptied(buf []byte) []byte {
	if cap(buf) > keptBuffer {
		return nil
	}
	return buf[:0]
}

// appendHeader begins a message. SetLength completes it.
func appendHeader(buf []byte, kind byte) []byte { return append(buf, kind, 0, 0, 0, 0) }

// SetLength completes the message that starts at buf[start] and ends with buf.
func SetLength(buf []byte, start int) []byte {
	binary.BigEndian.PutUint32(buf[start+1:], uint32(len(buf)-start-1))
	return buf
}

// AppendSignal appends a message with no body.
func AppendSignal(buf []byte, kind byte) []byte { return append(buf, kind, 0, 0, 0, 4) }

// AppendReady appends ReadyForQuery.
func AppendReady(buf []byte, status Status) []byte { return append(buf, 'Z', 0, 0, 0, 5, byte(status)) }

func appendCString(buf []byte, s string) []byte { return append(append(buf, s...), 0) }

func appendFormat(buf []byte, isBinary bool) []byte {
	if isBinary {
		return append(buf, 0, 1)
	}
	return append(buf, 0, 0)
}

// AppendRowHeader begins a row. The caller appends each value, between BeginValue
// and EndValue or by AppendNull, and then calls SetLength.
func AppendRowHeader(buf []byte, columns int) []byte {
	return append(buf, 'D', 0, 0, 0, 0, byte(columns>>8), byte(columns))
}

// BeginValue makes room for a value's length. The value starts at the end of the result.
func BeginValue(row []byte) []byte { return append(row, 0, 0, 0, 0) }

// EndValue sets the length of the value row[start:].
func EndValue(row []byte, start int) {
	binary.BigEndian.PutUint32(row[start-4:], uint32(len(row)-start))
}

// AppendNull appends a NULL to a row.
func AppendNull(row []byte) []byte { return append(row, 0xff, 0xff, 0xff, 0xff) }

// AppendRowDescription appends the columns of a result, or NoData if fields is nil.
func AppendRowDescription(buf []byte, fields []Field, formats Formats) []byte {
	if fields == nil {
		return AppendSignal(buf, 'n')
	}
	start := len(buf)
	buf = binary.BigEndian.AppendUint16(appendHeader(buf, 'T'), uint16(len(fields)))
	for i := range fields {
		f := &fields[i]
		buf = appendCString(buf, f.Name)
		buf = binary.BigEndian.AppendUint32(buf, f.Table)
		buf = binary.BigEndian.AppendUint16(buf, uint16(f.Number))
		buf = binary.BigEndian.AppendUint32(buf, f.Type)
		buf = binary.BigEndian.AppendUint16(buf, uint16(f.Len))
		buf = binary.BigEndian.AppendUint32(buf, uint32(f.Mod))
		buf = appendFormat(buf, formats.Binary(i))
	}
	return SetLength(buf, start)
}

// AppendParamDescription appends the types of a statement's parameters.
func AppendParamDescription(buf []byte, oids []uint32) []byte {
	start := len(buf)
	buf = binary.BigEndian.AppendUint16(appendHeader(buf, 't'), uint16(len(oids)))
	for _, oid := range oids {
		buf = binary.BigEndian.AppendUint32(buf, oid)
	}
	return SetLength(buf, start)
}

// AppendComplete appends a statement's tag, followed by the count of rows unless that is negative.
func AppendComplete(buf []byte, tag string, rows int64) []byte {
	start := len(buf)
	buf = append(appendHeader(buf, 'C'), tag...)
	if rows >= 0 {
		buf = strconv.AppendInt(append(buf, ' '), rows, 10)
	}
	return SetLength(append(buf, 0), start)
}

// AppendError appends an error of a severity such as "ERROR" or "FATAL".
func AppendError(buf []byte, severity string, e *pgerr.Error) []byte {
	return appendReport(buf, 'E', severity, e)
}

// AppendNotice appends a notice of a severity such as "NOTICE" or "WARNING".
func AppendNotice(buf []byte, severity string, e *pgerr.Error) []byte {
	return appendReport(buf, 'N', severity, e)
}

func appendReport(buf []byte, kind byte, severity string, e *pgerr.Error) []byte {
	start := len(buf)
	buf = appendHeader(buf, kind)
	field := func(code byte, value string) {
		if value != "" {
			buf = appendCString(append(buf, code), Printable(value))
		}
	}
	field('S', severity)
	field('V', severity)
	field('C', string(e.Code))
	field('M', e.Message)
	field('D', e.Detail)
	field('H', e.Hint)
	if e.Position > 0 {
		field('P', strconv.Itoa(e.Position))
	}
	field('W', e.Where)
	field('s', e.Schema)
	field('t', e.Table)
	field('c', e.Column)
	field('n', e.Constraint)
	return SetLength(append(buf, 0), start)
}

// Printable returns text as a message may carry it, though it quotes the very bytes that were refused.
func Printable(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "?"), "?")
}

// Decode reads the body of a Bind message into the slices that b has. b then borrows from body.
func (b *Bind) Decode(body []byte) error {
	d := decoder{rest: body}
	b.Portal, b.Statement = d.cstring(), d.cstring()
	b.ParamFormats = d.formats(b.ParamFormats[:0])
	b.Params = b.Params[:0]
	for n := d.uint16(); n > 0 && d.err == nil; n-- {
		var value []byte
		if size := int32(d.uint32()); size != -1 {
			value = d.bytes(int(size))
		}
		b.Params = append(b.Params, value)
	}
	b.ResultFormats = d.formats(b.ResultFormats[:0])
	if err := d.end(); err != nil {
		return err
	}
	if n := len(b.ParamFormats); n > 1 && n != len(b.Params) {
		return violation("bind message has %d parameter formats but %d parameters", n, len(b.Params))
	}
	return nil
}

// Release lets go of what b has borrowed, so that a large read buffer can be freed.
func (b *Bind) Release() {
	clear(b.Params)
	b.Portal, b.Statement, b.Params = nil, nil, b.Params[:0]
}
