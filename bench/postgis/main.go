// Command postgis measures pgknn beside a real PostGIS, both on loopback. For each
// workload it checks that the two give the same answers, runs them by turns, and
// prints a row of a Markdown table. Run it from the top of the repository:
//
//	go run ./bench/postgis
//	go run ./bench/postgis -run prepared,join -n 100000 -rounds 1
//
// It needs PostgreSQL with PostGIS and pgbench, Linux's /proc, SciPy for join, and PgBouncer for relay.
// The survey and the shop application need PostgreSQL 18, in a directory that PGKNN_TEST_POSTGRES lists.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"
)

// options are the command line.
type options struct {
	n, probes, updates   int
	rounds, clients      int
	duration             time.Duration
	binary, python, gist string
	queries              string
	growth               int
	processor            bool
}

type workload struct {
	name, about string
	run         func(*bench) error
}

// workloads that write come last, so that no checkpoint or compaction disturbs the reads.
var workloads = []workload{
	{"start", "the demo's start-up time and resident size", (*bench).start},
	{"prepared", "pgbench, prepared, k = 10, and pgknn's own SELECT 1", (*bench).prepared},
	{"simple", "the same as simple queries with changing literals", (*bench).simple},
	{"geography", "the same, prepared, as geography: on the cities, and far from clustered points", (*bench).geography},
	{"pipelined", "the same, 100 deep with pgx", (*bench).pipelined},
	{"filter", "KNN with a filter that 0.1% of rows pass", (*bench).filter},
	{"cnn", "exact CNN, against PostGIS sampling 1,001 positions", (*bench).cnn},
	{"reverse", "RKNN against a hundredth as many rivals", (*bench).reverse},
	{"meeting", "the best place for five people to meet", (*bench).meeting},
	{"join", "a neighbour join, also against SciPy's cKDTree", (*bench).join},
	{"survey", "radius, viewport, polygon, line and grouping queries, against PostgreSQL 18", (*bench).survey},
	{"growth", "the survey on pgknn alone, at -growth times the rows", (*bench).surveyGrowth},
	{"memory", "bytes for each row with its tree", (*bench).memory},
	{"scale", "queries, loading and memory at 10 times the points", (*bench).scale},
	{"load", "durable COPY and index", (*bench).load},
	{"update", "durable position updates by key", (*bench).update},
	{"latency", "read latency under 5,000 updates a second", (*bench).latency},
	{"watches", "commit to notification, and the writers' rate, with 10,000 watches", (*bench).watches},
	{"churn", "resident size over many updates", (*bench).churn},
	{"statements", "each statement of the shop application through the gateway, against direct", (*bench).statements},
	{"application", "the shop's mixed traffic through the gateway, against direct", (*bench).application},
	{"distant", "the same with the upstream 1 ms away", (*bench).distant},
	{"mirrored", "KNN through a gateway that allows staleness, against standalone", (*bench).mirrored},
	{"relay", "the gateway's pass-through, against PgBouncer", (*bench).relay},
	{"lag", "the mirror's lag under half of PostGIS's greatest write rate", (*bench).lag},
}

func main() {
	log.SetFlags(log.Ltime)
	var o options
	names := flag.String("run", "", "the `workloads` to run, with commas between (default: all)")
	flag.IntVar(&o.n, "n", 1_000_000, "uniform points; the tables that are updated by key have a tenth")
	flag.IntVar(&o.probes, "probes", 100_000, "probes of the join")
	flag.IntVar(&o.updates, "updates", 5_000_000, "updates of churn")
	flag.IntVar(&o.rounds, "rounds", 3, "runs of each contender")
	flag.IntVar(&o.clients, "clients", 8, "concurrent connections")
	flag.DurationVar(&o.duration, "duration", 2*time.Second, "the length of a timed run; pgbench takes whole seconds")
	flag.StringVar(&o.binary, "binary", "", "the pgknn to measure (default: build the working tree)")
	flag.StringVar(&o.queries, "queries", "", "the `queries` of the survey to run, with commas between (default: all)")
	flag.IntVar(&o.growth, "growth", 10, "how many times larger the tables of growth are")
	flag.BoolVar(&o.processor, "processor", false, "give the survey, reverse, meeting and the rates of watches in the servers' processor time, for a busy machine")
	flag.StringVar(&o.python, "python", "/usr/bin/python3", "a Python that has SciPy")
	// The default index, built by sorting into full pages, takes half as long again to search.
	flag.StringVar(&o.gist, "gist", "buffering=on, fillfactor=40", "the `options` of the GiST index that PostGIS searches; empty for its defaults")
	flag.Usage = func() {
		flag.PrintDefaults()
		fmt.Fprintln(os.Stderr, "\nWorkloads:")
		for _, w := range workloads {
			fmt.Fprintf(os.Stderr, "  %-12s %s\n", w.name, w.about)
		}
	}
	flag.Parse()
	if err := run(o, *names); err != nil {
		log.Fatal(err)
	}
}

func run(o options, names string) (err error) {
	if min(o.n/100, o.probes, o.updates, o.rounds, o.clients, o.growth) < 1 {
		return errors.New("-n must be at least 100, and the other counts at least 1")
	}
	wanted := strings.FieldsFunc(names, func(r rune) bool { return r == ',' })
	for _, name := range wanted {
		if !slices.ContainsFunc(workloads, func(w workload) bool { return w.name == name }) {
			return fmt.Errorf("there is no workload %q; -help lists them", name)
		}
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	b := &bench{options: o, ctx: ctx, loaded: map[string]*dataset{}}
	defer b.close()
	if err := b.open(); err != nil {
		return err
	}
	if err := b.printHeading(); err != nil {
		return err
	}
	for _, w := range workloads {
		if ctx.Err() == nil && (len(wanted) == 0 || slices.Contains(wanted, w.name)) {
			log.Println(w.name)
			if failure := w.run(b); failure != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", w.name, failure))
			}
		}
	}
	for _, note := range b.notes {
		fmt.Print("\n", note, "\n")
	}
	return err
}
