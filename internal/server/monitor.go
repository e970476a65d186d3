package server

import (
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pgknn/pgknn/internal/engine"
	"github.com/pgknn/pgknn/internal/session"
)

// monitorTimeout bounds the reading of a request, and the writing of its answer.
const monitorTimeout = 30 * time.Second

// startMonitor serves the monitoring address until Close.
func (s *Server) startMonitor(address string, relay Relay) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(engineMetrics{s.engine, relay}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if relay != nil {
		registry.MustRegister(relay)
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 8}))
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if s.ready.Load() && (relay == nil || relay.Ready()) {
			fmt.Fprintln(w, "ready")
		} else {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
		}
	})
	s.monitor = &http.Server{
		Addr: listener.Addr().String(), Handler: mux, ReadTimeout: monitorTimeout, WriteTimeout: monitorTimeout,
		ErrorLog: slog.NewLogLogger(s.clients.Log.Handler(), slog.LevelWarn),
	}
	s.clients.Log.Info("monitoring", "address", s.monitor.Addr)
	go func() { _ = s.monitor.Serve(listener) }()
	return nil
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("pgknn_"+name, help, labels, nil)
}

var (
	sessionsMetric      = describe("sessions", "Open sessions, by their state in pg_stat_activity.", "state")
	sessionsTotalMetric = describe("sessions_total", "Sessions that have logged in.")
	durationMetric      = describe("statement_duration_seconds", "The time that statements took, failed ones too.")
	errorsMetric        = describe("errors_total", "Errors sent to sessions.", "sqlstate")
	cacheMetric         = describe("statement_cache_lookups_total", "Queries that skipped the parser (hit), or did not (miss).", "result")
	rowsMetric          = describe("table_rows", "Rows in each stored table.", "table")
)

// engineMetrics reads the counts of an engine, or of the relay that has its clients, when they are scraped.
type engineMetrics struct {
	*session.Engine
	relay Relay // or nil
}

// Describe lists nothing, which tells the registry that the metrics vary.
func (engineMetrics) Describe(chan<- *prometheus.Desc) {}

func (e engineMetrics) Collect(out chan<- prometheus.Metric) {
	counter := func(desc *prometheus.Desc, n uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n), labels...)
	}
	gauge := func(desc *prometheus.Desc, n int, label string) {
		if m, err := prometheus.NewConstMetric(desc, prometheus.GaugeValue, float64(n), label); err == nil {
			out <- m
		}
	}
	counts, states := e.Counts()
	if e.relay != nil {
		counts, states = e.relay.Counts()
	} else {
		counter(cacheMetric, counts.CacheHits, "hit")
		counter(cacheMetric, counts.CacheMisses, "miss")
	}
	counter(sessionsTotalMetric, counts.Sessions)
	for code, n := range counts.Errors {
		counter(errorsMetric, n, string(code))
	}
	for state, n := range states {
		gauge(sessionsMetric, n, state)
	}
	for _, table := range e.Tables() {
		gauge(rowsMetric, table.Rows, table.Name)
	}
	var statements uint64
	buckets := map[float64]uint64{}
	for i, n := range counts.Statements {
		statements += n
		if i < len(engine.DurationBounds) {
			buckets[engine.DurationBounds[i].Seconds()] = statements
		}
	}
	out <- prometheus.MustNewConstHistogram(durationMetric, statements, counts.Duration.Seconds(), buckets)
}
