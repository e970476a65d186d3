//go:build unix

// Package cputime reads a clock that other programs on the machine disturb less
// than the one on the wall.
package cputime

import (
	"syscall"
	"time"
)

// Used returns the processor time of every thread of this process so far.
func Used() time.Duration {
	var usage syscall.Rusage
	// It fails only for a bad argument.
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
