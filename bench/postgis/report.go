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
	"strings"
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

// familyTime returns the seconds for which a process and its children, living or ended, have run. It needs Linux's /proc.
func familyTime(pid int) (seconds float64) {
	const ticksPerSecond = 100
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
	for _, id := range append(strings.Fields(string(children)), strconv.Itoa(pid)) {
		stat, _ := os.ReadFile("/proc/" + id + "/stat")
		_, afterName, _ := strings.Cut(string(stat), ") ")
		if fields := strings.Fields(afterName); len(fields) > 14 {
			for _, field := range fields[11:15] { // utime, stime, cutime and cstime
				ticks, _ := strconv.ParseFloat(field, 64)
				seconds += ticks / ticksPerSecond
			}
		}
	}
	return seconds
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

// A sense says which way a ratio is taken.
type sense bool

const (
	// ahead is how many times better pgknn is: a higher rate, or a lower cost.
	ahead sense = false
	// within is pgknn's cost over the other.
	within sense = true
)

func once(name string, value float64) series { return series{name, []float64{value}} }

func (b *bench) report(work string, u unit, ours, other series, g sense) {
	ratio := ours.median() / other.median()
	if u != perSecond && g == ahead {
		ratio = 1 / ratio
	}
	fmt.Printf("| %s | %s | %s: %s | %s |\n", work, u.format(ours), other.name, u.format(other), figure(ratio))
}

// compare measures the two servers and reports them.
func (b *bench) compare(work string, u unit, measure func(*database) (float64, error)) error {
	s, err := b.alternate(b.onBoth(measure)...)
	if err == nil {
		b.report(work, u, s[0], s[1], ahead)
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
	fmt.Println("| Work | pgknn | Against | Ratio |\n|---|---|---|---|")
	return nil
}
