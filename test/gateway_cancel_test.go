package test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// A cancel stops the one statement that is running, on either side, and spares the one that waits behind it.
func TestGatewayCancelsOneStatement(t *testing.T) {
	const (
		slowUpstream = "SELECT pg_sleep(100)"
		slowHere     = "SELECT count(*) FROM KNN('shops', ST_Point(1, 1)) a, shops b, shops c, shops d WHERE a.id + b.id + c.id + d.id = 0"
	)
	g := startGateway(t, createShops, "--mirror=shops", patientBound)
	for name, c := range map[string]struct{ running, behind string }{
		"upstream": {slowUpstream, knnOfShops},
		"here":     {slowHere, "SELECT pg_sleep(0.3)"},
	} {
		t.Run(name, func(t *testing.T) {
			conn := g.in(t).connect()
			outcome(t, conn, knnOfShops) // the session's questions to the upstream are now behind it
			ctx, stop := context.WithTimeout(t.Context(), time.Minute)
			defer stop()
			pipeline := conn.PgConn().StartPipeline(ctx)
			for _, text := range []string{c.running, c.behind} {
				pipeline.SendQueryParams(text, nil, nil, nil, nil)
				pipeline.SendPipelineSync()
			}
			if err := pipeline.Flush(); err != nil {
				t.Fatal(err)
			}
			time.Sleep(time.Second)
			if err := conn.PgConn().CancelRequest(ctx); err != nil {
				t.Fatal(err)
			}
			sameText(t, nextState(t, pipeline), "57014")
			sameText(t, nextState(t, pipeline), "")
		})
	}
}

// nextState reads a pipeline up to its next Sync, and returns the SQLSTATE of any error on the way.
func nextState(t *testing.T, pipeline *pgconn.Pipeline) (code string) {
	for {
		result, err := pipeline.GetResults()
		switch result := result.(type) {
		case *pgconn.PipelineSync:
			return code
		case *pgconn.ResultReader:
			_, err = result.Close()
		}
		if fault, ok := errors.AsType[*pgconn.PgError](err); ok {
			code = fault.Code
		} else if err != nil {
			t.Fatal(err)
		}
	}
}
