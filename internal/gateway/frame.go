package gateway

import (
	"bytes"
	"encoding/binary"
	"io"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
)

const (
	headerSize = 5 // a message's type and length
	// A buffer starts small, and is not kept above keptBuffer.
	firstBuffer = 8 << 10
	keptBuffer  = 256 << 10
)

// message is a whole message, with its header.
type message []byte

func (m message) kind() byte   { return m[0] }
func (m message) body() []byte { return m[headerSize:] }

// cut returns the string that data starts with, and what follows its terminator.
func cut(data []byte) (text, rest []byte) {
	text, rest, _ = bytes.Cut(data, []byte{0})
	return text, rest
}

// reader splits a stream into messages.
type reader struct {
	from  io.Reader
	limit int // of a message's size
	buf   []byte
	start int // of what is not yet consumed
}

// size returns that of the next message, or 0 if its header has not arrived.
func (r *reader) size() int {
	if len(r.buf)-r.start < headerSize {
		return 0
	}
	return 1 + int(binary.BigEndian.Uint32(r.buf[r.start+1:]))
}

// next returns a message that has arrived, or nil. It is valid until fill.
func (r *reader) next() message {
	size := r.size()
	if size < headerSize || size > len(r.buf)-r.start {
		return nil
	}
	r.start += size
	return r.buf[r.start-size : r.start : r.start]
}

// fill reads once. The buffer grows only when it has been filled, so a peer
// cannot claim memory by announcing a length.
func (r *reader) fill() error {
	need, pending, room := r.size(), r.buf[r.start:], cap(r.buf)
	switch {
	case need > r.limit:
		return pgerr.New(pgerr.ProgramLimitExceeded, "message of %d bytes is over the limit of %d", need, r.limit)
	case need != 0 && need < headerSize:
		return pgerr.New(pgerr.ProtocolViolation, "invalid message length")
	case room == 0, room > keptBuffer && need <= firstBuffer:
		room = firstBuffer
	case len(pending) == room, len(r.buf) == room && room < keptBuffer:
		room = min(2*room, max(need, keptBuffer))
	}
	if room != cap(r.buf) {
		r.buf = append(make([]byte, 0, room), pending...)
	} else if r.start > 0 {
		r.buf = append(r.buf[:0], pending...)
	}
	n, err := r.from.Read(r.buf[len(r.buf):cap(r.buf)])
	r.buf, r.start = r.buf[:len(r.buf)+n], 0
	if n > 0 {
		return nil
	}
	return err
}

// receive waits for a message.
func (r *reader) receive() (message, error) {
	for {
		if m := r.next(); m != nil {
			return m, nil
		}
		if err := r.fill(); err != nil {
			return nil, err
		}
	}
}

// emptied returns a buffer to use again.
func emptied(buf []byte) []byte {
	if cap(buf) > keptBuffer {
		return nil
	}
	return buf[:0]
}

// encode appends a message. One that is too large for the protocol is a panic,
// which ends the session.
func encode(buf []byte, m pgproto3.Message) []byte {
	buf, err := m.Encode(buf)
	if err != nil {
		panic(err)
	}
	return buf
}

// signal appends a message with no body.
func signal(buf []byte, kind byte) []byte { return append(buf, kind, 0, 0, 0, 4) }

// setLength completes the message that starts at buf[start].
func setLength(buf []byte, start int) {
	binary.BigEndian.PutUint32(buf[start+1:], uint32(len(buf)-start-1))
}

func textRow(buf []byte, text string) []byte {
	return encode(buf, &pgproto3.DataRow{Values: [][]byte{[]byte(text)}})
}

// isBinary reports whether a list of format codes makes value i binary.
func isBinary(formats []int16, i int) bool {
	if len(formats) == 1 {
		i = 0
	}
	return i < len(formats) && formats[i] == pgproto3.BinaryFormat
}

// containsFold reports whether text has a word, which is in lower-case letters, in either case.
func containsFold(text []byte, word string) bool {
	for i := 0; i+len(word) <= len(text); i++ {
		n := 0
		for n < len(word) && text[i+n]|0x20 == word[n] {
			n++
		}
		if n == len(word) {
			return true
		}
	}
	return false
}

// printable returns text as an error may carry it, though it quotes the very bytes that were refused.
func printable(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "?"), "?")
}
