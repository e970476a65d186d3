package pgtest

import (
	"context"
	"slices"
	"strconv"
	"testing"
)

// Standby starts a streaming standby of s that lasts until the test ends. It has the settings
// of s, then the given ones. Its name in synchronous_standby_names is its cluster_name, "standby".
func (s *Server) Standby(t testing.TB, settings ...string) *Server {
	t.Helper()
	settings = slices.Concat(s.settings, []string{"cluster_name=standby"}, settings)
	standby, err := start(t.Context(), s.installation, settings, func(copied *Server) error {
		return copied.run("pg_basebackup", "-D", copied.dir, "-h", "127.0.0.1", "-p", strconv.Itoa(s.Port),
			"-U", "postgres", "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	})
	mustHaveStarted(t, err)
	t.Cleanup(standby.Stop)
	return standby
}

// Promote makes a standby take writes. Its old primary stays up.
func (s *Server) Promote(t testing.TB) {
	t.Helper()
	conn := Connect(t, s.URL("template1"))
	defer conn.Close(context.Background())
	var promoted bool
	err := conn.QueryRow(t.Context(), "SELECT pg_promote()").Scan(&promoted)
	if err != nil || !promoted {
		t.Fatalf("the standby was not promoted: %v", err)
	}
}
