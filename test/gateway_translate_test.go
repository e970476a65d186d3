package test

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

const createHomes = `CREATE TABLE homes (id int PRIMARY KEY, shop int, name text COLLATE "en-x-icu", built timestamptz, let tstzrange, at geometry(Point,4326));
	INSERT INTO homes SELECT i, NULL, (ARRAY['a', 'B', 'c'])[i], '2020-01-01 00:00+00', '[2020-01-01 00:00+00,)', ST_Point(i, i, 4326) FROM generate_series(1, 3) i;`

func TestGatewayTranslates(t *testing.T) {
	g := startGateway(t, createShops+createHomes, "--mirror=shops", patientBound)
	// CNN() on a route of no length finds what KNN() does.
	const knn, cnn = "KNN('%s', %s, %d)", "CNN('%s', ST_MakeLine(%[2]s, %[2]s), %[3]d)"
	const plain = "LATERAL (SELECT * FROM %s ORDER BY %s <-> %s LIMIT %d)"

	t.Run("arguments that read the statement's rows", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		for _, c := range []struct {
			text, target string
			calls        []string
		}{
			{"UPDATE homes SET shop = (SELECT id FROM %s s); SELECT id, shop FROM homes ORDER BY id", "homes.at", []string{knn, cnn}},
			{"UPDATE homes h SET shop = (SELECT id FROM %s s) WHERE h.id = 2 RETURNING shop", "at", []string{knn, cnn}},
			{"UPDATE homes h SET shop = s.id FROM homes o, %s s WHERE o.id = 1 AND h.id = 2 RETURNING h.shop", "o.at", []string{knn, cnn}},
			{"DELETE FROM homes h WHERE h.id = 3 AND EXISTS (SELECT FROM %s s WHERE s.id > 0) RETURNING id", "h.at", []string{knn, cnn}},
			{"MERGE INTO homes h USING homes o ON h.id = o.id WHEN MATCHED THEN UPDATE SET shop = (SELECT id FROM %s s); SELECT sum(shop) FROM homes", "o.at", []string{knn, cnn}},
			{"INSERT INTO homes (id, at) VALUES (4, ST_Point(4, 4, 4326)) RETURNING (SELECT id FROM %s s)", "at", []string{knn}},
			{"SELECT s.id FROM homes h TABLESAMPLE SYSTEM (100), %s s ORDER BY 1", "h.at", []string{knn}},
			{"SELECT s.id FROM (homes CROSS JOIN (SELECT) y) j, %s s ORDER BY 1", "j.at", []string{knn}},
			{"SELECT s.id FROM homes, %s s ORDER BY 1", "(SELECT at)", []string{knn}},
		} {
			// Both sessions write the same rows, so each rolls back at once.
			text := "BEGIN; " + c.text + "; ROLLBACK"
			for _, call := range c.calls {
				w.wantHere(nearestShops)
				w.like(fmt.Sprintf(text, fmt.Sprintf(call, "shops", c.target, 1)), fmt.Sprintf(text, fmt.Sprintf(plain, "shops", "geom", c.target, 1)))
			}
		}
	})

	t.Run("arguments from the empty side of an outer join", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		const from = "SELECT count(*) FROM homes h LEFT JOIN (SELECT id, at FROM homes) o ON o.id = -h.id, "
		w.like(from+"CNN('shops', ST_MakeLine(o.at, o.at)) c", "SELECT 0::bigint AS count")
		// A k that is NULL finds rows, so the gateway must not give none.
		sameText(t, outcome(t, w.through, from+"CNN('shops', ST_MakeLine(h.at, h.at), o.id) c"), "error 22P02 I")
	})

	t.Run("a WITH query runs once", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		w.wantHere(nearestShops)
		w.like(`WITH p AS (SELECT ST_Point(random(), 1, 4326) AS at)
			SELECT distance = geom <-> (SELECT at FROM p) AS same FROM KNN('shops', (SELECT at FROM p), 1, metric => 'plane')`,
			"SELECT true AS same")
	})

	t.Run("columns arrive as they were", func(t *testing.T) {
		w := g.in(t).twinsOf("postgres")
		const origin = "ST_Point(0, 0, 4326)"
		w.both("SET datestyle = SQL; SET timezone = 'Asia/Kolkata'") // whose IST is read as Israel's
		for _, text := range []string{"SELECT name FROM %s s ORDER BY name", "SELECT built FROM %s s"} {
			for _, call := range []string{knn, cnn} {
				w.like(fmt.Sprintf(text, fmt.Sprintf(call, "homes", origin, 3)), fmt.Sprintf(text, fmt.Sprintf(plain, "homes", "at", origin, 3)))
			}
		}
		sameText(t, outcome(t, w.through, "SELECT let FROM "+fmt.Sprintf(cnn, "homes", origin, 1)), "error 0A000 I")
		w.like("SELECT j.* FROM ("+fmt.Sprintf(knn, "homes", origin, 1)+" s CROSS JOIN (SELECT) y) j",
			"SELECT *, at::geography <-> "+origin+" AS distance, 1::bigint AS rank FROM homes WHERE id = 1")
	})

	t.Run("a statement in another encoding is listed in UTF-8", func(t *testing.T) {
		conn := g.in(t).connect()
		outcome(t, conn, "SET client_encoding = LATIN1")
		outcome(t, conn, "SELECT 1 AS caf\xe9")
		listed := queryAll[struct{ Statement string }](t, g.monitor, "SELECT statement FROM pgknn.statements WHERE statement LIKE '%AS caf%'")
		sameText(t, fmt.Sprint(listed), "[{SELECT ? AS caf?}]")
	})

	t.Run("a cancel spares the search behind it in a pipeline", func(t *testing.T) {
		conn := g.in(t).connect().PgConn()
		if _, err := conn.Prepare(t.Context(), "search", knnOfShops, nil); err != nil {
			t.Fatal(err)
		}
		if err := conn.ExecPrepared(t.Context(), "search", nil, nil, nil).Read().Err; err != nil {
			t.Fatal(err)
		}
		pipeline := conn.StartPipeline(t.Context())
		pipeline.SendQueryParams("SELECT pg_sleep(100)", nil, nil, nil, nil)
		pipeline.SendPipelineSync()
		pipeline.SendQueryPrepared("search", nil, nil, nil)
		pipeline.SendPipelineSync()
		if err := pipeline.Flush(); err != nil {
			t.Fatal(err)
		}
		eventually(t, "asleep", func() bool {
			return len(queryAll[struct{ PID int }](t, g.direct, "SELECT pid FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'PgSleep'", conn.PID())) > 0
		})
		if err := conn.CancelRequest(t.Context()); err != nil {
			t.Fatal(err)
		}
		var tags []string
		for syncs := 0; syncs < 2; {
			switch result, err := pipeline.GetResults(); result := result.(type) {
			case *pgconn.PipelineSync:
				syncs++
			case *pgconn.ResultReader:
				tags = append(tags, result.Read().CommandTag.String())
			default:
				t.Fatal(result, err)
			}
		}
		sameText(t, fmt.Sprintf("%q", tags), `["" "SELECT 3"]`)
	})
}
