package wire

import (
	"bytes"
	"errors"
	"io"
	"testing"
	"testing/iotest"

	"github.com/pgknn/pgknn/internal/pgerr"
)

func TestReaderSplitsAnyStream(t *testing.T) {
	sizes := []int{0, 1, firstBuffer - headerSize, firstBuffer, 3, 3 * keptBuffer, 7, 7}
	var stream []byte
	for i, size := range sizes {
		stream = SetLength(append(appendHeader(stream, 'd'), bytes.Repeat([]byte{byte(i)}, size)...), len(stream))
	}
	for _, from := range []io.Reader{bytes.NewReader(stream), iotest.OneByteReader(bytes.NewReader(stream))} {
		r := Reader{From: from, Limit: 4 * keptBuffer}
		for i, size := range sizes {
			if m, err := r.Receive(); err != nil || !bytes.Equal(m.Body(), bytes.Repeat([]byte{byte(i)}, size)) {
				t.Fatalf("message %d has %d bytes: %v", i, len(m), err)
			}
		}
		if _, err := r.Receive(); !errors.Is(err, io.EOF) || cap(r.in.buf) > keptBuffer {
			t.Errorf("at the end: %v, with a buffer of %d bytes", err, cap(r.in.buf))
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
		r := Reader{From: bytes.NewBufferString(header), Limit: 1000}
		if _, err := r.Receive(); err == nil || pgerr.From(err).Code != want {
			t.Errorf("%q gave %v", header, err)
		}
	}
}
