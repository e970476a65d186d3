package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"time"
)

// A series is one contender's figure in each round.
type series struct {
	name    string
	samples []float64
}

// A contender takes one measurement.
type contender struct {
	name    string
	measure func() (float64, error)
}

// alternate measures the contenders by turns, and reverses the order each round,
// so that a drift in the machine's speed favours none.
func (b *bench) alternate(contenders ...contender) ([]series, error) {
	all := make([]series, len(contenders))
	for round := range b.rounds {
		for i := range contenders {
			if round%2 == 1 {
				i = len(contenders) - 1 - i
			}
			sample, err := contenders[i].measure()
			if err != nil {
				return nil, fmt.Errorf("%s: %w", contenders[i].name, err)
			}
			all[i] = series{contenders[i].name, append(all[i].samples, sample)}
		}
	}
	return all, nil
}

// onBoth returns pgknn and PostGIS as contenders.
func (b *bench) onBoth(measure func(*database) (float64, error)) (both []contender) {
	for _, db := range b.both() {
		both = append(both, contender{db.name, func() (float64, error) { return measure(db) }})
	}
	return both
}

// timed returns the seconds that work takes.
func timed(work func() error) (float64, error) {
	start := time.Now()
	err := work()
	return time.Since(start).Seconds(), err
}

// processorTime returns the seconds for which a process's threads run during some work. It needs Linux's /proc.
func processorTime(pid int, work func() error) (float64, error) {
	used := func() (seconds float64) {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
		for _, path := range threads {
			var nanoseconds float64
			text, _ := os.ReadFile(path)
			_, _ = fmt.Sscan(string(text), &nanoseconds)
			seconds += nanoseconds / 1e9
		}
		return seconds
	}
	before := used()
	err := work()
	return used() - before, err
}

func quantile(samples []float64, q float64) float64 {
	sorted, at := slices.Sorted(slices.Values(samples)), q*float64(len(samples)-1)
	low, high := sorted[int(at)], sorted[int(math.Ceil(at))]
	return low + (high-low)*(at-math.Floor(at))
}

func (s series) median() float64 { return quantile(s.samples, 0.5) }

// A unit prints figures. Its scale is how many of it make one of a series' samples.
type unit struct {
	name  string
	scale float64
}

var (
	perSecond    = unit{"/s", 1}
	seconds      = unit{" s", 1}
	milliseconds = unit{" ms", 1e3}
	microseconds = unit{" µs", 1e6}
	bytesEach    = unit{" B", 1}
	megabytes    = unit{" MB", 1e-6}
)

func grouped(n int) string {
	if n < 1000 {
		return strconv.Itoa(n)
	}
	return fmt.Sprintf("%s,%03d", grouped(n/1000), n%1000)
}

func figure(x float64) string {
	if x >= 100 {
		return grouped(int(math.Round(x)))
	}
	return fmt.Sprintf("%.3g", x)
}

func (u unit) format(s series) string {
	text := figure(s.median()*u.scale) + u.name
	if len(s.samples) > 1 {
		text += fmt.Sprintf(" (%s–%s)", figure(slices.Min(s.samples)*u.scale), figure(slices.Max(s.samples)*u.scale))
	}
	return text
}

// A goal says which way a ratio is taken, and what it should reach. A bound of 0 is no target.
type goal struct {
	bound   float64
	ceiling bool // the ratio is pgknn's figure over the other, and should stay under the bound
}

// ahead wants pgknn so many times better: a higher rate, or a lower cost.
func ahead(times float64) goal { return goal{bound: times} }

// within wants pgknn's cost at most so many times the other.
func within(times float64) goal { return goal{bound: times, ceiling: true} }

func once(name string, value float64) series { return series{name, []float64{value}} }

func (b *bench) report(work string, u unit, ours, other series, g goal) {
	ratio := ours.median() / other.median()
	if u != perSecond && !g.ceiling {
		ratio = 1 / ratio
	}
	target, met := fmt.Sprintf("≥ %g", g.bound), ratio >= g.bound
	if g.ceiling {
		target, met = fmt.Sprintf("≤ %g", g.bound), ratio <= g.bound
	}
	if g.bound == 0 {
		target = ""
	} else if !met {
		target += ", **missed**"
	}
	fmt.Printf("| %s | %s | %s: %s | %s | %s |\n", work, u.format(ours), other.name, u.format(other), figure(ratio), target)
}

// compare measures the two servers and reports them.
func (b *bench) compare(work string, u unit, g goal, measure func(*database) (float64, error)) error {
	s, err := b.alternate(b.onBoth(measure)...)
	if err == nil {
		b.report(work, u, s[0], s[1], g)
	}
	return err
}

func (b *bench) note(format string, args ...any) {
	b.notes = append(b.notes, fmt.Sprintf(format, args...))
}

func (b *bench) printHeading() error {
	peer, err := column[string](b, b.postgis, "SELECT format('PostgreSQL %s with PostGIS %s', split_part(version(), ' ', 2), postgis_lib_version())")
	if err != nil {
		return err
	}
	processor := runtime.GOARCH
	info, _ := os.ReadFile("/proc/cpuinfo")
	if m := regexp.MustCompile(`model name\s*: (.*)`).FindSubmatch(info); m != nil {
		processor = string(m[1])
	}
	fmt.Printf("%s; %s, %d cores shared by servers and clients; %d clients. Medians of %d runs, with the least and the greatest.\n\n",
		peer[0], processor, runtime.NumCPU(), b.clients, b.rounds)
	fmt.Println("| Work | pgknn | Against | Ratio | Target |\n|---|---|---|---|---|")
	return nil
}
