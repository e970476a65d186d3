package load

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"syscall"
	"time"
)

// tieToThread makes the command's process die with pgknn, however that ends, and not of the
// terminal's Ctrl-C, which would look like a fault of the file. Linux ties it to the thread
// that starts it, so the calling goroutine keeps that thread until it calls release.
func tieToThread(cmd *exec.Cmd) (release func()) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	runtime.LockOSThread()
	return runtime.UnlockOSThread
}

// watchMemory kills a process that has more than limit bytes resident, until end is called.
// A limit on allocation would not do: GDAL's libraries take a failed one for a damaged file, or try again for ever.
func watchMemory(process *os.Process, limit int64) (end func() (wasKilled bool)) {
	const interval = 10 * time.Millisecond
	ended, killed := make(chan struct{}), make(chan bool)
	go func() {
		for residentBytes(process.Pid) <= limit {
			select {
			case <-ended:
				killed <- false
				return
			case <-time.After(interval):
			}
		}
		killed <- process.Kill() == nil
	}()
	return func() bool {
		close(ended)
		return <-killed
	}
}

// residentBytes returns 0 for a process that has ended.
func residentBytes(pid int) int64 {
	text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	var mapped, resident int64
	_, _ = fmt.Sscan(string(text), &mapped, &resident)
	return resident * int64(os.Getpagesize())
}
