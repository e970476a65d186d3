package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os/exec"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pgknn/pgknn/internal/servertest"
)

// shard is a pgknn with one open connection.
type shard struct {
	*servertest.Server
	conn *pgx.Conn
}

func (b *bench) measureShards(count int, peer *column) (*column, error) {
	log.Println("loading shards:", count)
	shards, args := make([]shard, count), []string{"fdw"}
	for i := range shards {
		server, err := servertest.Launch(b.binary, servertest.Traced)
		if err != nil {
			return nil, err
		}
		defer server.Kill()
		conn, err := pgx.Connect(b.ctx, server.URL())
		if err != nil {
			return nil, err
		}
		if _, err := conn.Exec(b.ctx, createPoints); err != nil {
			return nil, err
		}
		shards[i], args = shard{server, conn}, append(args, "--shard", server.Addr())
	}
	script, err := exec.CommandContext(b.ctx, b.binary, args...).Output()
	if err != nil {
		return nil, err
	}
	if err := b.exec(string(script)); err != nil {
		return nil, err
	}

	c := &column{shards: count}
	for i, s := range shards {
		if err := b.load(s, count, i); err != nil {
			return nil, err
		}
		live, liveErr := s.LiveHeap(b.ctx, s.conn)
		resident, residentErr := s.Resident()
		if err := errors.Join(liveErr, residentErr); err != nil {
			return nil, err
		}
		c.live, c.resident = append(c.live, live), max(c.resident, float64(resident))
	}
	for i, s := range searches {
		t, err := b.time(s, s.onShards())
		if err != nil {
			return nil, err
		}
		if !slices.EqualFunc(t.answers, peer.timings[i].answers, slices.Equal) {
			return nil, fmt.Errorf("%s: the answers are not PostGIS's", s.title)
		}
		c.timings = append(c.timings, t)
	}
	if c.moved, err = b.rowsMoved(shards); err != nil {
		return nil, err
	}
	return c, b.exec("CALL pgknn.unmount()")
}

// load copies to a shard the rows that PostgreSQL would route to it, which is faster than routing them.
func (b *bench) load(s shard, count, remainder int) error {
	var data bytes.Buffer
	const share = "COPY (SELECT * FROM points WHERE satisfies_hash_partition('pgknn.points'::regclass, %d, %d, id)) TO STDOUT BINARY"
	if _, err := b.hub.PgConn().CopyTo(b.ctx, &data, fmt.Sprintf(share, count, remainder)); err != nil {
		return err
	}
	_, err := s.conn.PgConn().CopyFrom(b.ctx, &data, "COPY points FROM STDIN BINARY")
	return err
}
