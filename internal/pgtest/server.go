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
	"strconv"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// Server is a running PostgreSQL that trusts the user "postgres".
type Server struct {
	Port  int
	Major int // PostgreSQL's major version

	installation installation
	dir          string
	settings     []string
	cmd          *exec.Cmd
	databases    atomic.Int32
}

// Prefix returns the directory of the server's installation, which holds bin and share.
func (s *Server) Prefix() string { return s.installation.prefix }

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
func Start(ctx context.Context, settings ...string) (*Server, error) {
	in, err := preferred()
	if err != nil {
		return nil, err
	}
	return start(ctx, in, settings, initdb)
}

// StartVersion is Start for one major version.
func StartVersion(ctx context.Context, major int, settings ...string) (*Server, error) {
	in, err := installed(major)
	if err != nil {
		return nil, err
	}
	return start(ctx, in, settings, initdb)
}

func initdb(s *Server) error {
	return s.run("initdb", "-D", s.dir, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C.UTF-8", "--no-sync")
}

// start runs a server on a new directory, which fill makes a cluster of.
func start(ctx context.Context, in installation, settings []string, fill func(*Server) error) (_ *Server, err error) {
	s := &Server{Major: in.major, installation: in, settings: settings}
	if s.dir, err = os.MkdirTemp("", "pgtest"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			s.Stop()
		}
	}()
	if err := fill(s); err != nil {
		return nil, err
	}
	// The port is chosen late, as another process may take it until the server has.
	if s.Port, err = FreePort(); err != nil {
		return nil, err
	}
	if err := s.launch(); err != nil {
		return nil, err
	}
	return s, s.awaitPostGIS(ctx)
}

// run runs one of PostgreSQL's programs to its end.
func (s *Server) run(program string, args ...string) error {
	cmd, err := s.command(program, args...)
	if err != nil {
		return err
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, out)
	}
	return nil
}

func (s *Server) launch() error {
	args := []string{"-D", s.dir, "-h", "127.0.0.1", "-p", strconv.Itoa(s.Port), "-k", "", "-c", "timezone=UTC"}
	for _, setting := range s.settings {
		args = append(args, "-c", setting)
	}
	postgres, err := s.command("postgres", args...)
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
	s.Halt()
	if err := s.launch(); err != nil {
		return err
	}
	return s.awaitPostGIS(ctx)
}

// command prepares one of PostgreSQL's programs. They refuse to run as root, so
// root hands the directory and the process to "nobody".
func (s *Server) command(program string, args ...string) (*exec.Cmd, error) {
	cmd := exec.Command(s.installation.program(program), args...)
	cmd.Env = s.installation.environment()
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
	var created bool
	err = conn.QueryRow(ctx, "SELECT installed_version IS NOT NULL FROM pg_available_extensions WHERE name = 'postgis'").
		Scan(&created)
	if errors.Is(err, pgx.ErrNoRows) {
		return fmt.Errorf("PostGIS is %w", ErrNotInstalled)
	}
	if err != nil || created {
		return err
	}
	_, err = conn.Exec(ctx, "CREATE EXTENSION postgis")
	return err
}

// URL returns the address of a database. The database "postgres" has PostGIS.
func (s *Server) URL(database string) string {
	return fmt.Sprintf("postgres://postgres@127.0.0.1:%d/%s?sslmode=disable", s.Port, database)
}

// Stop ends the server at once and removes its files.
func (s *Server) Stop() {
	s.Halt()
	_ = os.RemoveAll(s.dir)
}

// Halt stops the server as a crash would, until Restart.
func (s *Server) Halt() {
	if s.cmd != nil {
		_ = s.cmd.Process.Signal(syscall.SIGQUIT)
		_ = s.cmd.Wait()
	}
}

// Pid returns the id of the postmaster.
func (s *Server) Pid() int { return s.cmd.Process.Pid }

// Program returns the path of a program that came with the server, such as its psql.
func (s *Server) Program(name string) string { return s.installation.program(name) }
