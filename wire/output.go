package wire

import (
	"encoding/binary"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
)

const (
	// flushSize is how much output is gathered before a write. The write blocks
	// while the client does not read, which is what bounds a slow reader's memory.
	flushSize = 64 << 10
	// holdTime is the longest that an answer waits for the rest of its pipeline.
	holdTime = time.Millisecond
)

// output is the write buffer. It only ever has whole messages, so that an error
// can follow whatever was being encoded.
type output struct {
	buf []byte

	// holding is set from the first answer that is held back until the next flush.
	holding bool
	timer   *time.Timer // sends held
	mu      sync.Mutex  // while holding, guards held and writes to the stream
	held    []byte
}

// release is called where the client is owed all that was written. If it has
// already sent more, the answers are held back so that they go in one write.
func (c *Conn) release() {
	out := &c.out
	if len(c.in.pending()) == 0 {
		_ = c.flush()
		return
	}
	out.mu.Lock()
	first := len(out.held) == 0
	out.held, out.buf, out.holding = append(out.held, out.buf...), out.buf[:0], true
	full := len(out.held) >= flushSize
	out.mu.Unlock()
	switch {
	case full:
		_ = c.flush()
	case out.timer == nil:
		out.timer = time.AfterFunc(holdTime, c.sendHeld)
	case first:
		out.timer.Reset(holdTime)
	}
}

// sendHeld runs on the timer's goroutine. It leaves a failure for the next write to find.
func (c *Conn) sendHeld() {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	if len(c.out.held) > 0 {
		_ = c.write(&c.out.held)
	}
}

func (c *Conn) flush() error {
	out := &c.out
	buf := &out.buf
	if out.holding {
		if out.timer != nil {
			out.timer.Stop()
		}
		out.mu.Lock()
		defer out.mu.Unlock()
		out.held, out.buf, out.holding = append(out.held, out.buf...), out.buf[:0], false
		buf = &out.held
	}
	if len(*buf) > 0 && c.write(buf) != nil {
		return c.abandon(errClientLost)
	}
	return nil
}

// write sends a buffer and empties it.
func (c *Conn) write(buf *[]byte) error {
	_, err := c.stream.Write(*buf)
	if *buf = (*buf)[:0]; cap(*buf) > keptBuffer {
		*buf = nil
	}
	return err
}

// begin returns the output followed by the header of a message. The caller
// appends the body and calls end, and writes nothing else in between.
func (c *Conn) begin(kind byte) []byte { return append(c.out.buf, kind, 0, 0, 0, 0) }

// end adds the message to the output. Its error means that the client is gone,
// which the connection remembers, so only a loop needs to look.
func (c *Conn) end(buf []byte) error {
	at := len(c.out.buf) + 1
	binary.BigEndian.PutUint32(buf[at:], uint32(len(buf)-at))
	c.out.buf = buf
	if len(buf) >= flushSize {
		return c.flush()
	}
	return nil
}

// signal sends a message with no body.
func (c *Conn) signal(kind byte) { _ = c.end(c.begin(kind)) }

func appendCString(buf []byte, s string) []byte { return append(append(buf, s...), 0) }

func appendFormat(buf []byte, isBinary bool) []byte {
	if isBinary {
		return append(buf, 0, 1)
	}
	return append(buf, 0, 0)
}

// BeginRow starts a row in the write buffer. The caller appends each value,
// between BeginValue and EndValue or by AppendNull, and passes the result to EndRow.
func (c *Conn) BeginRow(columns int) []byte {
	return append(c.out.buf, 'D', 0, 0, 0, 0, byte(columns>>8), byte(columns))
}

// EndRow sends a row, or the data that was appended to BeginCopyData. It fails if the client is gone.
func (c *Conn) EndRow(row []byte) error { return c.end(row) }

// BeginValue makes room for a value's length. The value starts at the end of the result.
func BeginValue(row []byte) []byte { return append(row, 0, 0, 0, 0) }

// EndValue sets the length of the value row[start:].
func EndValue(row []byte, start int) {
	binary.BigEndian.PutUint32(row[start-4:], uint32(len(row)-start))
}

// AppendNull appends a NULL to a row.
func AppendNull(row []byte) []byte { return append(row, 0xff, 0xff, 0xff, 0xff) }

// DescribeRows sends the columns of a result, or NoData if fields is nil.
func (c *Conn) DescribeRows(fields []Field, formats Formats) {
	if fields == nil {
		c.signal('n')
		return
	}
	buf := binary.BigEndian.AppendUint16(c.begin('T'), uint16(len(fields)))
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
	_ = c.end(buf)
}

// DescribeParams sends the types of a statement's parameters.
func (c *Conn) DescribeParams(oids []uint32) {
	buf := binary.BigEndian.AppendUint16(c.begin('t'), uint16(len(oids)))
	for _, oid := range oids {
		buf = binary.BigEndian.AppendUint32(buf, oid)
	}
	_ = c.end(buf)
}

// Complete ends a statement's result with its tag, followed by the count of
// rows unless that is negative.
func (c *Conn) Complete(tag string, rows int64) {
	buf := append(c.begin('C'), tag...)
	if rows >= 0 {
		buf = strconv.AppendInt(append(buf, ' '), rows, 10)
	}
	_ = c.end(append(buf, 0))
}

// Suspend ends an Execute that reached its limit of rows.
func (c *Conn) Suspend() { c.signal('s') }

// Empty ends a query that had no statement.
func (c *Conn) Empty() { c.signal('I') }

// ReportSetting tells the client the value of a setting.
func (c *Conn) ReportSetting(name, value string) {
	_ = c.end(appendCString(appendCString(c.begin('S'), name), value))
}

// Notice sends a notice of a severity such as "NOTICE" or "WARNING".
func (c *Conn) Notice(severity string, e *pgerr.Error) { c.report('N', severity, e) }

// report sends an error or a notice.
func (c *Conn) report(kind byte, severity string, e *pgerr.Error) {
	buf := c.begin(kind)
	field := func(code byte, value string) {
		if value != "" {
			// A message may quote the very bytes that were refused.
			value = strings.ToValidUTF8(strings.ReplaceAll(value, "\x00", "?"), "?")
			buf = appendCString(append(buf, code), value)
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
	_ = c.end(append(buf, 0))
}
