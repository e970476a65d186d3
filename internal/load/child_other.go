//go:build !linux

package load

import (
	"os"
	"os/exec"
)

// Only Linux ties a child to its parent, and tells its memory.

func tieToThread(*exec.Cmd) (release func()) { return func() {} }

func watchMemory(*os.Process, int64) (end func() (wasKilled bool)) {
	return func() bool { return false }
}
