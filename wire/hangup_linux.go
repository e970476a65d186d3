package wire

import "golang.org/x/sys/unix"

// hangUpEvents includes the peer's close even when unread bytes come before it.
const hangUpEvents = unix.POLLHUP | unix.POLLERR | unix.POLLRDHUP
