// Package bench puts simulated switches under the judge.
package bench

import (
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/queue"
)

// Bench is a network of embedded switches under judgement.
type Bench struct {
	report.Judge
	Topology *config.Topology
	// Plans holds each switch's certified ports, by the switch's name.
	Plans map[string][]*plan.Port

	drained []dataplane.Violation
}

// New plans every switch of t.
func New(t *config.Topology) *Bench {
	b := &Bench{Topology: t, Plans: map[string][]*plan.Port{}}
	for i, plans := range plan.All(t) {
		b.Plans[t.Switches[i].Name] = plans
	}
	return b
}

// Spec describes the switches, with the promises that they record against.
func (b *Bench) Spec(seed uint64) dataplane.Spec {
	spec := dataplane.Spec{Topology: b.Topology, Seed: seed, Queues: map[string]map[queue.ID]dataplane.QueueSpec{}}
	for name, ports := range b.Plans {
		spec.Queues[name] = map[queue.ID]dataplane.QueueSpec{}
		for _, p := range ports {
			for i, s := range plan.Specs(p) {
				q := &p.Queues[i]
				spec.Queues[name][q.ID] = dataplane.QueueSpec{QueueSpec: s, Limits: report.Limits(p, q)}
			}
		}
	}
	return spec
}

// Collect passes the network's new violations to the Judge. The network keeps
// only a few thousand for each queue, so call it at least once a second.
func (b *Bench) Collect(n *dataplane.Network, origin time.Time) {
	for _, sw := range n.Switches() {
		b.drained = sw.DrainViolations(b.drained[:0])
		for _, v := range b.drained {
			if v.Kind == truth.Backlog {
				b.Violation(sw.Config().Name, v.Queue.Port, origin.Add(v.At))
			} else {
				b.Accrued(sw.Config().Name, v.Queue.Port, origin.Add(v.Since), origin.Add(v.At))
			}
		}
	}
}

// Measure reports the switches' side of a run whose traffic has lasted for
// elapsed. The caller adds the agents' side.
func (b *Bench) Measure(n *dataplane.Network, elapsed time.Duration) *report.Report {
	r := &report.Report{Seconds: max(elapsed, time.Microsecond).Round(time.Microsecond).Seconds()}
	for _, sw := range n.Switches() {
		truths := sw.Truth()
		for _, p := range b.Plans[sw.Config().Name] {
			queues := make([]report.Queue, len(p.Queues))
			for i, t := range truths[:len(queues)] {
				q := report.NewQueue(p, &p.Queues[i])
				q.PeakBacklog, q.DeliveredBytes = t.Peak, t.Delivered.Bytes
				q.DelayP99Ms, q.DelayMaxMs = units.Milliseconds(t.Delay.Quantile(0.99)), units.Milliseconds(t.Delay.Max())
				q.ShedBytes, q.TailDroppedBytes = t.Shed.Bytes, t.TailDropped.Bytes
				q.DroppedBytes = q.ShedBytes + q.TailDroppedBytes + t.Lost.Bytes
				q.CapOverruns, q.FloorMisses, q.RateCapOverruns = t.Violations.Backlog, t.Violations.Floor, t.Violations.Cap
				queues[i] = q
			}
			truths = truths[len(queues):]
			r.AddPort(p, queues)
		}
	}
	for _, flow := range n.Flows() {
		f := flow.Truth()
		r.Flows = append(r.Flows, report.Flow{
			Class: b.Topology.Classes[f.Flow.Class].Name, From: f.Flow.From.Name, To: f.Flow.To.Name,
			SentBytes: f.Sent.Bytes, DeliveredBytes: f.Delivered.Bytes,
			DelayP99Ms: units.Milliseconds(f.Delay.Quantile(0.99)), DelayMaxMs: units.Milliseconds(f.Delay.Max()),
		})
	}
	return r
}
