package main

import (
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/pgknn/pgknn/internal/load"
)

// abandonLoadOnSignal has Ctrl-C and its kin remove the temporary files before they end the process.
// A table is loaded in one transaction, so nothing else needs undoing.
func abandonLoadOnSignal() (stop func()) {
	signals, done := make(chan os.Signal, 1), make(chan struct{})
	for _, s := range []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGHUP} {
		if !signal.Ignored(s) { // as under nohup
			signal.Notify(signals, s)
		}
	}
	go func() {
		received, ok := <-signals
		if !ok {
			close(done)
			return
		}
		load.Abandon()
		fmt.Fprintln(os.Stderr, "pgknn: the load was interrupted")
		// The parent is to see that the signal ended the process.
		signal.Reset(received)
		self, _ := os.FindProcess(os.Getpid())
		_ = self.Signal(received)
	}()
	return func() {
		signal.Stop(signals)
		close(signals)
		<-done
	}
}
