package gateway

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/pgknn/pgknn/internal/gateway/policy"
)

// totals are the counts of all the sessions together.
type totals struct {
	statements [policy.NumCauses]atomic.Uint64
	mismatches atomic.Uint64
}

func metric(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("pgknn_"+name, help, labels, nil)
}

var (
	statementsMetric = metric("gateway_statements_total", "Statements, by where they ran and why.", "place", "reason")
	mismatchesMetric = metric("verify_mismatches_total", "Verified searches for which the upstream gave other rows.")
	lagMetric        = metric("mirror_lag_seconds", "How long the mirror has been behind the upstream's log.")
	retainedMetric   = metric("mirror_retained_wal_bytes", "The upstream's log that is kept for the mirror.")
	loadsMetric      = metric("mirror_loads_total", "Times that a table has been loaded.", "table")
)

// Describe lists nothing, which tells a registry that the metrics vary.
func (*Gateway) Describe(chan<- *prometheus.Desc) {}

// Collect gives the metrics that only a gateway has.
func (g *Gateway) Collect(out chan<- prometheus.Metric) {
	send := func(desc *prometheus.Desc, kind prometheus.ValueType, value float64, labels ...string) {
		if m, err := prometheus.NewConstMetric(desc, kind, value, labels...); err == nil {
			out <- m
		}
	}
	for cause := policy.MirrorServes; cause < policy.NumCauses; cause++ {
		n := float64(g.totals.statements[cause].Load())
		if cause == policy.MirrorServes {
			send(statementsMetric, prometheus.CounterValue, n, "here", cause.Label())
		} else if n > 0 {
			send(statementsMetric, prometheus.CounterValue, n, "upstream", cause.Label())
		}
	}
	send(mismatchesMetric, prometheus.CounterValue, float64(g.totals.mismatches.Load()))
	status := g.mirror.Status()
	send(lagMetric, prometheus.GaugeValue, status.Lag.Seconds())
	send(retainedMetric, prometheus.GaugeValue, float64(status.RetainedLog))
	for _, t := range g.mirror.View().Tables {
		send(loadsMetric, prometheus.CounterValue, float64(t.Loads), TableName(t.Schema, t.Name))
	}
}
