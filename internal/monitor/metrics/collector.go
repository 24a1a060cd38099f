package metrics

import (
	"slices"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/monitor/status"
)

// collector turns a snapshot of the board into metrics at each scrape. It
// describes none beforehand, which Prometheus calls an unchecked collector.
type collector struct{ board *status.Board }

func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	root := scope{out: out, descs: map[string]*prometheus.Desc{}}
	for _, s := range c.board.Snapshot() {
		collectSwitch(root.with("switch", s.Name), s)
	}
}

func collectSwitch(m scope, s *operatorpb.Switch) {
	m.with("mode", s.Mode).with("dry_run", strconv.FormatBool(s.DryRun)).gauge("agent_info", "How the agent runs. Always 1.", 1)
	m.gauge("healthy", "Whether the loop is not stuck.", truth(s.Healthy))
	m.gauge("ready", "Whether the agent is in control of its switch.", truth(s.Ready))
	m.gauge("tick_seconds", "Length of a tick.", s.TickSeconds)
	m.counter("proposals_replaced_total", "Ticks on which the fallback stood in for the proposer.", s.ProposalsReplaced)
	for _, p := range s.Ports {
		collectPort(m.with("port", portLabel(p.Port)), p)
	}
	var refused uint64
	for _, n := range s.PeerRefusals {
		refused += n
	}
	m.counter("peer_refusals_total", "Neighbours' messages that were refused.", refused)
	for _, c := range s.Contracts {
		m := m.with("from", c.From).with("to", c.To).with("port", portLabel(c.Port)).with("class", c.Class)
		m.gauge("contract_in_force", "Whether a contract between neighbours holds.", truth(status.InForce(c)))
		m.gauge("contract_bytes_per_second", "The rate that a contract promises not to pass.", c.Rate)
		m.counter("contract_breaches_total", "Readings at which more had arrived than a contract promised.", c.Breaches)
	}
}

func collectPort(m scope, p *operatorpb.Port) {
	for outcome, n := range p.Outcomes {
		m.with("outcome", outcome).counter("ticks_total", "Settled ticks, by outcome.", n)
	}
	for cause, n := range p.VoidCauses {
		m.with("cause", cause).counter("void_causes_total", "Void ticks, counted once for each of their causes.", n)
	}
	m.counter("corrected_ticks_total", "Ticks whose action differed from the proposal.", p.Corrected)
	m.counter("local_ticks_total", "Certified ticks that did without a neighbour's contract.", p.Local)
	m.counter("alarms_total", "Ticks of the monitor mode whose action broke the certificate.", p.Alarms)
	m.gauge("port_capacity_bytes_per_second", "Capacity of the port.", p.Capacity)
	m.gauge("port_policing", "Whether the port has meters only, and so promises no backlog.", truth(p.Policing))
	m.gauge("port_tracking_ratio", "Share of its weight that a backlogged class is assumed to get.", p.Kappa)
	m.gauge("port_tracking_floored", "Whether the scheduler does worse than the least that the agent assumes.", truth(p.KappaFloored))
	for _, c := range p.Classes {
		collectClass(m.with("class", c.Name), c)
	}
}

func collectClass(m scope, c *operatorpb.Class) {
	if c.MaxBacklog > 0 {
		m.gauge("queue_backlog_bytes", "Newest measured backlog.", c.Backlog)
		m.gauge("queue_backlog_cap_bytes", "Cap on the backlog.", c.MaxBacklog)
	}
	if c.BacklogBound != nil {
		m.gauge("queue_backlog_bound_bytes", "Bound on the backlog that the newest decision used.", *c.BacklogBound)
	}
	m.gauge("queue_proposed_bytes_per_second", "Rate that the proposer asked for.", c.Proposed)
	m.gauge("queue_executed_bytes_per_second", "Rate that the newest decision gave.", c.Executed)
	m.gauge("queue_shed_bytes_per_second", "Most that the newest decision has the meter refuse.", c.Shed)
	m.gauge("queue_floor_bytes_per_second", "Rate that the class is always owed.", c.Floor)
	m.gauge("queue_rate_cap_bytes_per_second", "Most that the class may send.", c.Cap)
	m.gauge("queue_flagged", "Whether the class is flagged.", truth(c.Flag != nil))
	m.counter("queue_served_bytes_total", "Bytes sent during settled ticks.", c.ServedBytes)
}

func portLabel(number int32) string { return strconv.Itoa(int(number)) }

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// scope emits metrics under a set of labels.
type scope struct {
	out           chan<- prometheus.Metric
	descs         map[string]*prometheus.Desc
	names, values []string
}

func (m scope) with(name, value string) scope {
	m.names, m.values = append(slices.Clip(m.names), name), append(slices.Clip(m.values), value)
	return m
}

func (m scope) gauge(name, help string, value float64) {
	m.emit(name, help, prometheus.GaugeValue, value)
}

func (m scope) counter(name, help string, value uint64) {
	m.emit(name, help, prometheus.CounterValue, float64(value))
}

func (m scope) emit(name, help string, kind prometheus.ValueType, value float64) {
	if m.descs[name] == nil {
		m.descs[name] = prometheus.NewDesc("p4cert_"+name, help, m.names, nil)
	}
	m.out <- prometheus.MustNewConstMetric(m.descs[name], kind, value, m.values...)
}
