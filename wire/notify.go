package wire

import "encoding/binary"

// BeginNotification begins a NotificationResponse. The caller appends its payload,
// and calls EndNotification with the length that buf has now.
func BeginNotification(buf []byte, processID uint32, channel string) []byte {
	return appendCString(binary.BigEndian.AppendUint32(appendHeader(buf, 'A'), processID), channel)
}

// EndNotification completes the one that starts at buf[start].
func EndNotification(buf []byte, start int) []byte { return SetLength(append(buf, 0), start) }

// Flush sends what the session has written.
func (c *Conn) Flush() error { return c.flush() }

// Notify sends whole messages at once, between any two of the session's. It waits while
// the client does not read, until the connection ends. Any goroutine may call it.
func (c *Conn) Notify(messages []byte) error {
	_, err := c.stream.Write(messages)
	return err
}
