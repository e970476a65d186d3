package test

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"flag"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/pgtest"
)

const createPins = "CREATE TABLE pins (id int PRIMARY KEY, at point); INSERT INTO pins SELECT i, point(i, 0) FROM generate_series(1, 9) i"

// The scripts in testdata/gateway are as those in testdata/protocol, and have searches that the gateway answers.
func TestGatewayProtocol(t *testing.T) {
	datadriven.Walk(t, "testdata/gateway", func(t *testing.T, path string) {
		direct := pgtest.PostGIS(t)
		mustRun(t, pgtest.Connect(t, direct), createPins)
		runProtocolScript(t, path, direct)
		if t.Failed() || flag.Lookup("rewrite").Value.String() == "true" {
			return
		}
		g := startGateway(t, createPins, "--mirror=pins", patientBound)
		runProtocolScript(t, path, g.url)
		if g.ranHere() == 0 {
			t.Error("nothing ran in the gateway")
		}
	})
	datadriven.Walk(t, "testdata/protocol", func(t *testing.T, path string) {
		runProtocolScript(t, path, startGateway(t, createPins, "--mirror=pins").url)
	})
}

func runProgram(t *testing.T, program string, args ...string) string {
	t.Helper()
	out, err := exec.CommandContext(t.Context(), pgtest.Program(t, program), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
	return string(out)
}

func TestGatewayPassesToolsThrough(t *testing.T) {
	g := startGateway(t, createShops, "--mirror=shops", patientBound)
	runProgram(t, "pgbench", "-i", g.url)
	for _, mode := range []string{"simple", "extended", "prepared"} {
		if out := runProgram(t, "pgbench", "-n", "-c2", "-t50", "-M", mode, g.url); !strings.Contains(out, "processed: 100/100") {
			t.Error(out)
		}
	}
	sameText(t, fmt.Sprint(queryAll[struct{ Count int }](t, g.direct, "SELECT count(*) FROM pgbench_history")), "[{300}]")

	// Newer versions of pg_dump put a random key in each dump.
	key := regexp.MustCompile(`(?m)^\\(un)?restrict .*$`)
	if through, around := runProgram(t, "pg_dump", g.url), runProgram(t, "pg_dump", g.upstream); key.ReplaceAllString(through, "") != key.ReplaceAllString(around, "") {
		t.Error("the dump through the gateway differs")
	}

	conn := g.connect()
	mustRun(t, conn, "LISTEN news")
	mustRun(t, g.direct, "NOTIFY news, 'hello'")
	if n, err := conn.WaitForNotification(t.Context()); err != nil || n.Payload != "hello" {
		t.Errorf("got %v, %v", n, err)
	}
	sameText(t, runPsql(t, g.url, "DO 'BEGIN RAISE NOTICE ''hi''; END'"), "psql:<stdin>:1: NOTICE:  hi\n")

	for _, slow := range []string{"SELECT pg_sleep(100)", "SELECT count(*) FROM KNN('shops', ST_Point(1, 1)) a, shops b, shops c, shops d WHERE a.id + b.id + c.id + d.id = 0"} {
		ctx, stop := context.WithCancel(t.Context())
		canceller := make(chan struct{})
		go func() {
			defer close(canceller)
			for ; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
				_ = conn.PgConn().CancelRequest(t.Context())
			}
		}()
		sameText(t, outcome(t, conn, slow), "error 57014 I")
		stop()
		<-canceller
		mustRun(t, conn, "SET statement_timeout = 200")
		sameText(t, outcome(t, conn, slow), "error 57014 I")
		mustRun(t, conn, "RESET statement_timeout")
	}

	if err := g.server.Stop(); err != nil {
		t.Fatal(err)
	}
	eventually(t, "no slot or publication is left", func() bool {
		return queryAll[struct{ Count int }](t, g.direct, `SELECT (SELECT count(*) FROM pg_replication_slots WHERE database = current_database())
			+ (SELECT count(*) FROM pg_publication)`)[0].Count == 0
	})
}

// selfSigned returns a file with a new certificate and its key.
func selfSigned(t *testing.T) (path, contents string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	contents = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})) + string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}))
	path = filepath.Join(t.TempDir(), "server.pem")
	if err := errors.Join(certErr, keyErr, os.WriteFile(path, []byte(contents), 0o600)); err != nil {
		t.Fatal(err)
	}
	return path, contents
}

func startOwnUpstream(t *testing.T) *pgtest.Server {
	return pgtest.Private(t, "wal_level=logical")
}

// secureUpstream restarts a server with TLS and a pg_hba.conf, and returns the file of its certificate.
func secureUpstream(t *testing.T, upstream *pgtest.Server, hba string) string {
	admin := pgtest.Connect(t, upstream.URL("postgres"))
	cert, contents := selfSigned(t)
	dir := queryAll[struct{ Dir string }](t, admin, "SHOW data_directory")[0].Dir
	// The key takes over a file that has the owner and the mode that the server insists on.
	if err := errors.Join(
		os.WriteFile(filepath.Join(dir, "pg_hba.conf"), []byte(hba), 0o600),
		os.Rename(filepath.Join(dir, "pg_ident.conf"), filepath.Join(dir, "server.pem")),
		os.WriteFile(filepath.Join(dir, "pg_ident.conf"), nil, 0o644), os.WriteFile(filepath.Join(dir, "server.pem"), []byte(contents), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	for _, setting := range []string{"ssl_cert_file = 'server.pem'", "ssl_key_file = 'server.pem'", "ssl = on"} {
		mustRun(t, admin, "ALTER SYSTEM SET "+setting)
	}
	if err := upstream.Restart(t.Context()); err != nil {
		t.Fatal(err)
	}
	return cert
}

func TestGatewayRelaysLogins(t *testing.T) {
	t.Parallel()
	upstream := startOwnUpstream(t)
	admin := pgtest.Connect(t, upstream.URL("postgres"))
	mustRun(t, admin, createShops+`CREATE ROLE modern LOGIN PASSWORD 'right';
		SET password_encryption = md5; CREATE ROLE ancient LOGIN PASSWORD 'right'`)
	sharedCert := secureUpstream(t, upstream, "host all postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 md5\n")
	ownCert, _ := selfSigned(t)
	for _, c := range []struct{ upstreamTLS, cert, client string }{
		{"disable", ownCert, "sslmode=require"},
		{"require", ownCert, "sslmode=disable"},
		{"require", ownCert, "sslmode=require"},
		{"require", sharedCert, "sslmode=require&channel_binding=require"},
	} {
		t.Run(c.upstreamTLS+" "+c.client, func(t *testing.T) {
			g := gatewayTo(t, strings.Replace(upstream.URL("postgres"), "disable", c.upstreamTLS, 1), "--mirror=shops", "--tls-cert", c.cert, "--tls-key", c.cert)
			login := func(role, password string) string {
				return changeURL(t, g.url, func(u *url.URL) { u.User, u.RawQuery = url.UserPassword(role, password), c.client })
			}
			for _, role := range []string{"modern", "ancient"} {
				if role == "ancient" && c.cert == sharedCert {
					continue // MD5 has no channel binding
				}
				sameText(t, runPsql(t, login(role, "right"), "SELECT session_user", "-At"), role+"\n")
				if _, err := pgx.Connect(t.Context(), login(role, "wrong")); err == nil || !strings.Contains(err.Error(), "28P01") {
					t.Errorf("a wrong password gave %v", err)
				}
			}
		})
	}
}
