// Package watches tests pgknn.watch from end to end, standalone and through a gateway.
package watches

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgerr"
	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// patience bounds the wait for a notification that must come.
const patience = 60 * time.Second

// rig is a server to watch, and a connection that changes its tables. Behind a gateway, that one goes around it.
type rig struct {
	*testing.T
	url     string
	writer  *pgx.Conn
	gateway bool
}

func standalone(t *testing.T, schema string) *rig {
	address := servertest.Start(t).URL()
	r := &rig{T: t, url: address, writer: pgtest.Connect(t, address)}
	r.write(schema)
	return r
}

// behindGateway returns once the gateway has loaded the tables, which have commas between them.
func behindGateway(t *testing.T, schema, tables string, flags ...string) *rig {
	upstream := pgtest.PostGIS(t)
	r := &rig{T: t, writer: pgtest.Connect(t, upstream), gateway: true}
	r.write(schema)
	server := servertest.Start(t, append(flags, "--upstream", upstream, "--mirror", tables)...)
	r.url = changeURL(t, upstream, func(u *url.URL) { u.Host = server.Addr() })
	monitor := r.connect()
	eventually(t, "the mirror streams", func() bool {
		return monitor.number("SELECT count(*) FROM pgknn.mirrors WHERE state = 'streaming'") == int64(strings.Count(tables, ",")+1)
	})
	return r
}

func eitherWay(t *testing.T, schema, tables string, test func(*rig)) {
	t.Run("standalone", func(t *testing.T) { test(standalone(t, schema)) })
	t.Run("gateway", func(t *testing.T) { test(behindGateway(t, schema, tables)) })
}

// run runs a subtest on the same server.
func (r *rig) run(name string, test func(*rig)) {
	r.Run(name, func(t *testing.T) { test(&rig{t, r.url, r.writer, r.gateway}) })
}

func (r *rig) write(script string) {
	r.Helper()
	if _, err := r.writer.Exec(r.Context(), script); err != nil {
		r.Fatalf("%s: %v", script, err)
	}
}

func changeURL(t *testing.T, address string, change func(*url.URL)) string {
	u, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	change(u)
	return u.String()
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never: %s", what)
		}
	}
}

// notification is a payload.
type notification struct {
	Watch, Sequence int64
	Added, Removed  []json.RawMessage
	Error           string
	Code            pgerr.Code
}

// replica is a watch's rows, as its notifications have left them.
type replica struct {
	rows     []string // sorted
	sequence int64
	ended    pgerr.Code
	message  string
	// states has the rows after each notification.
	states []string
}

// canonical returns a row with its keys in order, and no spaces.
func canonical(t *testing.T, row []byte) string {
	var fields map[string]any
	if err := json.Unmarshal(row, &fields); err != nil {
		t.Fatalf("%s: %v", row, err)
	}
	text, _ := json.Marshal(fields)
	return string(text)
}

func (p *replica) String() string { return strings.Join(p.rows, " ") }

func (p *replica) apply(t *testing.T, n notification) {
	p.sequence++
	if n.Sequence != p.sequence || p.ended != "" {
		t.Fatalf("notification %d of watch %d has the sequence %d, and follows the error %q", p.sequence, n.Watch, n.Sequence, p.ended)
	}
	if n.Sequence > 1 && n.Error == "" && len(n.Added)+len(n.Removed) == 0 {
		t.Fatalf("a notification of watch %d changes nothing", n.Watch)
	}
	for _, row := range n.Removed {
		at, found := slices.BinarySearch(p.rows, canonical(t, row))
		if !found {
			t.Fatalf("watch %d removes %s, which it has not added", n.Watch, row)
		}
		p.rows = slices.Delete(p.rows, at, at+1)
	}
	for _, row := range n.Added {
		p.rows = append(p.rows, canonical(t, row))
	}
	slices.Sort(p.rows)
	p.ended, p.message, p.states = n.Code, n.Error, append(p.states, p.String())
}

// client is a session that applies the notifications that it reads.
type client struct {
	*testing.T
	conn     *pgx.Conn
	replicas map[int64]*replica
}

func (r *rig) connect() *client { return r.connectAs("postgres") }

func (r *rig) connectAs(role string) *client {
	c := &client{T: r.T, replicas: map[int64]*replica{}}
	config, err := pgx.ParseConfig(r.url)
	if err != nil {
		r.Fatal(err)
	}
	config.User = role
	config.OnNotification = func(_ *pgconn.PgConn, message *pgconn.Notification) {
		var n notification
		if err := json.Unmarshal([]byte(message.Payload), &n); err != nil || message.Channel != "near" {
			r.Fatalf("%s on the channel %s: %v", message.Payload, message.Channel, err)
		}
		c.replica(n.Watch).apply(r.T, n)
	}
	if c.conn, err = pgx.ConnectConfig(r.Context(), config); err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = c.conn.Close(context.Background()) })
	return c
}

func (c *client) replica(watch int64) *replica {
	if c.replicas[watch] == nil {
		c.replicas[watch] = &replica{}
	}
	return c.replicas[watch]
}

func (c *client) exec(script string) {
	c.Helper()
	c.wantState(pgerr.SuccessfulCompletion, script)
}

func (c *client) wantState(want pgerr.Code, script string, args ...any) {
	c.Helper()
	got := pgerr.SuccessfulCompletion
	_, err := c.conn.Exec(c.Context(), script, args...)
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		got = pgerr.Code(e.Code)
	} else if err != nil {
		c.Fatalf("%s: %v", script, err)
	}
	if got != want {
		c.Errorf("%s %v: got the error %v, want SQLSTATE %s", script, args, err, want)
	}
}

func (c *client) number(query string, args ...any) (n int64) {
	c.Helper()
	if err := c.conn.QueryRow(c.Context(), query, args...).Scan(&n); err != nil {
		c.Fatalf("%s %v: %v", query, args, err)
	}
	return n
}

func (c *client) watch(query string) int64 {
	c.Helper()
	return c.number("SELECT pgknn.watch('near', $1)", query)
}

// await reads, and sends nothing, until a watch is as wanted.
func (c *client) await(watch int64, want string, holds func(*replica) bool) *replica {
	c.Helper()
	ctx, cancel := context.WithTimeout(c.Context(), patience)
	defer cancel()
	p := c.replica(watch)
	for p.sequence == 0 || !holds(p) {
		if p.ended != "" {
			c.Fatalf("watch %d has ended with %s: %s\nwant %.500s", watch, p.ended, p.message, want)
		}
		if err := c.conn.PgConn().WaitForNotification(ctx); err != nil {
			c.Fatalf("watch %d: %v\n got %.500s\nwant %.500s", watch, err, p, want)
		}
	}
	return p
}

func (c *client) wantRows(watch int64, rows string) *replica {
	c.Helper()
	return c.await(watch, rows, func(p *replica) bool { return p.ended == "" && p.String() == rows })
}

func (c *client) wantEnd(watch int64, code pgerr.Code) *replica {
	c.Helper()
	return c.await(watch, "the error "+string(code), func(p *replica) bool { return p.ended == code })
}

// ids is the rows that have only those values of id.
func ids(values ...string) string {
	return `{"id":` + strings.Join(values, `} {"id":`) + "}"
}

// couriers stand in a row, each at x = id.
const (
	couriers = `CREATE TABLE couriers (id int PRIMARY KEY, free boolean NOT NULL DEFAULT true, geom geometry(Point));
		INSERT INTO couriers SELECT i, true, ST_Point(i, 0) FROM generate_series(1, 9) i;`
	nearestTwo = "SELECT id FROM KNN('couriers', ST_Point(0, 0)) WHERE free ORDER BY distance LIMIT 2"
)
