package memory

/*
#define _GNU_SOURCE
#include <pthread.h>
#include <sys/resource.h>

// A thread's whole stack counts towards ulimit -d, and is usually 8 MB. The deepest
// statement that the parser is given needs under 2 MB. This runs before Go starts a thread.
__attribute__((constructor)) static void shrink_stacks(void) {
	struct rlimit limit;
	pthread_attr_t attr;
	if (getrlimit(RLIMIT_DATA, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY || pthread_attr_init(&attr) != 0) {
		return;
	}
	pthread_attr_setstacksize(&attr, 4 << 20);
	pthread_setattr_default_np(&attr);
	pthread_attr_destroy(&attr);
}
*/
import "C"

import (
	"fmt"
	"os"
	"sync"
	"syscall"
)

// dataLimit returns what ulimit -d had set when it was first called.
var dataLimit = sync.OnceValues(func() (uint64, error) {
	var limit syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_DATA, &limit)
	return limit.Cur, err
})

// mappedData returns the bytes that count towards dataLimit, or 0 if Linux does not tell.
func mappedData() int64 {
	text, _ := os.ReadFile("/proc/self/statm")
	var other, pages int64
	_, _ = fmt.Sscan(string(text), &other, &other, &other, &other, &other, &pages)
	return pages * int64(os.Getpagesize())
}
