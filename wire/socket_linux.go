//go:build !race

package wire

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"
)

// Quick returns a connection that reads and writes a TCP socket without telling
// Go's scheduler, as those calls never block. Told, it wakes its monitor thread, and
// hands the processor to another thread whenever the woken peer runs first.
func Quick(conn net.Conn) net.Conn {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	c := &quickConn{TCPConn: tcp, raw: raw}
	c.in.step, c.out.step = c.in.read, c.out.write
	return c
}

type quickConn struct {
	*net.TCPConn
	raw     syscall.RawConn
	in, out transfer
}

// transfer is the state of one Read or Write, kept so that neither allocates.
type transfer struct {
	mu    sync.Mutex // is held throughout
	buf   []byte
	done  int
	errno syscall.Errno
	// step does what it can now, and reports false if it must wait for the socket.
	step func(fd uintptr) bool
}

func (t *transfer) call(trap, fd uintptr) {
	for t.errno = syscall.EINTR; t.errno == syscall.EINTR; {
		var n uintptr
		if n, _, t.errno = syscall.RawSyscall(trap, fd, uintptr(unsafe.Pointer(&t.buf[t.done])), uintptr(len(t.buf)-t.done)); t.errno == 0 {
			t.done += int(n)
		}
	}
}

func (t *transfer) read(fd uintptr) bool {
	t.call(syscall.SYS_READ, fd)
	return t.errno != syscall.EAGAIN
}

func (t *transfer) write(fd uintptr) bool {
	for t.errno = 0; t.errno == 0 && t.done < len(t.buf); {
		t.call(syscall.SYS_WRITE, fd)
	}
	return t.errno != syscall.EAGAIN
}

// end returns the outcome, given the error of waiting.
func (t *transfer) end(call string, err error) (int, error) {
	t.buf = nil
	if err == nil && t.errno != 0 {
		err = os.NewSyscallError(call, t.errno)
	}
	return t.done, err
}

func (c *quickConn) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	c.in.mu.Lock()
	defer c.in.mu.Unlock()
	c.in.buf, c.in.done = p, 0
	n, err := c.in.end("read", c.raw.Read(c.in.step))
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (c *quickConn) Write(p []byte) (int, error) {
	c.out.mu.Lock()
	defer c.out.mu.Unlock()
	c.out.buf, c.out.done = p, 0
	return c.out.end("write", c.raw.Write(c.out.step))
}
