package wire

import (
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
	if out.holding {
		if out.timer != nil {
			out.timer.Stop()
		}
		out.mu.Lock()
		defer out.mu.Unlock()
		out.holding = false
		if len(out.buf) < flushSize { // more may be a huge row, with no memory for a copy
			out.held, out.buf = append(out.held, out.buf...), out.buf[:0]
		}
		if len(out.held) > 0 && c.write(&out.held) != nil {
			return c.abandon(errClientLost)
		}
	}
	if len(out.buf) > 0 && c.write(&out.buf) != nil {
		return c.abandon(errClientLost)
	}
	return nil
}

// write sends a buffer and empties it.
func (c *Conn) write(buf *[]byte) error {
	_, err := c.stream.Write(*buf)
	*buf = Emptied(*buf)
	return err
}

// begin returns the output followed by the header of a message. The caller
// appends the body and calls end, and writes nothing else in between.
func (c *Conn) begin(kind byte) []byte { return appendHeader(c.out.buf, kind) }

// end completes the message that begin started, and adds it to the output.
func (c *Conn) end(buf []byte) error { return c.add(SetLength(buf, len(c.out.buf))) }

// add takes the output with whole messages appended. Its error means that the client
// is gone, which the connection remembers, so only a loop needs to look.
func (c *Conn) add(buf []byte) error {
	c.out.buf = buf
	if len(buf) >= flushSize {
		return c.flush()
	}
	return nil
}

// signal sends a message with no body.
func (c *Conn) signal(kind byte) { _ = c.add(AppendSignal(c.out.buf, kind)) }

// BeginRow is AppendRowHeader on the write buffer. The caller passes the row to EndRow.
func (c *Conn) BeginRow(columns int) []byte { return AppendRowHeader(c.out.buf, columns) }

// EndRow sends a row, or the data that was appended to BeginCopyData. It fails if the client is gone.
func (c *Conn) EndRow(row []byte) error { return c.end(row) }

// DescribeRows sends the columns of a result, or NoData if fields is nil.
func (c *Conn) DescribeRows(fields []Field, formats Formats) {
	_ = c.add(AppendRowDescription(c.out.buf, fields, formats))
}

// DescribeParams sends the types of a statement's parameters.
func (c *Conn) DescribeParams(oids []uint32) { _ = c.add(AppendParamDescription(c.out.buf, oids)) }

// Complete ends a statement's result with its tag, followed by the count of
// rows unless that is negative.
func (c *Conn) Complete(tag string, rows int64) { _ = c.add(AppendComplete(c.out.buf, tag, rows)) }

// Suspend ends an Execute that reached its limit of rows.
func (c *Conn) Suspend() { c.signal('s') }

// Empty ends a query that had no statement.
func (c *Conn) Empty() { c.signal('I') }

// ReportSetting tells the client the value of a setting.
func (c *Conn) ReportSetting(name, value string) {
	_ = c.end(appendCString(appendCString(c.begin('S'), name), value))
}

// Notice sends a notice of a severity such as "NOTICE" or "WARNING".
func (c *Conn) Notice(severity string, e *pgerr.Error) {
	_ = c.add(AppendNotice(c.out.buf, severity, e))
}

// report sends an error.
func (c *Conn) report(severity string, e *pgerr.Error) {
	_ = c.add(AppendError(c.out.buf, severity, e))
}
