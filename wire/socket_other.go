//go:build !linux || race

package wire

import "net"

// Quick returns conn. The race detector must see a socket's calls to know what they order.
func Quick(conn net.Conn) net.Conn { return conn }
