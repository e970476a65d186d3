// Package fdw writes the SQL with which a PostgreSQL server mounts pgknn, or
// joins several pgknn servers into one, through postgres_fdw.
package fdw

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/pgknn/pgknn/internal/types"
)

// Options say where pgknn is, as PostgreSQL sees it, and what to call it there.
type Options struct {
	Address string // host:port
	// Shards, if there are any, are the addresses of servers that each hold a part of every table.
	Shards []string
	// Rebalance has the script move each row to the shard that its key belongs to.
	Rebalance      bool
	User, Password string
	// Name is that of the schema that gets the tables and functions, and of the foreign server if there is one.
	Name string
	// From is the schema of pgknn to import.
	From string
}

// script is what the templates read.
type script struct {
	Options
	Servers []server
	Noun    string // what messages call a relation of the schema
}

// server is a foreign server, with the schema of its foreign tables.
type server struct {
	Number              int // from 1
	Name, Schema        string
	Address, Host, Port string
}

//go:embed *.sql.tmpl
var files embed.FS

var templates = template.Must(template.New("").
	Funcs(template.FuncMap{"name": types.QuoteName, "literal": types.QuoteLiteral}).ParseFS(files, "*.sql.tmpl"))

// WriteScript writes the script.
func WriteScript(w io.Writer, o Options) error {
	switch {
	case o.Name == "" || strings.Contains(o.Name, "$"): // it stands inside dollar quotes
		return errors.New(`the name must not be empty or hold a "$"`)
	case strings.Contains(o.From, "$"):
		return errors.New(`the schema to import must not hold a "$"`)
	case len(o.Shards) > 0:
		servers, err := shardServers(o)
		if err != nil {
			return err
		}
		return templates.ExecuteTemplate(w, "shards.sql.tmpl", script{o, servers, "sharded table"})
	case o.Rebalance:
		return errors.New("there are no shards to rebalance\nhint: list them with --shard")
	}
	only, err := serverAt(o.Address)
	if err != nil {
		return err
	}
	only.Name, only.Schema = o.Name, o.Name
	return templates.ExecuteTemplate(w, "setup.sql.tmpl", script{o, []server{only}, "foreign table"})
}

func serverAt(address string) (server, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return server{}, fmt.Errorf("%w\nhint: give a host and a port, as in 127.0.0.1:5433", err)
	}
	return server{Address: address, Host: host, Port: port}, nil
}

// maxNameLength is the most bytes in an identifier.
const maxNameLength = 63

// shardAddress admits only what can stand inside dollar quotes and in libpq's options. A comma
// would make libpq try several hosts.
var shardAddress = regexp.MustCompile(`^[\w.:%/\[\]-]+:\d+$`)

// shardServers names each shard's server after its address, as in "pgknn_2@10.0.0.2:5433",
// because that name is all that postgres_fdw's message gives when it cannot connect.
func shardServers(o Options) ([]server, error) {
	var servers []server
	for i, address := range o.Shards {
		s, err := serverAt(address)
		switch {
		case err != nil:
			return nil, err
		case !shardAddress.MatchString(address):
			return nil, fmt.Errorf("%q is not the address of a shard\nhint: give a host and a port, as in 127.0.0.1:5433", address)
		case slices.Contains(o.Shards[:i], address):
			return nil, fmt.Errorf("shard %s is listed twice", address)
		}
		s.Number = i + 1
		s.Schema = fmt.Sprintf("%s_%d", o.Name, s.Number)
		if len(s.Schema) > maxNameLength {
			return nil, fmt.Errorf("the name is too long: %s must fit in %d bytes", s.Schema, maxNameLength)
		}
		s.Name = s.Schema + "@" + address
		s.Name = s.Name[:min(len(s.Name), maxNameLength)]
		servers = append(servers, s)
	}
	return servers, nil
}
