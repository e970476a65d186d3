package wire

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"log/slog"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgproto3/v2"

	"github.com/pgknn/pgknn/internal/pgerr"
)

// echo is a Handler whose sessions answer a query with its text as the tag. The
// user "secret" needs the password "secret".
type echo struct {
	c        *Conn
	verifier *Verifier
}

func (e echo) Open(c *Conn, parameters map[string]string) (Session, error) {
	if parameters["user"] == "secret" {
		if err := c.Authenticate("secret", e.verifier); err != nil {
			return nil, err
		}
	}
	return echo{c: c}, nil
}

func (e echo) Query(text string) error {
	switch text {
	case "panic":
		e.c.BeginRow(1)
		panic("half a row")
	case "copy":
		if _, err := io.Copy(io.Discard, e.c.CopyIn(false, 1)); err != nil {
			return err
		}
	}
	e.c.Complete(text, -1)
	return nil
}

func (e echo) Execute(portal []byte, _ int) error { return e.Query(string(portal)) }
func (echo) Parse([]byte, string, []uint32) error { return nil }
func (echo) Bind(*Bind) error                     { return nil }
func (echo) DescribeStatement([]byte) error       { return nil }
func (echo) DescribePortal([]byte) error          { return nil }
func (echo) CloseStatement([]byte)                {}
func (echo) ClosePortal([]byte)                   {}
func (echo) Sync() error                          { return nil }
func (echo) Fail(err error) *pgerr.Error          { return pgerr.From(err) }
func (echo) Ready() Status                        { return Idle }
func (echo) Cancel(*pgerr.Error)                  {}
func (echo) Close()                               {}

// script is a socket that gives one chunk for each read, and keeps each write.
type script struct {
	net.Conn
	chunks, writes [][]byte
}

func (s *script) Read(p []byte) (int, error) {
	if len(s.chunks) == 0 {
		return 0, io.EOF
	}
	n := copy(p, s.chunks[0])
	if s.chunks[0] = s.chunks[0][n:]; len(s.chunks[0]) == 0 {
		s.chunks = s.chunks[1:]
	}
	return n, nil
}

func (s *script) Write(p []byte) (int, error) {
	s.writes = append(s.writes, bytes.Clone(p))
	return len(p), nil
}

func (*script) Close() error                     { return nil }
func (*script) RemoteAddr() net.Addr             { return &net.TCPAddr{} }
func (*script) SetDeadline(time.Time) error      { return nil }
func (*script) SetWriteDeadline(time.Time) error { return nil }

func encode(messages ...pgproto3.FrontendMessage) (data []byte) {
	for _, m := range messages {
		data, _ = m.Encode(data)
	}
	return data
}

func startup(user string) []byte {
	return encode(&pgproto3.StartupMessage{ProtocolVersion: protocolVersion, Parameters: map[string]string{"user": user}})
}

// play serves one scripted connection. It returns the writes, and what was logged as an error.
func play(h Handler, chunks ...[]byte) (writes [][]byte, logged string) {
	var log strings.Builder
	server := &Server{Handler: h, MaxMessageSize: 1 << 16, Log: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))}
	socket := &script{chunks: chunks}
	server.register(socket).run()
	return socket.writes, log.String()
}

// kinds returns the types of the messages in data, with an error's SQLSTATE in brackets.
func kinds(t *testing.T, data []byte) string {
	var out strings.Builder
	for len(data) > 0 {
		size := 1 + int(binary.BigEndian.Uint32(data[1:]))
		out.WriteByte(data[0])
		if data[0] == 'E' {
			var e pgproto3.ErrorResponse
			if err := e.Decode(data[headerSize:size]); err != nil {
				t.Fatal(err)
			}
			out.WriteString("(" + e.Code + ")")
		}
		data = data[size:]
	}
	return out.String()
}

func TestExchanges(t *testing.T) {
	extended := encode(&pgproto3.Parse{}, &pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Sync{})
	query := func(text string) []byte { return encode(&pgproto3.Query{String: text}) }
	hello := startup("u")
	for name, c := range map[string]struct {
		reads [][]byte
		want  string // a word for each write
	}{
		"one write for each round trip": {[][]byte{hello, query("a"), extended}, "RKZ CZ 12CZ"},
		"a message in pieces":           {[][]byte{hello[:3], hello[3:], extended[:7], extended[7:]}, "RKZ 12CZ"},
		"a panic ends one statement":    {[][]byte{hello, query("panic"), query("a")}, "RKZ E(XX000)Z CZ"},
		"a message at the limit":        {[][]byte{hello, encode(&pgproto3.Parse{Query: strings.Repeat("a", 1<<16-4)}, &pgproto3.Sync{})}, "RKZ 1Z"},
		"a message over the limit":      {[][]byte{hello, query(strings.Repeat("a", 1<<16)), query("a")}, "RKZ E(54000)Z CZ"},
		"a malformed message":           {[][]byte{hello, []byte("Q\x00\x00\x00\x05a"), query("a")}, "RKZ E(08P01)Z CZ"},
		"an unknown message":            {[][]byte{hello, []byte("?\x00\x00\x00\x04"), query("a")}, "RKZ E(08P01)"},
		"a negative length":             {[][]byte{hello, []byte("Q\xff\xff\xff\xff")}, "RKZ E(08P01)"},
		"a huge start-up packet":        {[][]byte{[]byte("\x7f\xff\xff\xff")}, "E(08P01)"},
		"no user":                       {[][]byte{startup("")}, "E(28000)"},
		"an older protocol":             {[][]byte{encode(&pgproto3.StartupMessage{ProtocolVersion: 2 << 16})}, "E(0A000)"},
		"a newer protocol": {[][]byte{encode(&pgproto3.StartupMessage{
			ProtocolVersion: protocolVersion + 2, Parameters: map[string]string{"user": "u", "_pq_.x": "y"},
		})}, "vRKZ"},
		"plain bytes behind a request for TLS": {[][]byte{append(encode(&pgproto3.SSLRequest{}), hello...)}, "E(08P01)"},
		"a query in place of a password":       {[][]byte{startup("secret"), query("a")}, "R E(08P01)"},
	} {
		t.Run(name, func(t *testing.T) {
			for i, chunk := range c.reads {
				c.reads[i] = bytes.Clone(chunk)
			}
			writes, _ := play(echo{}, c.reads...)
			var words []string
			for _, data := range writes {
				words = append(words, kinds(t, data))
			}
			if got := strings.Join(words, " "); got != c.want {
				t.Errorf("got %s, want %s", got, c.want)
			}
		})
	}
}

func TestPipelineIsAnsweredTogether(t *testing.T) {
	const depth = 100
	writes, _ := play(echo{}, startup("u"), bytes.Repeat(encode(&pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Sync{}), depth))
	if got := kinds(t, bytes.Join(writes[1:], nil)); got != strings.Repeat("2CZ", depth) {
		t.Errorf("got %s", got)
	}
	// It is one write, unless the machine stalls for longer than holdTime.
	if len(writes) > depth/4 {
		t.Errorf("%d queries took %d writes", depth, len(writes)-1)
	}
}

func TestSilentClientIsDropped(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- (&Server{Handler: echo{}, AuthTimeout: 20 * time.Millisecond}).Serve(ctx, listener) }()
	socket, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	_ = socket.SetDeadline(time.Now().Add(10 * time.Second))
	if _, err := io.ReadAll(socket); err != nil {
		t.Errorf("the server kept the socket open: %v", err)
	}
	stop()
	if <-done != nil {
		t.Error("Serve failed")
	}
}

// FuzzStartup gives a connection arbitrary bytes, in two reads. None may cause a
// panic, or log in as the user who has a password.
func FuzzStartup(f *testing.F) {
	verifier, err := NewVerifier("secret", "secret")
	if err != nil {
		f.Fatal(err)
	}
	f.Add(startup("u"), encode(&pgproto3.Query{String: "copy"}, &pgproto3.CopyData{Data: []byte("x")}, &pgproto3.CopyFail{}))
	f.Add(startup("u"), encode(&pgproto3.Parse{ParameterOIDs: []uint32{23}}, &pgproto3.Describe{ObjectType: 'S'},
		&pgproto3.Bind{ParameterFormatCodes: []int16{1}, Parameters: [][]byte{{1}, nil}}, &pgproto3.Close{ObjectType: 'P'}, &pgproto3.Sync{}))
	f.Add(encode(&pgproto3.SSLRequest{}), startup("u"))
	f.Add(encode(&pgproto3.GSSEncRequest{}), encode(&pgproto3.CancelRequest{ProcessID: 1}))
	f.Add(startup("secret"), encode(&pgproto3.SASLInitialResponse{AuthMechanism: scramPlain, Data: []byte("n,,n=,r=abc")},
		&pgproto3.SASLResponse{Data: []byte("c=biws,r=abc,p=AAAA")}))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		writes, logged := play(echo{verifier: verifier}, first, second)
		if logged != "" && !strings.Contains(logged, "half a row") {
			t.Fatal(logged)
		}
		if bytes.Equal(first, startup("secret")) && bytes.Contains(bytes.Join(writes, nil), []byte("R\x00\x00\x00\x08\x00\x00\x00\x00")) {
			t.Fatal("logged in without the password")
		}
	})
}
