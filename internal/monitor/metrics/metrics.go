// Package metrics offers the agents' state to Prometheus. docs/monitoring.md
// lists the metrics.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/monitor/status"
	"github.com/p4cert/p4cert/internal/secure"
)

// Metrics are those of one process.
type Metrics struct {
	registry *prometheus.Registry
	writes   *prometheus.HistogramVec
}

// New returns the metrics of a board's agents. AuditLost counts the audit
// records that were lost, and is nil without an audit log.
func New(board *status.Board, policy *secure.Policy, auditLost func() uint64) *Metrics {
	m := &Metrics{registry: prometheus.NewRegistry()}
	m.writes = prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "p4cert_write_confirmation_seconds", Help: "Time from the start of a tick to the end of its write.",
		Buckets: []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, 1},
	}, []string{"switch"})
	m.registry.MustRegister(m.writes, collector{board},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if auditLost != nil {
		m.registry.MustRegister(prometheus.NewCounterFunc(
			prometheus.CounterOpts{Name: "p4cert_audit_lost_records_total", Help: "Audit records that didn't reach the file."},
			func() float64 { return float64(auditLost()) }))
	}
	if !policy.Expiry().IsZero() {
		m.registry.MustRegister(prometheus.NewGaugeFunc(
			prometheus.GaugeOpts{Name: "p4cert_certificate_expiry_timestamp_seconds", Help: "When the TLS certificate in use expires."},
			func() float64 { return float64(policy.Expiry().Unix()) }))
	}
	return m
}

// Hooks returns the hooks to give a switch's agent.
func (m *Metrics) Hooks(name string) control.Hooks {
	writes := m.writes.WithLabelValues(name)
	return control.Hooks{Written: func(s *control.Switch, ticks []*control.Tick) {
		if !s.DryRun {
			writes.Observe((ticks[0].Confirmed - ticks[0].Start).Seconds())
		}
	}}
}

// Handler serves the metrics.
func (m *Metrics) Handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}
