package wire

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"
)

func quickPair(t *testing.T) (a, b net.Conn) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if a, err = new(net.Dialer).DialContext(t.Context(), "tcp", listener.Addr().String()); err == nil {
		b, err = listener.Accept()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _, _ = a.Close(), b.Close() })
	return Quick(a), Quick(b)
}

// overBuffers is more than a pair of sockets holds.
const overBuffers = 32 << 20

func TestQuickCarriesEveryByte(t *testing.T) {
	a, b := quickPair(t)
	sent := make([]byte, overBuffers)
	_, _ = rand.NewChaCha8([32]byte{}).Read(sent)
	go func() {
		_, _ = a.Write(sent)
		_ = a.Close()
	}()
	if got, err := io.ReadAll(b); err != nil || !bytes.Equal(got, sent) {
		t.Errorf("read %d bytes (%v), which are not the %d sent", len(got), err, len(sent))
	}
}

func TestQuickKeepsDeadlines(t *testing.T) {
	a, _ := quickPair(t)
	_ = a.SetDeadline(time.Now().Add(20 * time.Millisecond))
	if n, err := a.Write(make([]byte, overBuffers)); n == overBuffers || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a write that nobody reads gave %d, %v", n, err)
	}
	_ = a.SetDeadline(time.Now().Add(20 * time.Millisecond))
	if n, err := a.Read(make([]byte, 1)); n != 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("a read with nothing sent gave %d, %v", n, err)
	}
}
