package pgtest

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
)

// ErrNotInstalled reports that a program, extension or locale is missing.
var ErrNotInstalled = errors.New("not installed")

// Oracle is the major version of PostgreSQL whose answers a standalone pgknn gives.
const Oracle = 15

// Versions lists the major versions that a gateway is tested against.
var Versions = []int{13, Oracle, 18}

// optionalVersion is tested only where it is present, even in CI.
const optionalVersion = 13

// installation is one build of PostgreSQL.
type installation struct {
	major  int
	prefix string // holds bin and share
}

// installations lists those in the directories of PGKNN_TEST_POSTGRES, which is written
// like PATH, then Debian's, then the one on the PATH.
var installations = sync.OnceValue(func() (found []installation) {
	prefixes := filepath.SplitList(os.Getenv("PGKNN_TEST_POSTGRES"))
	debian, _ := filepath.Glob("/usr/lib/postgresql/*")
	prefixes = append(prefixes, debian...)
	if path, err := exec.LookPath("postgres"); err == nil {
		prefixes = append(prefixes, filepath.Dir(filepath.Dir(path)))
	}
	for _, prefix := range prefixes {
		if major, ok := majorVersion(prefix); ok {
			found = append(found, installation{major: major, prefix: prefix})
		}
	}
	return found
})

// majorVersion reads the 15 of "postgres (PostgreSQL) 15.4".
func majorVersion(prefix string) (int, bool) {
	out, err := exec.Command(filepath.Join(prefix, "bin", "postgres"), "--version").Output()
	words := strings.Fields(string(out))
	if err != nil || len(words) < 3 {
		return 0, false
	}
	digits, _, _ := strings.Cut(words[2], ".")
	major, err := strconv.Atoi(digits)
	return major, err == nil
}

func installed(major int) (installation, error) {
	for _, in := range installations() {
		if in.major == major {
			return in, nil
		}
	}
	const advice = "list its directory in PGKNN_TEST_POSTGRES"
	return installation{}, fmt.Errorf("PostgreSQL %d is %w: %s", major, ErrNotInstalled, advice)
}

// preferred returns the Oracle or, failing that, any installation.
func preferred() (installation, error) {
	in, err := installed(Oracle)
	if err != nil && len(installations()) > 0 {
		return installations()[0], nil
	}
	return in, err
}

func (in installation) program(name string) string { return filepath.Join(in.prefix, "bin", name) }

// environment tells a PROJ that came with the installation where its data is.
func (in installation) environment() []string {
	data := filepath.Join(in.prefix, "share", "proj")
	if _, err := os.Stat(data); err != nil {
		return os.Environ()
	}
	return append(os.Environ(), "PROJ_DATA="+data, "PROJ_LIB="+data, "PROJ_NETWORK=OFF")
}

// Find returns the path of a program. It prefers PostgreSQL's own directory,
// whose server programs may not be on the PATH.
func Find(program string) (string, error) {
	if in, err := preferred(); err == nil {
		if path, err := exec.LookPath(in.program(program)); err == nil {
			return path, nil
		}
	}
	path, err := exec.LookPath(program)
	if err != nil {
		return "", fmt.Errorf("%s is %w", program, ErrNotInstalled)
	}
	return path, nil
}
