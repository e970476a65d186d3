package test

// The scripts in testdata/protocol send messages through an independent client,
// and must get the same messages from PostgreSQL and from pgknn.
//
//	go test ./test -run TestProtocol -rewrite  fill in the expectations, from PostgreSQL only
//
// A case is "send", a message on each line, "----", and the replies. The messages
// go in one write. A message is its type and its fields, with "|" between them:
//
//	Query SQL                      Parse NAME | SQL | OID OID…
//	Describe S|P NAME              Bind PORTAL | NAME | VALUE VALUE… | FORMAT FORMAT…
//	Close S|P NAME                 Execute PORTAL | ROWS
//	CopyData "QUOTED"              CopyFail TEXT, CopyDone, Flush, Sync
//
// A VALUE is text, NULL, or binary as 0x…. Replies are read until there has been
// a ReadyForQuery for each Query and Sync, or ready=N of them, or one of the type
// that until=TYPE names. An error shows its code and position, and with "where" its context.

import (
	"encoding/hex"
	"flag"
	"fmt"
	"net"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cockroachdb/datadriven"
	"github.com/jackc/pgproto3/v2"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

func TestProtocol(t *testing.T) {
	datadriven.Walk(t, "testdata/protocol", func(t *testing.T, path string) {
		t.Run("postgresql", func(t *testing.T) { runProtocolScript(t, path, pgtest.PostGIS(t)) })
		if flag.Lookup("rewrite").Value.String() != "true" {
			t.Run("pgknn", func(t *testing.T) { runProtocolScript(t, path, servertest.Start(t).URL()) })
		}
	})
}

// exchanger sends messages in one write, and returns the replies up to the count-th of some type.
type exchanger func(t *testing.T, messages []pgproto3.FrontendMessage, until string, count int, where bool) string

func dialProtocol(t *testing.T, address string) exchanger {
	u, err := url.Parse(address)
	if err != nil {
		t.Fatal(err)
	}
	socket, err := net.Dial("tcp", u.Host)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = socket.Close() })
	client := pgproto3.NewFrontend(pgproto3.NewChunkReader(socket), socket)
	exchange := func(t *testing.T, messages []pgproto3.FrontendMessage, until string, count int, where bool) string {
		var data []byte
		for _, m := range messages {
			if data, err = m.Encode(data); err != nil {
				t.Fatal(err)
			}
		}
		_ = socket.SetDeadline(time.Now().Add(20 * time.Second))
		if _, err := socket.Write(data); err != nil {
			t.Fatal(err)
		}
		var replies strings.Builder
		for count > 0 {
			m, err := client.Receive()
			if err != nil {
				t.Fatalf("%v after:\n%s", err, &replies)
			}
			kind := reflect.TypeOf(m).Elem().Name()
			if kind == until {
				count--
			}
			fmt.Fprintln(&replies, strings.TrimSpace(kind+" "+replyFields(m, where)))
		}
		return replies.String()
	}
	exchange(t, []pgproto3.FrontendMessage{&pgproto3.StartupMessage{
		ProtocolVersion: pgproto3.ProtocolVersionNumber,
		Parameters:      map[string]string{"user": u.User.Username(), "database": u.Path[1:], "options": "-c app.start=a\\ b"},
	}}, "ReadyForQuery", 1, false)
	return exchange
}

func runProtocolScript(t *testing.T, path, address string) {
	exchange := dialProtocol(t, address)
	datadriven.RunTest(t, path, func(t *testing.T, d *datadriven.TestData) string {
		var messages []pgproto3.FrontendMessage
		until, count := "ReadyForQuery", 0
		for line := range strings.Lines(d.Input) {
			kind, fields, _ := strings.Cut(strings.TrimSpace(line), " ")
			messages = append(messages, scriptMessage(t, kind, fields))
			if kind == "Query" || kind == "Sync" {
				count++
			}
		}
		if d.MaybeScanArgs(t, "until", &until) {
			count = 1
		}
		d.MaybeScanArgs(t, "ready", &count)
		return exchange(t, messages, until, count, d.HasArg("where"))
	})
}

func scriptMessage(t *testing.T, kind, rest string) pgproto3.FrontendMessage {
	fields := strings.Split(rest+"|||", "|")
	for i := range fields {
		fields[i] = strings.TrimSpace(fields[i])
	}
	switch kind {
	case "Query":
		return &pgproto3.Query{String: rest}
	case "Parse":
		return &pgproto3.Parse{Name: fields[0], Query: fields[1], ParameterOIDs: scriptNumbers[uint32](t, fields[2])}
	case "Bind":
		bind := &pgproto3.Bind{DestinationPortal: fields[0], PreparedStatement: fields[1], ResultFormatCodes: scriptNumbers[int16](t, fields[3])}
		for word := range strings.FieldsSeq(fields[2]) {
			value, format := []byte(word), int16(0)
			if digits, ok := strings.CutPrefix(word, "0x"); ok {
				value, _ = hex.DecodeString(digits)
				format = 1
			} else if word == "NULL" {
				value = nil
			}
			bind.Parameters, bind.ParameterFormatCodes = append(bind.Parameters, value), append(bind.ParameterFormatCodes, format)
		}
		return bind
	case "Describe":
		return &pgproto3.Describe{ObjectType: rest[0], Name: strings.TrimSpace(rest[1:])}
	case "Close":
		return &pgproto3.Close{ObjectType: rest[0], Name: strings.TrimSpace(rest[1:])}
	case "Execute":
		return &pgproto3.Execute{Portal: fields[0], MaxRows: scriptNumbers[uint32](t, fields[1]+" 0")[0]}
	case "CopyData":
		data, err := strconv.Unquote(rest)
		if err != nil {
			t.Fatal(err)
		}
		return &pgproto3.CopyData{Data: []byte(data)}
	case "CopyDone":
		return &pgproto3.CopyDone{}
	case "CopyFail":
		return &pgproto3.CopyFail{Message: rest}
	case "Flush":
		return &pgproto3.Flush{}
	case "Sync":
		return &pgproto3.Sync{}
	}
	t.Fatalf("unknown message %q", kind)
	return nil
}

func scriptNumbers[N int16 | uint32](t *testing.T, list string) (numbers []N) {
	for word := range strings.FieldsSeq(list) {
		n, err := strconv.Atoi(word)
		if err != nil {
			t.Fatal(err)
		}
		numbers = append(numbers, N(n))
	}
	return numbers
}

func replyFields(m pgproto3.BackendMessage, where bool) string {
	var words []string
	switch m := m.(type) {
	case *pgproto3.RowDescription:
		for _, f := range m.Fields {
			words = append(words, fmt.Sprintf("%s(column=%d type=%d len=%d mod=%d format=%d)",
				f.Name, f.TableAttributeNumber, f.DataTypeOID, f.DataTypeSize, f.TypeModifier, f.Format))
		}
	case *pgproto3.DataRow:
		for _, v := range m.Values {
			words = append(words, strconv.Quote(string(v)))
			if v == nil {
				words[len(words)-1] = "NULL"
			}
		}
	case *pgproto3.ErrorResponse:
		words = []string{m.Severity, m.Code, m.TableName, m.ColumnName, m.ConstraintName}
		if m.Position > 0 {
			words = append(words, fmt.Sprint("at ", m.Position))
		}
		if where {
			words = append(words, strconv.Quote(m.Where))
		}
		return strings.Join(strings.Fields(strings.Join(words, " ")), " ")
	case *pgproto3.NoticeResponse:
		return m.Severity + " " + m.Code
	case *pgproto3.ParameterDescription:
		return fmt.Sprint(m.ParameterOIDs)
	case *pgproto3.ParameterStatus:
		return m.Name + "=" + m.Value
	case *pgproto3.CommandComplete:
		return string(m.CommandTag)
	case *pgproto3.ReadyForQuery:
		return string(m.TxStatus)
	case *pgproto3.CopyInResponse:
		return fmt.Sprint(m.OverallFormat, m.ColumnFormatCodes)
	case *pgproto3.CopyOutResponse:
		return fmt.Sprint(m.OverallFormat, m.ColumnFormatCodes)
	case *pgproto3.CopyData:
		return strconv.Quote(string(m.Data))
	}
	return strings.Join(words, " ")
}
