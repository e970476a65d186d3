package load

import (
	"os"
	"sync"
)

// scratch lists the temporary folders in use. Other temporary files have no name, and vanish with the process.
var scratch = struct {
	sync.Mutex
	folders map[string]bool
}{folders: map[string]bool{}}

func makeScratchFolder() (string, error) {
	scratch.Lock()
	defer scratch.Unlock()
	folder, err := os.MkdirTemp("", "pgknn")
	if err == nil {
		scratch.folders[folder] = true
	}
	return folder, err
}

func removeScratchFolder(folder string) {
	scratch.Lock()
	defer scratch.Unlock()
	_ = os.RemoveAll(folder)
	delete(scratch.folders, folder)
}

// Abandon removes the temporary files of every load. The caller must then end the process:
// a load that has lost its files waits for that, so that it does not report their loss.
func Abandon() {
	scratch.Lock()
	for folder := range scratch.folders {
		_ = os.RemoveAll(folder)
	}
}
