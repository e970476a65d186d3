//go:build unix

package wire

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// hungUp reports whether the peer has closed the socket. It reads nothing.
func hungUp(socket net.Conn) (closed bool) {
	sc, ok := socket.(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := sc.SyscallConn()
	if err != nil {
		return false
	}
	_ = raw.Control(func(fd uintptr) {
		fds := []unix.PollFd{{Fd: int32(fd), Events: hangUpEvents}}
		_, err := unix.Poll(fds, 0)
		closed = err == nil && fds[0].Revents&hangUpEvents != 0
	})
	return closed
}
