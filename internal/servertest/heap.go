package servertest

import (
	"context"
	"errors"
	"regexp"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
)

// Traced makes the Go runtime print the live heap after each collection.
var Traced = Options{Env: []string{"GODEBUG=gctrace=1"}}

var gcTraces = regexp.MustCompile(`\d+->\d+->(\d+) MB`)

// LiveHeap has a Traced server make garbage, through conn, until two more collections
// have ended. It returns the bytes that survived the second, rounded up to a MiB.
func (s *Server) LiveHeap(ctx context.Context, conn *pgx.Conn) (float64, error) {
	traces := func() [][]string { return gcTraces.FindAllStringSubmatch(s.Output(), -1) }
	for wanted, start := len(traces())+2, time.Now(); time.Since(start) < patience; {
		if _, err := conn.Exec(ctx, "SELECT length(repeat('x', $1))", 200_000); err != nil {
			return 0, err
		}
		if found := traces(); len(found) >= wanted {
			mib, err := strconv.ParseFloat(found[len(found)-1][1], 64)
			return (mib + 1) * (1 << 20), err
		}
	}
	return 0, errors.New("the server collected no garbage")
}
