package geo_test

import (
	"context"
	"math"
	"runtime"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/memory"
)

// wave returns a line of n vertices that starts at (0, y) and goes east.
func wave(n int, y float64) string {
	xy := make([]float64, 0, 2*n)
	for i := range n {
		xy = append(xy, float64(i)/1000, y+math.Sin(float64(i))/1000)
	}
	return geo.NewLineString(xy, 0)
}

// measureOften measures to each value from many statements, and checks that it starts at (0, its position).
func measureOften(t *testing.T, values ...string) {
	t.Helper()
	for range 16 {
		for i, v := range values {
			west := geo.Decode(geo.NewPoint(-1, float64(i), 0))
			if d := geo.Plane.Distance(new(geo.Cache).Decode(v), west); d != 1 {
				t.Fatalf("line %d is at %v, want 1", i, d)
			}
		}
	}
}

func awaitEmptyShelf(t *testing.T) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); geo.PreparedBytes() != 0; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d bytes stay prepared for values that are gone", geo.PreparedBytes())
		}
		runtime.GC()
	}
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestPreparedShapeIsCountedAndGoesWithItsValue(t *testing.T) {
	awaitEmptyShelf(t)
	v := wave(50_000, 0)
	before := liveHeap()
	measureOften(t, v)
	grown, counted := liveHeap()-before, geo.PreparedBytes()
	if counted < int64(len(v)) || math.Abs(float64(grown-counted)) > 0.1*float64(counted) {
		t.Errorf("for a value of %d bytes the heap grew by %d, and %d are counted", len(v), grown, counted)
	}

	west := geo.Decode(geo.NewPoint(-1, 0, 0))
	if n := testing.AllocsPerRun(5, func() { geo.Plane.Distance(new(geo.Cache).Decode(v), west) }); n > 1 {
		t.Errorf("a new statement allocates %v times to measure a prepared shape", n)
	}
	awaitEmptyShelf(t)
}

func TestNewValueAtAnOldAddress(t *testing.T) {
	for i := range 20 {
		values := []string{wave(100, 0), wave(100, 1), wave(100, 2)}
		if i%2 == 1 {
			values[2], values[1], values[0] = wave(100, 2), wave(100, 1), wave(100, 0)
		}
		measureOften(t, values...)
		runtime.GC()
	}
}

func TestCancelledBuildIsNotShared(t *testing.T) {
	v := wave(5000, 0)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for range 16 {
		s := new(geo.Cache).Decode(v)
		s.Watch(ctx)
		geo.Plane.Distance(s, geo.Decode(geo.NewPoint(1, 1, 0)))
		if s.Err() == nil {
			t.Fatal("the measuring was not cut short")
		}
	}
	measureOften(t, v)
}

func TestPreparedShapesGiveWayToData(t *testing.T) {
	awaitEmptyShelf(t)
	const limit = 128 << 20
	guard := memory.NewGuard(limit, nil)
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		guard.Run(ctx)
	}()
	defer func() {
		stop()
		<-stopped
	}()
	for memory.Running() != guard {
		time.Sleep(time.Millisecond)
	}

	var values []string
	for i := range 20 {
		values = append(values, wave(20_000, float64(i)))
	}
	measureOften(t, values...)
	if bytes := geo.PreparedBytes(); bytes < limit/16 || bytes > limit/8 {
		t.Errorf("%d bytes are prepared, want nearly an eighth of %d", bytes, limit)
	}
	if guard.Grow(limit) == nil {
		t.Fatal("the whole limit was granted")
	}
	if bytes := geo.PreparedBytes(); bytes != 0 {
		t.Errorf("%d bytes were still prepared when memory was refused", bytes)
	}
	runtime.KeepAlive(values)
}
