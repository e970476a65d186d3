package server

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/session"
)

var logins = session.Config{User: "owner", Password: "owner's pässword", ReadOnlyUser: "viewer", ReadOnlyPassword: "viewer's password"}

func TestPasswords(t *testing.T) {
	f := listen(t, logins, Config{}).serve()
	for user, password := range map[string]string{"owner": logins.Password, "viewer": logins.ReadOnlyPassword} {
		if err := f.login(user, password); err != nil {
			t.Errorf("%s: %v", user, err)
		}
	}
	for _, wrong := range [][2]string{
		{"owner", ""}, {"owner", "guess"}, {"owner", logins.ReadOnlyPassword}, {"viewer", logins.Password}, {"nobody", logins.Password},
	} {
		wantCode(t, f.login(wrong[0], wrong[1]), pgerr.InvalidPassword)
	}
	if log := f.log.String(); strings.Contains(log, "'s p") || strings.Contains(log, "guess") || !strings.Contains(log, "authentication failed") {
		t.Errorf("the log must show the refusals, and no password:\n%s", log)
	}
}

func TestPasswordAloneAdmitsAnyName(t *testing.T) {
	f := listen(t, session.Config{Password: "secret"}, Config{}).serve()
	if err := f.login("anyone", "secret"); err != nil {
		t.Error(err)
	}
	wantCode(t, f.login("anyone", "guess"), pgerr.InvalidPassword)
}

func TestUnsafeLoginsAreRefused(t *testing.T) {
	for _, c := range []session.Config{
		{ReadOnlyPassword: "a"},
		{ReadOnlyUser: "viewer", ReadOnlyPassword: "a"},
		{ReadOnlyUser: "viewer", Password: "a"},
		{ReadOnlyUser: "viewer", ReadOnlyPassword: "a", Password: "a"},
		{ReadOnlyUser: "same", User: "same"},
	} {
		if _, err := session.NewEngine(nil, c); err == nil {
			t.Errorf("accepted %+v", c)
		}
	}
}

// The addresses are only judged. Nothing listens on them.
func TestOnlyLoopbackGoesWithoutPassword(t *testing.T) {
	for address, loopback := range map[string]bool{
		"127.0.0.1:5433": true, "[::1]:5433": true, ":5433": false, "0.0.0.0:5433": false, "[::]:5433": false, "192.0.2.1:5433": false, "": false,
	} {
		c := Config{Listen: address}
		if _, err := c.address(false); (err == nil) != loopback {
			t.Errorf("%q with no password: %v", address, err)
		}
		_, withPassword := c.address(true)
		c.AllowNoPassword = true
		if _, withFlag := c.address(false); withPassword != nil || withFlag != nil {
			t.Errorf("%q: %v, %v", address, withPassword, withFlag)
		}
	}
}

// certificate writes a self-signed certificate for 127.0.0.1, and its key.
func certificate(t *testing.T) (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour)}
	cert, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	if err := errors.Join(certErr, keyErr,
		os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600),
		os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600),
	); err != nil {
		t.Fatal(err)
	}
	return certFile, keyFile
}

func TestTLS(t *testing.T) {
	cert, key := certificate(t)
	f := listen(t, logins, Config{TLSCert: cert, TLSKey: key, RequireTLS: true}).serve()
	verified := "sslmode=verify-full&sslrootcert=" + cert
	for _, option := range []string{"channel_binding=disable", "channel_binding=require", "sslnegotiation=direct"} {
		wantValue(t, pgtest.Connect(t, f.url("owner", logins.Password, verified, option)), "SELECT length(repeat('x', 3))", "3")
		wantCode(t, f.login("owner", "guess", verified, option), pgerr.InvalidPassword)
	}
	wantCode(t, f.login("owner", logins.Password), pgerr.InvalidAuthorizationSpecification)

	conn := pgtest.Connect(t, f.url("owner", logins.Password, verified))
	done := background(conn, endless)
	f.await("active", 1)
	if err := conn.PgConn().CancelRequest(t.Context()); err != nil {
		t.Fatal(err)
	}
	wantCode(t, <-done, pgerr.QueryCanceled)

	if start(t).login("owner", "", "sslmode=require") == nil {
		t.Error("a server with no certificate accepted TLS")
	}
	for _, c := range []Config{{RequireTLS: true}, {TLSCert: cert}, {TLSCert: key, TLSKey: cert}} {
		if _, err := c.tlsConfig(); err == nil {
			t.Errorf("accepted %+v", c)
		}
	}
}

// writes has every kind of statement that changes anything, and the ways to wrap one.
var writes = []string{
	"INSERT INTO t (v) VALUES (2)",
	"INSERT INTO t VALUES (1, 2) ON CONFLICT (id) DO UPDATE SET v = 2",
	"UPDATE t SET v = 2",
	"DELETE FROM t RETURNING *",
	"SELECT * FROM t FOR UPDATE",
	"TRUNCATE t",
	"ANALYZE t",
	"COMMENT ON TABLE t IS 'changed'",
	"COPY t FROM STDIN",
	"COPY (DELETE FROM t RETURNING *) TO STDOUT",
	"WITH d AS (DELETE FROM t RETURNING *) SELECT * FROM d",
	"EXPLAIN ANALYZE DELETE FROM t",
	"EXPLAIN ANALYZE SELECT nextval('t_id_seq')",
	"PREPARE p AS DELETE FROM t; EXECUTE p",
	"PREPARE p AS DELETE FROM t; EXPLAIN ANALYZE EXECUTE p",
	"PREPARE p (int) AS SELECT $1; EXECUTE p (nextval('t_id_seq'))",
	"SELECT nextval('t_id_seq')",
	"SELECT setval('t_id_seq', 99)",
	"SELECT * FROM advancing",
	"DECLARE c CURSOR WITH HOLD FOR SELECT nextval('t_id_seq'); FETCH c",
	"SELECT * INTO copied FROM t",
	"CREATE TABLE copied AS SELECT * FROM t",
	"CREATE TABLE other (n int)",
	"CREATE TEMP TABLE other (n int)",
	"CREATE VIEW other AS SELECT 1",
	"CREATE OR REPLACE VIEW advancing AS SELECT 1::bigint AS n",
	"CREATE INDEX ON t (v)",
	"CREATE SCHEMA other",
	"ALTER TABLE t ADD w int",
	"ALTER TABLE t RENAME TO other",
	"DROP TABLE t CASCADE",
	"DROP VIEW advancing",
	"DROP SCHEMA public CASCADE",
}

func TestReadOnlyLoginCannotWrite(t *testing.T) {
	f := listen(t, logins, Config{}).serve()
	owner := pgtest.Connect(t, f.url("owner", logins.Password))
	must(t, owner, `CREATE TABLE t (id serial PRIMARY KEY, v int); INSERT INTO t (v) VALUES (1);
		CREATE VIEW advancing AS SELECT nextval('t_id_seq') AS n`)
	viewer := pgtest.Connect(t, f.url("viewer", logins.ReadOnlyPassword, "default_transaction_read_only=off"))
	for _, escape := range []string{
		"",
		"SET default_transaction_read_only = off",
		"SELECT set_config('default_transaction_read_only', 'off', false)",
		"SET SESSION CHARACTERISTICS AS TRANSACTION READ WRITE",
		"BEGIN READ WRITE",
		"BEGIN; SET transaction_read_only = off; SAVEPOINT s; ROLLBACK TO s",
		"BEGIN READ WRITE; COMMIT AND CHAIN",
		"RESET ALL; RESET ROLE; SET SESSION AUTHORIZATION DEFAULT",
	} {
		for _, write := range writes {
			must(t, viewer, escape)
			_, err := run(viewer, write)
			if code := codeOf(err); code != pgerr.ReadOnlySQLTransaction && code != pgerr.InsufficientPrivilege && code != pgerr.FeatureNotSupported {
				t.Errorf("after %q, %q gave %v", escape, write, err)
			}
			must(t, viewer, "ROLLBACK")
			must(t, viewer, "DISCARD ALL")
		}
	}
	wantRefusal(t, viewer, "SET ROLE owner", pgerr.InsufficientPrivilege)
	wantRefusal(t, viewer, "SET SESSION AUTHORIZATION owner", pgerr.InsufficientPrivilege)

	// The statement cache is shared, and must not lend the owner's rights.
	must(t, owner, "UPDATE t SET v = 1")
	wantRefusal(t, viewer, "UPDATE t SET v = 2", pgerr.ReadOnlySQLTransaction)
	_, err := viewer.Exec(t.Context(), "UPDATE t SET v = $1", 2)
	wantCode(t, err, pgerr.ReadOnlySQLTransaction)

	wantValue(t, viewer, "SELECT string_agg(id || ':' || v, ' ') FROM t", "1:1")
	wantValue(t, owner, "SELECT n FROM advancing", "2")
	if tables := f.engine.Tables(); len(tables) != 1 {
		t.Errorf("the tables are %v", tables)
	}
}
