package server

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

const nearestTen = "SELECT id, distance FROM KNN('p', ST_Point(%s, %s), 10)"

// A workload gives the messages of one round trip for a position.
type workload struct {
	name     string
	allocs   float64 // the most that the server may make
	messages func(x, y string) []pgproto3.FrontendMessage
}

func execution(statement string, params ...string) []pgproto3.FrontendMessage {
	bind := &pgproto3.Bind{PreparedStatement: statement}
	for _, p := range params {
		bind.Parameters = append(bind.Parameters, []byte(p))
	}
	return []pgproto3.FrontendMessage{bind, &pgproto3.Describe{ObjectType: 'P'}, &pgproto3.Execute{}, &pgproto3.Sync{}}
}

var workloads = []workload{
	{"one", 0, func(_, _ string) []pgproto3.FrontendMessage { return execution("one") }},
	{"prepared", 3, func(x, y string) []pgproto3.FrontendMessage { return execution("knn", x, y) }},
	{"postgis", 3, func(x, y string) []pgproto3.FrontendMessage { return execution("postgis", x, y) }},
	{"simple", 2, func(x, y string) []pgproto3.FrontendMessage {
		return []pgproto3.FrontendMessage{&pgproto3.Query{String: fmt.Sprintf(nearestTen, x, y)}}
	}},
}

// rawClient sends encoded requests in turn, and allocates nothing.
type rawClient struct {
	socket   net.Conn
	requests [][]byte
	depth    int
	next     int
	buf      []byte
}

func (f *fixture) rawClient(w workload, depth int) *rawClient {
	conn := f.connect()
	must(f.t, conn, `PREPARE one AS SELECT 1;
		PREPARE postgis AS SELECT id FROM p ORDER BY geom <-> ST_Point($1, $2) LIMIT 10;
		PREPARE knn AS `+fmt.Sprintf(nearestTen, "$1", "$2"))
	c := &rawClient{socket: conn.PgConn().Conn(), depth: depth, buf: make([]byte, 1<<20)}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20000 / depth {
		var data []byte
		for range depth {
			for _, m := range w.messages(fmt.Sprintf("%.7f", random.Float64()), fmt.Sprintf("%.7f", random.Float64())) {
				data, _ = m.Encode(data)
			}
		}
		c.requests = append(c.requests, data)
	}
	return c
}

func (c *rawClient) roundTrip(t testing.TB) {
	c.next++
	if _, err := c.socket.Write(c.requests[c.next%len(c.requests)]); err != nil {
		t.Fatal(err)
	}
	got := c.buf[:0]
	for bytes.Count(got, []byte("Z\x00\x00\x00\x05I")) < c.depth {
		n, err := c.socket.Read(got[len(got):cap(got)])
		got = got[:len(got)+n]
		if err != nil {
			t.Fatal(err)
		}
	}
	if !bytes.Contains(got, []byte("SELECT 1")) {
		t.Fatalf("the answer was %q", got)
	}
}

func TestQueriesAllocateNextToNothing(t *testing.T) {
	if build, ok := debug.ReadBuildInfo(); ok && slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector's build allocates more")
	}
	f := start(t)
	must(t, f.connect(), points(5000))
	for _, w := range workloads {
		c := f.rawClient(w, 1)
		if allocs := testing.AllocsPerRun(2000, func() { c.roundTrip(t) }); allocs > w.allocs {
			t.Errorf("%s: %v allocations for a query, want at most %v", w.name, allocs, w.allocs)
		}
	}
}

// BenchmarkQuery is for profiling the path of one query. In a pipeline the system calls all but vanish.
func BenchmarkQuery(b *testing.B) {
	f := start(b)
	must(b, f.connect(), points(1000000))
	for _, w := range workloads {
		for _, depth := range []int{1, 100} {
			b.Run(fmt.Sprintf("%s/depth=%d", w.name, depth), func(b *testing.B) {
				c := f.rawClient(w, depth)
				b.ReportAllocs()
				b.ResetTimer()
				for n := 0; n < b.N; n += depth {
					c.roundTrip(b)
				}
			})
		}
	}
}
