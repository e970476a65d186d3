package function

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pgknn/pgknn/internal/geo"
	"github.com/pgknn/pgknn/internal/types"
)

// zigzag returns a line whose every edge crosses every edge of the turned one.
func zigzag(vertices int, turned bool) []float64 {
	var xy []float64
	for i := range vertices {
		x, y := float64(i)/float64(vertices), float64(i%2)*1.2-0.1
		if turned {
			x, y = y, x
		}
		xy = append(xy, x, y)
	}
	return xy
}

// ringOf returns a circle. Concentric ones are everywhere equally near, which defeats pruning.
func ringOf(vertices int, radius float64) []float64 {
	var xy []float64
	for i := range vertices + 1 {
		sin, cos := math.Sincos(2 * math.Pi * float64(i%vertices) / float64(vertices))
		xy = append(xy, radius*cos, radius*sin)
	}
	return xy
}

// largePairs returns pairs of shapes on which some function takes far longer than the test waits.
func largePairs(t *testing.T) map[string][2]string {
	line := func(xy []float64) string { return geo.NewLineString(xy, geo.WGS84) }
	must := func(v string, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
	diagonal := func(shift float64) string {
		var xy []float64
		for i := range 20_000 {
			xy = append(xy, float64(i%2)+shift+float64(i)*1e-7, float64(i%2))
		}
		return line(xy)
	}
	square := geo.NewEnvelope(0, 0, 1, 1, geo.WGS84)
	stack := must(geo.Collect(slices.Repeat([]string{square}, 20_000)))
	return map[string][2]string{
		"crossing": {line(zigzag(20_000, false)), line(zigzag(20_000, true))},
		"parallel": {diagonal(0), diagonal(0.1)},
		"stacked":  {stack, stack},
		"long":     {must(geo.MakePolygon([]string{line(ringOf(400_000, 2))})), line(ringOf(20_000, 1))},
	}
}

// largeArguments returns arguments for f, unless it takes no shape, or a type that the test cannot make.
func largeArguments(f *Func, pair [2]string) (args []value, ok bool) {
	for i, arg := range f.Args {
		shape := pair[min(i, 1)]
		switch arg {
		case tGeometry, tGeography:
			args, ok = append(args, types.NewStr(shape)), true
		case tText:
			args = append(args, types.NewStr("T*T***T**"))
		case tFloat8:
			args = append(args, types.NewFloat(0.01))
		case tInt4:
			args = append(args, types.NewInt(15))
		case tBool:
			args = append(args, types.NewBool(true))
		default:
			return nil, false
		}
	}
	return args, ok && f.Eval != nil
}

// processTime is the processor time of the process, which other programs' load does not stretch.
func processTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano())
}

// stopsPromptly calls f with a timeout, and reports whether that cut it short.
func stopsPromptly(t *testing.T, name string, f *Func, args []value, timeout time.Duration) bool {
	const allowed = 500 * time.Millisecond
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	before := processTime()
	_, err := f.Eval(&Call{Env: &Env{Context: ctx}, Args: f.Args, Result: f.Result}, args)
	if spent := processTime() - before; spent > timeout+allowed {
		t.Errorf("%v on %s shapes ran for %v", f, name, spent)
	}
	return errors.Is(err, context.DeadlineExceeded)
}

func TestSpatialFunctionsStopWhenCancelled(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for timeouts")
	}
	var stopped []string
	for name, pair := range largePairs(t) {
		for _, f := range All() {
			args, ok := largeArguments(f, pair)
			// Once a function has run into the full timeout, a shorter one saves the test's time.
			timeout := 200 * time.Millisecond
			if slices.Contains(stopped, f.Name) || f.Cost == costGEOS {
				timeout = 20 * time.Millisecond
			}
			if ok && stopsPromptly(t, name, f, args, timeout) {
				stopped = append(stopped, f.Name)
			}
		}
	}
	for name := range strings.FieldsSeq("st_crosses st_relate st_distance st_shortestline st_intersects st_covers") {
		if !slices.Contains(stopped, name) {
			t.Errorf("no shapes were large enough to time out in %s", name)
		}
	}
}

func TestShapeParsersStopWhenCancelled(t *testing.T) {
	if testing.Short() {
		t.Skip("parses long texts")
	}
	texts := map[string]string{
		"st_geomfromtext":    "LINESTRING(0 0" + strings.Repeat(",1.5 2.5", 200_000) + ")",
		"st_geomfromgeojson": `{"type":"LineString","coordinates":[[0,0]` + strings.Repeat(",[1.5,2.5]", 200_000) + "]}",
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, f := range All() {
		if text := texts[f.Name]; text != "" && slices.Equal(f.Args, []*types.Type{tText}) {
			_, err := f.Eval(&Call{Env: &Env{Context: ctx}}, []value{types.NewStr(text)})
			if !errors.Is(err, context.Canceled) {
				t.Errorf("%v gave %v", f, err)
			}
			delete(texts, f.Name)
		}
	}
	if len(texts) > 0 {
		t.Errorf("%d parsers were not found", len(texts))
	}
}
