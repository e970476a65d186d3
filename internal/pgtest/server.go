// Package pgtest starts throwaway PostgreSQL servers with PostGIS on loopback,
// for tests and benchmarks.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// ErrNotInstalled reports that a program or extension is missing.
var ErrNotInstalled = errors.New("not installed")

// Server is a running PostgreSQL that trusts the user "postgres".
type Server struct {
	Port int

	dir       string
	args      []string
	cmd       *exec.Cmd
	databases atomic.Int32
}

// Find returns the path of a program. It prefers Debian's PostgreSQL directory,
// whose server programs are not on the PATH.
func Find(program string) (string, error) {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + program); len(found) > 0 {
		return found[len(found)-1], nil
	}
	path, err := exec.LookPath(program)
	if err != nil {
		return "", fmt.Errorf("%s is %w", program, ErrNotInstalled)
	}
	return path, nil
}

// FreePort returns a loopback port that nothing listens on.
func FreePort() (int, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port, nil
}

// Start makes a cluster in a temporary directory and runs it with the given
// "name=value" settings. The caller must call Stop.
func Start(ctx context.Context, settings ...string) (_ *Server, err error) {
	s := &Server{}
	if s.dir, err = os.MkdirTemp("", "pgtest"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.Stop()
		}
	}()
	initdb, err := s.command("initdb", "-D", s.dir, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8", "--no-sync")
	if err != nil {
		return nil, err
	}
	if out, err := initdb.CombinedOutput(); err != nil {
		return nil, fmt.Errorf("initdb: %w\n%s", err, out)
	}
	// The port is chosen late, as another process may take it until the server has.
	if s.Port, err = FreePort(); err != nil {
		return nil, err
	}
	s.args = []string{"-D", s.dir, "-h", "127.0.0.1", "-p", strconv.Itoa(s.Port), "-k", "", "-c", "timezone=UTC"}
	for _, setting := range settings {
		s.args = append(s.args, "-c", setting)
	}
	if err := s.launch(); err != nil {
		return nil, err
	}
	return s, s.awaitPostGIS(ctx)
}

func (s *Server) launch() error {
	postgres, err := s.command("postgres", s.args...)
	if err != nil {
		return err
	}
	if err := postgres.Start(); err != nil {
		return err
	}
	s.cmd = postgres
	return nil
}

// Restart stops the server as a crash would, and starts it again on the same port.
func (s *Server) Restart(ctx context.Context) error {
	s.halt()
	if err := s.launch(); err != nil {
		return err
	}
	return s.awaitPostGIS(ctx)
}

// command prepares one of PostgreSQL's programs. They refuse to run as root, so
// root hands the directory and the process to "nobody".
func (s *Server) command(program string, args ...string) (*exec.Cmd, error) {
	path, err := Find(program)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(path, args...)
	cmd.Dir = s.dir
	if os.Geteuid() != 0 {
		return cmd, nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, _ := strconv.Atoi(nobody.Uid)
	gid, _ := strconv.Atoi(nobody.Gid)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	return cmd, os.Chown(s.dir, uid, gid)
}

func (s *Server) awaitPostGIS(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, s.URL("postgres"))
	for err != nil && ctx.Err() == nil {
		time.Sleep(20 * time.Millisecond)
		conn, err = pgx.Connect(ctx, s.URL("postgres"))
	}
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	var found bool
	if err := conn.QueryRow(ctx, "SELECT count(*) > 0 FROM pg_available_extensions WHERE name = 'postgis'").Scan(&found); err != nil {
		return err
	}
	if !found {
		return fmt.Errorf("PostGIS is %w", ErrNotInstalled)
	}
	_, err = conn.Exec(ctx, "CREATE EXTENSION IF NOT EXISTS postgis")
	return err
}

// URL returns the address of a database. The database "postgres" has PostGIS.
func (s *Server) URL(database string) string {
	return fmt.Sprintf("postgres://postgres@127.0.0.1:%d/%s?sslmode=disable", s.Port, database)
}

// newDatabase copies the database "postgres", to which nobody may be connected,
// and returns the copy's URL.
func (s *Server) newDatabase(ctx context.Context) (string, error) {
	conn, err := pgx.Connect(ctx, s.URL("template1"))
	if err != nil {
		return "", err
	}
	defer conn.Close(ctx)
	name := fmt.Sprintf("db%d", s.databases.Add(1))
	_, err = conn.Exec(ctx, "CREATE DATABASE "+name+" TEMPLATE postgres")
	return s.URL(name), err
}

// Stop ends the server at once and removes its files.
func (s *Server) Stop() {
	s.halt()
	_ = os.RemoveAll(s.dir)
}

func (s *Server) halt() {
	if s.cmd != nil {
		_ = s.cmd.Process.Signal(syscall.SIGQUIT)
		_ = s.cmd.Wait()
	}
}
