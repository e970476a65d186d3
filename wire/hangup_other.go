//go:build !unix

package wire

import "net"

// hungUp cannot tell here, so a lost client is noticed at the next write.
func hungUp(net.Conn) bool { return false }
