// Package shards tests several pgknn servers that "pgknn fdw --shard" has joined under a real PostgreSQL.
package shards

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

// cluster is a database and the pgknn servers that it may mount.
type cluster struct {
	hub     *pgx.Conn
	servers []*servertest.Server
	shards  []*pgx.Conn
}

// eachVersion runs a subtest with a new database of each PostgreSQL that can join shards.
func eachVersion(t *testing.T, test func(t *testing.T, database string)) {
	for _, major := range []int{15, 18} {
		t.Run(fmt.Sprintf("pg%d", major), func(t *testing.T) { test(t, pgtest.Shared(t, major).Database(t)) })
	}
}

// startCluster starts three shards, and runs the definitions on each.
func startCluster(t *testing.T, database, definitions string) *cluster {
	c := &cluster{hub: pgtest.Connect(t, database)}
	for range 3 {
		server := servertest.Start(t)
		conn := pgtest.Connect(t, server.URL())
		run(t, conn, definitions)
		c.servers, c.shards = append(c.servers, server), append(c.shards, conn)
	}
	return c
}

// tryMount runs the script for the first n shards.
func (c *cluster) tryMount(t *testing.T, n int, flags ...string) error {
	t.Helper()
	args := append([]string{"fdw"}, flags...)
	for _, server := range c.servers[:n] {
		args = append(args, "--shard", server.Addr())
	}
	script, err := servertest.Command(t, args...).Output()
	if err != nil {
		t.Fatal(err)
	}
	_, err = c.hub.Exec(t.Context(), string(script))
	if err != nil {
		run(t, c.hub, "ROLLBACK")
	}
	return err
}

func (c *cluster) mount(t *testing.T, n int, flags ...string) {
	t.Helper()
	if err := c.tryMount(t, n, flags...); err != nil {
		t.Fatalf("%+v", describe(err))
	}
}

func describe(err error) any {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return *e
	}
	return err
}

func run(t *testing.T, conn *pgx.Conn, sql string) {
	t.Helper()
	if _, err := conn.Exec(t.Context(), sql); err != nil {
		t.Fatalf("%s: %+v", sql, describe(err))
	}
}

// rows returns a query's rows, with "|" between their values.
func rows(t *testing.T, conn *pgx.Conn, sql string) (lines []string) {
	t.Helper()
	result := conn.PgConn().ExecParams(t.Context(), sql, nil, nil, nil, nil).Read()
	if result.Err != nil {
		t.Fatalf("%s: %+v", sql, describe(result.Err))
	}
	for _, row := range result.Rows {
		lines = append(lines, string(bytes.Join(row, []byte("|"))))
	}
	return lines
}

func expect(t *testing.T, conn *pgx.Conn, sql string, want ...string) {
	t.Helper()
	if got := rows(t, conn, sql); len(want) == 0 || !slices.Equal(got, want) {
		t.Errorf("%s:\ngot  %q\nwant %q", sql, got, want)
	}
}

// expectError wants a SQLSTATE that starts with code, and a message with each of the words.
func expectError(t *testing.T, err error, code string, words ...string) {
	t.Helper()
	e, ok := errors.AsType[*pgconn.PgError](err)
	lacks := func(word string) bool { return !strings.Contains(e.Message, word) }
	if !ok || !strings.HasPrefix(e.Code, code) || slices.ContainsFunc(words, lacks) {
		t.Errorf("got %+v, want error %s with %q", describe(err), code, words)
	}
}

func refused(t *testing.T, conn *pgx.Conn, sql, code string, words ...string) {
	t.Helper()
	_, err := conn.Exec(t.Context(), sql)
	expectError(t, err, code, words...)
}
