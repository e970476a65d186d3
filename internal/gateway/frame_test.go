package gateway

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/pgknn/pgknn/internal/pgerr"
)

func TestReaderSplitsAnyStream(t *testing.T) {
	sizes := []int{0, 1, firstBuffer - headerSize, firstBuffer, 3, 3 * keptBuffer, 7, 7}
	var stream []byte
	for i, size := range sizes {
		stream = encode(stream, &pgproto3.CopyData{Data: bytes.Repeat([]byte{byte(i)}, size)})
	}
	for _, from := range []io.Reader{bytes.NewReader(stream), iotest.OneByteReader(bytes.NewReader(stream))} {
		r := reader{from: from, limit: 4 * keptBuffer}
		for i, size := range sizes {
			if m, err := r.receive(); err != nil || !bytes.Equal(m.body(), bytes.Repeat([]byte{byte(i)}, size)) {
				t.Fatalf("message %d has %d bytes: %v", i, len(m), err)
			}
		}
		if _, err := r.receive(); !errors.Is(err, io.EOF) || cap(r.buf) > keptBuffer {
			t.Errorf("at the end: %v, with a buffer of %d bytes", err, cap(r.buf))
		}
	}
}

func TestReaderRefusesBadLengths(t *testing.T) {
	for header, want := range map[string]pgerr.Code{
		"Q\x00\x00\x00\x00": pgerr.ProtocolViolation,
		"Q\x00\x00\x00\x03": pgerr.ProtocolViolation,
		"Q\x00\x00\x10\x00": pgerr.ProgramLimitExceeded,
		"Q\xff\xff\xff\xff": pgerr.ProgramLimitExceeded,
	} {
		r := reader{from: bytes.NewBufferString(header), limit: 1000}
		if _, err := r.receive(); err == nil || pgerr.From(err).Code != want {
			t.Errorf("%q gave %v", header, err)
		}
	}
}
