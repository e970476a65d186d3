// Package servertest builds the pgknn binary and runs it on loopback, for
// end-to-end tests and benchmarks.
package servertest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

const (
	mainPackage = "github.com/pgknn/pgknn/cmd/pgknn"
	// patience bounds the wait for a server to start or to stop.
	patience = 2 * time.Minute
)

// Build compiles pgknn into dir, with any further flags for go build, and
// returns its path. The working directory must be inside the module.
func Build(ctx context.Context, dir string, flags ...string) (string, error) {
	path := filepath.Join(dir, "pgknn")
	args := slices.Concat([]string{"build", "-o", path}, flags, []string{mainPackage})
	if out, err := exec.CommandContext(ctx, "go", args...).CombinedOutput(); err != nil {
		return "", fmt.Errorf("go build: %w\n%s", err, out)
	}
	return path, nil
}

// Options say how to run pgknn.
type Options struct {
	Args []string // after "serve"
	Env  []string // "NAME=value"; no PGKNN_* variable is inherited
	// Dir is the working directory, where the server then keeps its tables by
	// default. With neither Dir nor --data, it runs with --memory.
	Dir string
	// MaxMegabytes, if not 0, is the most memory that the system gives the process.
	MaxMegabytes int
}

func (o Options) namesDirectory() bool {
	return o.Dir != "" || slices.ContainsFunc(slices.Concat(o.Args, o.Env), func(word string) bool {
		name, _, _ := strings.Cut(word, "=")
		return name == "--data" || name == "PGKNN_DATA"
	})
}

// Server is a "pgknn serve" process. Its methods are not for concurrent use.
type Server struct {
	Port int

	binary  string
	options Options
	cmd     *exec.Cmd
	output  *output
	exited  chan struct{} // closed once the process has ended and exitErr is set
	exitErr error
}

// Launch runs a binary on a free loopback port, and returns once it accepts
// connections. The caller must call Stop or Kill.
func Launch(binary string, options Options) (*Server, error) {
	s := &Server{binary: binary, options: options}
	if err := s.Restart(); err != nil {
		return nil, err
	}
	return s, nil
}

// Restart runs the server again with the same options and port. If it is still
// running, it is stopped first.
func (s *Server) Restart() error {
	if s.running() {
		if err := s.Stop(); err != nil {
			return err
		}
	}
	s.output = &output{port: make(chan int, 1)}
	words := append([]string{s.binary, "serve", "--listen", s.Addr()}, s.options.Args...)
	if s.options.MaxMegabytes > 0 {
		words = Capped(s.options.MaxMegabytes, words...)
	}
	s.cmd = exec.Command(words[0], words[1:]...)
	s.cmd.Env, s.cmd.Dir = environment(s.options.Env), s.options.Dir
	if !s.options.namesDirectory() {
		s.cmd.Env = append(s.cmd.Env, "PGKNN_MEMORY=true")
	}
	s.cmd.Stdout, s.cmd.Stderr = s.output, s.output
	if err := s.cmd.Start(); err != nil {
		return err
	}
	s.exited = make(chan struct{})
	go func() {
		s.exitErr = s.cmd.Wait()
		close(s.exited)
	}()
	select {
	case s.Port = <-s.output.port:
		return nil
	case <-s.exited:
		return fmt.Errorf("pgknn ended before it listened (%v):\n%s", s.cmd.ProcessState, s.Output())
	case <-time.After(patience):
		s.Kill()
		return fmt.Errorf("pgknn did not listen within %v:\n%s", patience, s.Output())
	}
}

// Capped returns a command line that runs another in the same process, with a limit on its memory.
func Capped(megabytes int, words ...string) []string {
	return append([]string{"sh", "-c", fmt.Sprintf(`ulimit -d %d; exec "$@"`, megabytes<<10), "sh"}, words...)
}

func environment(extra []string) []string {
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PGKNN_") })
	return append(inherited, extra...)
}

func (s *Server) running() bool {
	select {
	case <-s.exited:
		return false
	default:
		return s.exited != nil
	}
}

// Stop sends SIGTERM and waits. It reports an exit that was not clean, also one
// that happened earlier.
func (s *Server) Stop() error {
	_ = s.cmd.Process.Signal(syscall.SIGTERM)
	select {
	case <-s.exited:
	case <-time.After(patience):
		s.Kill()
		return errors.New("pgknn ignored SIGTERM")
	}
	if s.exitErr != nil {
		return fmt.Errorf("pgknn: %w\n%s", s.exitErr, s.Output())
	}
	return nil
}

// Kill ends the server with SIGKILL, as a crash would, and waits.
func (s *Server) Kill() {
	if s.running() {
		_ = s.cmd.Process.Kill()
		<-s.exited
		s.exitErr = nil
	}
}

// Addr returns the server's host and port.
func (s *Server) Addr() string { return "127.0.0.1:" + strconv.Itoa(s.Port) }

// URL returns an address for the user and database "postgres", with no TLS.
func (s *Server) URL() string { return "postgres://postgres@" + s.Addr() + "/postgres?sslmode=disable" }

// Pid returns the id of the process.
func (s *Server) Pid() int { return s.cmd.Process.Pid }

// Output returns what the process has printed so far, on both streams.
func (s *Server) Output() string {
	s.output.mu.Lock()
	defer s.output.mu.Unlock()
	return s.output.text.String()
}

var residentLine = regexp.MustCompile(`VmRSS:\s*(\d+) kB`)

// Resident returns the resident size of the process in bytes. It needs Linux's /proc.
func (s *Server) Resident() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Pid()))
	if err != nil {
		return 0, err
	}
	m := residentLine.FindSubmatch(status)
	if m == nil {
		return 0, errors.New("the process has no resident size")
	}
	kB, err := strconv.ParseInt(string(m[1]), 10, 64)
	return kB << 10, err
}

// output collects what a server prints, and sends the port in its banner once.
type output struct {
	port chan int

	mu        sync.Mutex // guards text and announced
	text      bytes.Buffer
	announced bool
}

var listeningLine = regexp.MustCompile(`listening on \S+:(\d+)\s`)

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.text.Write(p)
	if o.announced {
		return len(p), nil
	}
	if m := listeningLine.FindSubmatch(o.text.Bytes()); m != nil {
		port, _ := strconv.Atoi(string(m[1]))
		o.port <- port
		o.announced = true
	}
	return len(p), nil
}
