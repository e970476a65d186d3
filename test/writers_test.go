package test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"github.com/pgknn/pgknn/internal/pgtest"
	"github.com/pgknn/pgknn/internal/servertest"
)

// TestDispatchers has clients race to claim the nearest free courier, in each of
// the ways that PostgreSQL makes safe. Every claim must get a courier of its own.
func TestDispatchers(t *testing.T) {
	const (
		dispatchers, claims = 6, 15
		nearestFree         = "SELECT id FROM couriers WHERE jobs = 0 ORDER BY geom <-> 'POINT(0 0)' LIMIT 1"
	)
	url := servertest.Start(t, "--data", t.TempDir()).URL()
	admin := pgtest.Connect(t, url)
	for _, way := range []struct {
		isolation pgx.TxIsoLevel
		find      string
	}{
		{pgx.ReadCommitted, nearestFree + " FOR UPDATE SKIP LOCKED"},
		{pgx.RepeatableRead, nearestFree},
		{pgx.Serializable, nearestFree},
	} {
		_, err := admin.Exec(t.Context(), `DROP TABLE IF EXISTS couriers;
			CREATE TABLE couriers AS SELECT id, 0 AS jobs, ST_Point(id, 0) AS geom FROM generate_series(1, 500) id`)
		if err != nil {
			t.Fatal(err)
		}
		claim := func(tx pgx.Tx) error {
			var id int
			if err := tx.QueryRow(t.Context(), way.find).Scan(&id); err != nil {
				return err
			}
			_, err := tx.Exec(t.Context(), "UPDATE couriers SET jobs = jobs + 1 WHERE id = $1", id)
			return err
		}
		var all errgroup.Group
		for range dispatchers {
			conn := pgtest.Connect(t, url)
			all.Go(func() error {
				for done := 0; done < claims; {
					err := pgx.BeginTxFunc(t.Context(), conn, pgx.TxOptions{IsoLevel: way.isolation}, claim)
					if e, ok := errors.AsType[*pgconn.PgError](err); err == nil {
						done++
					} else if !ok || e.Code != "40001" || way.isolation == pgx.ReadCommitted {
						return fmt.Errorf("%s: %w", way.isolation, err)
					}
				}
				return nil
			})
		}
		if err := all.Wait(); err != nil {
			t.Fatal(err)
		}
		var busy, farthest int
		err = admin.QueryRow(t.Context(), "SELECT count(*), max(id) FROM couriers WHERE jobs = 1").Scan(&busy, &farthest)
		if err != nil || busy != dispatchers*claims || farthest != busy {
			t.Errorf("%s: %d couriers up to number %d have one job (%v), want the nearest %d", way.isolation, busy, farthest, err, dispatchers*claims)
		}
	}
}

func TestDroppedWriterLetsOthersWrite(t *testing.T) {
	url := servertest.Start(t).URL()
	dropped, other := pgtest.Connect(t, url), pgtest.Connect(t, url)
	if _, err := dropped.Exec(t.Context(), "BEGIN; CREATE TABLE t AS SELECT 1 AS id"); err != nil {
		t.Fatal(err)
	}
	if err := dropped.PgConn().Conn().Close(); err != nil {
		t.Fatal(err)
	}
	if _, err := other.Exec(t.Context(), "CREATE TABLE t (id int)"); err != nil {
		t.Fatal(err)
	}
}
