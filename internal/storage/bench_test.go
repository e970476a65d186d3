package storage

import (
	"flag"
	"math/rand/v2"
	"runtime"
	"testing"

	"github.com/pgknn/pgknn/internal/types"
)

var (
	benchRows = flag.Int("rows", 1_000_000, "how many rows BenchmarkLoad and BenchmarkOpen have")
	updates   = flag.Int("updates", 25_000, "how many updates TestMemoryStaysLevel makes, on a fiftieth as many rows")
)

func randomPoint(rng *rand.Rand) types.Value { return point(rng.Float64()*100, rng.Float64()*80) }

// loadPoints commits a table "points" of (bigint, int, point) rows.
func loadPoints(t testing.TB, db *DB, rows int) {
	create(t, db, keyedTable("points", col("kind", types.Int4), col("geom", types.Geometry)))
	s, rng := db.NewSession(), rand.New(rand.NewPCG(1, 1))
	columns := [][]types.Value{make(row, batchRows), make(row, batchRows), make(row, batchRows)}
	must(t, end(s, change(s, "points", func(_ *Table, w *Writer) (err error) {
		for first := 0; first < rows && err == nil; first += batchRows {
			for i := range batchRows {
				columns[0][i], columns[1][i], columns[2][i] = number(first+i), number(i), randomPoint(rng)
			}
			err = w.Insert(columns, min(batchRows, rows-first))
		}
		return err
	})))
}

func move(s *Session, rng *rand.Rand, rows int) error {
	return end(s, update(s, "points", rng.IntN(rows), 2, randomPoint(rng)))
}

func liveHeap() float64 {
	runtime.GC()
	runtime.GC() // what a sync.Pool holds outlasts one
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

func TestBytesPerRow(t *testing.T) {
	const rows = 100_000
	db := open(t, Options{})
	before := liveHeap()
	loadPoints(t, db, rows)
	size := (liveHeap() - before) / rows
	t.Logf("%.1f bytes a row", size)
	if size > 64 {
		t.Error("a row with its key and its tree must take at most 64")
	}
}

func TestMemoryStaysLevel(t *testing.T) {
	rows, db := *updates/50, open(t, Options{})
	loadPoints(t, db, rows)
	s, rng, loaded := db.NewSession(), rand.New(rand.NewPCG(2, 2)), liveHeap()
	for range 10 {
		for range *updates / 10 {
			must(t, move(s, rng, rows))
		}
		// A worn tree is somewhat larger than a packed one.
		grown := liveHeap() - loaded
		t.Logf("%.0f kB over the loaded table", grown/1000)
		if grown > 32*float64(rows)+100_000 {
			t.Fatal("memory grows with the updates")
		}
	}
}

func BenchmarkLoad(b *testing.B) {
	for b.Loop() {
		db := open(b, Options{Dir: b.TempDir()})
		loadPoints(b, db, *benchRows)
		must(b, db.Close())
	}
}

func BenchmarkOpen(b *testing.B) {
	opts := Options{Dir: b.TempDir()}
	db := open(b, opts)
	loadPoints(b, db, *benchRows)
	must(b, db.Close())
	for b.Loop() {
		must(b, open(b, opts).Close())
	}
}

// BenchmarkUpdate moves one row a commit, from 8 sessions.
func BenchmarkUpdate(b *testing.B) {
	const rows = 100_000
	for name, dir := range map[string]func() string{"memory": func() string { return "" }, "durable": b.TempDir} {
		b.Run(name, func(b *testing.B) {
			db := open(b, Options{Dir: dir()})
			loadPoints(b, db, rows)
			b.SetParallelism(max(1, 8/runtime.GOMAXPROCS(0)))
			b.ReportAllocs()
			b.ResetTimer()
			b.RunParallel(func(pb *testing.PB) {
				s, rng := db.NewSession(), rand.New(rand.NewPCG(rand.Uint64(), 0))
				for pb.Next() {
					if err := move(s, rng, rows); err != nil {
						b.Error(err)
					}
				}
			})
		})
	}
}
