package server

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// The rest of the message must not be read as further messages.
func TestCopyFailsInTheMiddleOfAMessage(t *testing.T) {
	conn := start(t).connect()
	must(t, conn, "CREATE TABLE t (n int)")
	messages := []pgproto3.FrontendMessage{
		&pgproto3.Query{String: "COPY t FROM STDIN"},
		&pgproto3.CopyData{Data: []byte("x\n" + strings.Repeat("1\n", 2<<20))},
		&pgproto3.CopyDone{},
	}
	client := conn.PgConn().Frontend()
	for _, m := range messages {
		client.Send(m)
	}
	if err := client.Flush(); err != nil {
		t.Fatal(err)
	}
	for ready := false; !ready; {
		m, err := client.Receive()
		if err != nil {
			t.Fatal(err)
		}
		_, ready = m.(*pgproto3.ReadyForQuery)
	}
	wantValue(t, conn, "SELECT count(*) FROM t", "0")
}
