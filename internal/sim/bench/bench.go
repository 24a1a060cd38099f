// Package bench puts simulated switches under the judge.
package bench

import (
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/queue"
)

// Spec describes the switches of j's topology, which tell j all that happens.
func Spec(j *judge.Judge, seed uint64) dataplane.Spec {
	spec := dataplane.Spec{Topology: j.Topology, Seed: seed, Judge: j, Queues: map[string][]plan.QueueSpec{}}
	for _, sw := range j.Topology.Switches {
		spec.Queues[sw.Name] = plan.Specs(j.Of(sw).Plans...)
	}
	return spec
}

// Hooks has one agent tell j its verdicts and its flags, and must follow any hook
// that sets a flag. A flag binds once the decision that knew of it has been
// written. They reach the network through do.
func Hooks(j *judge.Judge, do func(func(*dataplane.Network))) control.Hooks {
	flagged := map[queue.ID]bool{}
	var fresh []queue.ID
	tell := func(s *control.Switch, id queue.ID) {
		do(func(n *dataplane.Network) { n.Switch(s.Config.Name).Flag(id, flagged[id]) })
	}
	prepare := func(s *control.Switch) {
		for _, port := range s.Ports {
			for class := range port.Plan.Queues {
				if id, now := port.Plan.Queues[class].ID, port.View(class).Flagged; now != flagged[id] {
					if flagged[id] = now; now {
						fresh = append(fresh, id)
					} else {
						tell(s, id)
					}
				}
			}
		}
	}
	written := func(s *control.Switch, ticks []*control.Tick) {
		fresh = slices.DeleteFunc(fresh, func(id queue.ID) bool {
			landed := slices.ContainsFunc(ticks, func(t *control.Tick) bool { return t.Port == id.Port && t.Landed })
			if landed {
				tell(s, id)
			}
			return landed
		})
	}
	return control.Hooks{Prepare: prepare, Written: written, Settled: j.Settled}
}

// Report is report.New for a simulated network.
func Report(j *judge.Judge, n *dataplane.Network, elapsed time.Duration) *report.Report {
	return report.New(j, witness{n}, elapsed)
}

type witness struct{ *dataplane.Network }

func (w witness) Queue(sw *config.Switch, id queue.ID, entry *report.Queue) *truth.Histogram {
	t := w.Switch(sw.Name).Truth(id)
	entry.DeliveredBytes, entry.ShedBytes, entry.TailDroppedBytes, entry.DroppedBytes = t.Delivered.Bytes, t.Shed.Bytes, t.TailDropped.Bytes, t.Lost.Bytes
	entry.PolicedBytes = t.Policed.Bytes
	return t.Delay
}

func (w witness) Flow(index int, entry *report.Flow) *truth.Histogram {
	t := w.Flows()[index].Truth()
	entry.SentBytes, entry.DeliveredBytes = t.Sent.Bytes, t.Delivered.Bytes
	return t.Delay
}
