package proj

// #cgo linux LDFLAGS: -ldl
// #include <stdlib.h>
// #include "library.h"
import "C"

import (
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/pgknn/pgknn/internal/memory"
	"github.com/pgknn/pgknn/internal/pgerr"
)

// LibraryVariable is the environment variable that may name PROJ's file.
const LibraryVariable = "PGKNN_PROJ_LIBRARY"

const installHint = "Install PROJ 8 or later: the package libproj25 on Debian and Ubuntu, or proj elsewhere. " +
	LibraryVariable + " can name its file."

// workingMemory is set aside while PROJ loads or searches its database, as it cannot recover from a lack of memory.
const workingMemory = 32 << 20

var (
	loading sync.Mutex
	loaded  atomic.Bool
)

// load loads the library, once. A failure is not kept, so that it may be installed while the server runs.
func load() error {
	if loaded.Load() {
		return nil
	}
	loading.Lock()
	defer loading.Unlock()
	if loaded.Load() {
		return nil
	}
	guard := memory.Running()
	if err := guard.Reserve(workingMemory); err != nil {
		return err
	}
	defer guard.Release(workingMemory)
	var reason string
	for _, file := range libraryFiles() {
		name := C.CString(file)
		reason = C.GoString(C.pgknn_proj_load(name))
		C.free(unsafe.Pointer(name))
		if reason == "" {
			loaded.Store(true)
			return nil
		}
	}
	return pgerr.New(pgerr.FeatureNotSupported, "this transformation needs the library PROJ, which is not installed").
		WithDetail("%s.", reason).WithHint(installHint)
}

func libraryFiles() []string {
	if file := os.Getenv(LibraryVariable); file != "" {
		return []string{file}
	}
	if runtime.GOOS == "darwin" {
		return []string{"libproj.dylib"}
	}
	return []string{"libproj.so.25", "libproj.so.22", "libproj.so"}
}

// Version returns that of the library, such as "9.1.1". It fails if there is none.
func Version() (string, error) {
	if err := load(); err != nil {
		return "", err
	}
	return version(), nil
}

// PROJ keeps the text in one static buffer.
var version = sync.OnceValue(func() string { return C.GoString(C.pgknn_proj_release()) })
