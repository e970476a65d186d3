package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
)

// pgBouncerConfig gives each client a server connection of its own, as the gateway does.
const pgBouncerConfig = `[databases]
postgres = host=127.0.0.1 port=%d user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
pool_mode = session
default_pool_size = 100
log_connections = 0
log_disconnections = 0
`

// startPgBouncer puts one before a server, until the end of the run.
func (b *bench) startPgBouncer(server *database) (rival, error) {
	path, err := pgtest.Find("pgbouncer")
	if err != nil {
		path = "/usr/sbin/pgbouncer" // Debian's, which is only on root's PATH
	}
	port, err := pgtest.FreePort()
	if err != nil {
		return rival{}, err
	}
	config := fmt.Sprintf(pgBouncerConfig, server.Config().Port, port)
	if os.Geteuid() == 0 {
		config += "user = nobody\n" // it refuses to run as root
	}
	file := filepath.Join(b.dir, "pgbouncer.ini")
	if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
		return rival{}, err
	}
	var output bytes.Buffer
	cmd := exec.Command(path, file)
	cmd.Stderr = &output
	if err := cmd.Start(); err != nil {
		return rival{}, err
	}
	stop := func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	url := fmt.Sprintf("postgres://postgres@127.0.0.1:%d/postgres?sslmode=disable", port)
	for start := time.Now(); ; time.Sleep(20 * time.Millisecond) {
		conn, err := pgconn.Connect(b.ctx, url)
		if err == nil {
			b.closers = append(b.closers, stop)
			return rival{&database{name: "PgBouncer", url: url}, cmd.Process.Pid}, conn.Close(b.ctx)
		}
		if time.Since(start) > 10*time.Second {
			stop()
			return rival{}, fmt.Errorf("%w\n%s", err, &output)
		}
	}
}
