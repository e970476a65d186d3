package test

import (
	"context"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// A cancel stops the one statement that is running, on either side, and spares the one that waits behind it.
func TestGatewayCancelsOneStatement(t *testing.T) {
	const (
		slowUpstream = "SELECT pg_sleep(100)"
		slowHere     = "SELECT count(*) FROM KNN('shops', ST_Point(1, 1)) a, shops b, shops c, shops d WHERE a.id + b.id + c.id + d.id = 0"
		// This is long enough to look for a cancel.
		briefHere = "SELECT count(*) FROM KNN('shops', ST_Point(1, 1)) a, shops b WHERE a.id + b.id = 0"
	)
	g := startGateway(t, createShops, "--mirror=shops", patientBound)
	for name, c := range map[string]struct{ running, behind string }{
		"upstream": {slowUpstream, briefHere},
		"here":     {slowHere, "SELECT pg_sleep(0.3)"},
	} {
		t.Run(name, func(t *testing.T) {
			conn := g.in(t).connect()
			outcome(t, conn, knnOfShops) // the session's questions to the upstream are now behind it
			ctx, stop := context.WithTimeout(t.Context(), time.Minute)
			defer stop()
			out := conn.PgConn().Frontend()
			out.Send(&pgproto3.Query{String: c.running})
			out.Send(&pgproto3.Query{String: c.behind})
			if err := out.Flush(); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
			if err := conn.PgConn().CancelRequest(ctx); err != nil {
				t.Fatal(err)
			}
			sameText(t, nextState(ctx, t, conn.PgConn()), "57014")
			sameText(t, nextState(ctx, t, conn.PgConn()), "")
		})
	}
}

// nextState reads the answer to a query, and returns the SQLSTATE of its error, if any.
func nextState(ctx context.Context, t *testing.T, conn *pgconn.PgConn) (code string) {
	for {
		message, err := conn.ReceiveMessage(ctx)
		if err != nil {
			t.Fatal(err)
		}
		switch message := message.(type) {
		case *pgproto3.ErrorResponse:
			code = message.Code
		case *pgproto3.ReadyForQuery:
			return code
		}
	}
}
