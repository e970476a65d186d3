package main

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os/exec"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"golang.org/x/sync/errgroup"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/pointset"
)

// A statement is SQL on a dataset, with random values for pgbench's variables:
// :x and :y within the dataset's area and, if choices is set, :i from 1 to that.
type statement struct {
	*dataset
	sql     string
	choices int
}

// numbered is the SQL with parameters in place of variables.
func (s statement) numbered() string {
	return strings.NewReplacer(":x", "$1", ":y", "$2", ":i", "$3").Replace(s.sql)
}

func (s statement) arguments(r *rand.Rand) []any {
	x, y := s.probe(r)
	if s.choices > 0 {
		return []any{x, y, 1 + r.IntN(s.choices)}
	}
	return []any{x, y}
}

func (s statement) script() string {
	const between = "\\set %s %g + %g * random(0, 999999999) / 1e9\n"
	script := fmt.Sprintf(between+between, "x", s.area.MinX, s.area.MaxX-s.area.MinX, "y", s.area.MinY, s.area.MaxY-s.area.MinY)
	if s.choices > 0 {
		script += fmt.Sprintf("\\set i random(1, %d)\n", s.choices)
	}
	return script + s.sql + ";\n"
}

var tpsLine = regexp.MustCompile(`(?m)^tps = ([\d.]+)`)

// wholeDuration is the length of a run of pgbench.
func (b *bench) wholeDuration() time.Duration { return max(time.Second, b.duration.Round(time.Second)) }

// pgbench returns the rate at which the clients run a script. Later flags override earlier ones,
// and name the scripts if this one is empty.
func (b *bench) pgbench(db *database, script string, flags ...string) (float64, error) {
	path, err := pgtest.Find("pgbench")
	if err != nil {
		return 0, err
	}
	args := strings.Fields(fmt.Sprintf("-n -M prepared -c %d -j %d -T %.0f", b.clients, min(b.clients, runtime.NumCPU()), b.wholeDuration().Seconds()))
	if script != "" {
		args = append(args, "-f", "-")
	}
	cmd := exec.CommandContext(b.ctx, path, append(append(args, flags...), db.url)...)
	cmd.Stdin = strings.NewReader(script)
	out, err := cmd.CombinedOutput()
	m := tpsLine.FindSubmatch(out)
	if err != nil || m == nil {
		return 0, fmt.Errorf("pgbench (%w):\n%s", cmp.Or(err, errNoRate), out)
	}
	return strconv.ParseFloat(string(m[1]), 64)
}

var errNoRate = errors.New("no rate")

// A client runs one prepared statement on its own connection.
type client struct {
	statement
	conn     *pgconn.PgConn
	prepared *pgconn.StatementDescription
	random   *rand.Rand
	params   [][]byte
}

func (b *bench) connect(db *database, s statement, seed uint64) (_ *client, err error) {
	c := &client{statement: s, random: pointset.Rand(seed)}
	if c.conn, err = pgconn.Connect(b.ctx, db.url); err != nil {
		return nil, err
	}
	oids := []uint32{pgtype.Float8OID, pgtype.Float8OID}
	if s.choices > 0 {
		oids = append(oids, pgtype.Int8OID)
	}
	for range oids {
		c.params = append(c.params, make([]byte, 8))
	}
	if c.prepared, err = c.conn.Prepare(b.ctx, "s", s.numbered(), oids); err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *client) close() { _ = c.conn.Close(context.Background()) }

var inBinary = []int16{pgtype.BinaryFormatCode}

// send runs the statement depth times in one round trip and one transaction, and reads every row.
func (c *client) send(depth int) error {
	var batch pgconn.Batch
	for range depth {
		x, y := c.probe(c.random)
		binary.BigEndian.PutUint64(c.params[0], math.Float64bits(x))
		binary.BigEndian.PutUint64(c.params[1], math.Float64bits(y))
		if c.choices > 0 {
			binary.BigEndian.PutUint64(c.params[2], uint64(1+c.random.IntN(c.choices)))
		}
		batch.ExecStatement(c.prepared, c.params, inBinary, inBinary)
	}
	// A context that can end would cost a goroutine for each call.
	results := c.conn.ExecBatch(context.Background(), &batch)
	for results.NextResult() {
		if tag, err := results.ResultReader().Close(); err == nil && tag.RowsAffected() == 0 {
			return fmt.Errorf("%s gave no rows", c.sql)
		}
	}
	return results.Close()
}

// depth is the number of statements in a pipeline.
const depth = 100

// pipeline returns the rate at which the clients run a statement, depth at a time.
func (b *bench) pipeline(db *database, s statement) (float64, error) {
	clients := make([]*client, b.clients)
	for i := range clients {
		var err error
		if clients[i], err = b.connect(db, s, uint64(100+i)); err != nil {
			return 0, err
		}
		defer clients[i].close()
		if err := clients[i].send(depth); err != nil { // to warm the connection
			return 0, err
		}
	}
	var done atomic.Int64
	var group errgroup.Group
	start := time.Now()
	for _, c := range clients {
		group.Go(func() (err error) {
			for ; err == nil && time.Since(start) < b.duration; done.Add(depth) {
				err = c.send(depth)
			}
			return err
		})
	}
	err := group.Wait()
	return float64(done.Load()) / time.Since(start).Seconds(), err
}
