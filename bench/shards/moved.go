package main

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
)

// tap passes connections on to a shard, and counts the rows that it sends back.
// EXPLAIN cannot tell that: it counts the rows that were used, not those fetched.
type tap struct {
	net.Listener
	rows atomic.Int64
}

func startTap(address string) (*tap, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	t := &tap{Listener: listener}
	go func() {
		for client, err := t.Accept(); err == nil; client, err = t.Accept() {
			go t.serve(client, address)
		}
	}()
	return t, nil
}

func (t *tap) serve(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		_ = server.Close()
	}()
	in, out := bufio.NewReader(server), bufio.NewWriter(client)
	for {
		const headerSize = 5 // a type, and a length that counts itself
		header, err := in.Peek(headerSize)
		if err != nil {
			return
		}
		message := make([]byte, 1+binary.BigEndian.Uint32(header[1:]))
		if _, err := io.ReadFull(in, message); err != nil {
			return
		}
		if message[0] == 'C' {
			t.count(strings.TrimSuffix(string(message[headerSize:]), "\x00"))
		}
		_, _ = out.Write(message) // a failure ends the copy above, and so this loop
		if in.Buffered() == 0 {
			_ = out.Flush()
		}
	}
}

// count adds the rows of a command tag, such as "FETCH 100".
func (t *tap) count(tag string) {
	command, number, _ := strings.Cut(tag, " ")
	if command == "FETCH" || command == "SELECT" {
		rows, _ := strconv.ParseInt(number, 10, 64)
		t.rows.Add(rows)
	}
}

// rowsMoved puts a tap before each shard, and returns for each kind of search the most rows that one shard sent for one.
func (b *bench) rowsMoved(shards []shard) ([]int64, error) {
	var taps []*tap
	for i, s := range shards {
		t, err := startTap(s.Addr())
		if err != nil {
			return nil, err
		}
		defer t.Close()
		taps = append(taps, t)
		var server string
		if err := b.hub.QueryRow(b.ctx, "SELECT server FROM pgknn.shards() WHERE shard = $1", i+1).Scan(&server); err != nil {
			return nil, err
		}
		const redirect = "ALTER SERVER %s OPTIONS (SET port '%d', ADD sslmode 'disable', ADD gssencmode 'disable')"
		if err := b.exec(fmt.Sprintf(redirect, pgx.Identifier{server}.Sanitize(), t.Addr().(*net.TCPAddr).Port)); err != nil {
			return nil, err
		}
	}
	most := make([]int64, len(searches))
	for kind, s := range searches {
		if err := b.warm(s, s.onShards()); err != nil {
			return nil, err
		}
		for i := range min(b.searches, 20) {
			for _, t := range taps {
				t.rows.Store(0)
			}
			if _, err := b.ask(s, s.onShards(), i); err != nil {
				return nil, err
			}
			for _, t := range taps {
				most[kind] = max(most[kind], t.rows.Load())
			}
		}
	}
	return most, nil
}
