// Package judge holds a whole topology to its promises. Whoever can see the
// switches feeds its records, and the agents give it their verdicts.
package judge

import (
	"sync"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/queue"
)

// Judge has a record for every promise that the plan makes.
type Judge struct {
	Verdicts
	Topology *config.Topology
	// Origin is time zero of the records. It must be set before they are fed.
	Origin time.Time
	// Switches are in the topology's order, and Flows parallel to its traffic.
	Switches []*Switch
	Flows    []*truth.Wait
}

// Switch holds the records of one switch.
type Switch struct {
	Plans  []*plan.Port
	Queues map[queue.ID]*truth.Queue
	Limits []*truth.Sum
}

// New plans every switch of t.
func New(t *config.Topology) *Judge {
	j, all := &Judge{Topology: t}, plan.All(t)
	for _, plans := range all {
		sw := &Switch{Plans: plans, Queues: map[queue.ID]*truth.Queue{}}
		for _, p := range plans {
			for i := range p.Queues {
				sw.Queues[p.Queues[i].ID] = truth.NewQueue(p.Queues[i].Promise(), j.ledger(func() []*plan.Port { return []*plan.Port{p} }))
			}
		}
		for _, limit := range plan.Limits(plans) {
			sw.Limits = append(sw.Limits, &truth.Sum{Ledger: j.ledger(func() []*plan.Port { return limit.Ports }), LimitPromise: limit})
		}
		j.Switches = append(j.Switches, sw)
	}
	paths := plan.NewPaths(t, all, check.Feasible)
	for _, flow := range t.Traffic {
		path := paths.Of(flow)
		j.Flows = append(j.Flows, &truth.Wait{Ledger: new(j.ledger(path.RestsOn)), Bound: path.Delay[flow.Class]})
	}
	return j
}

// ledger returns one for a promise that rests on these ports.
func (j *Judge) ledger(plans func() []*plan.Port) truth.Ledger {
	ports := sync.OnceValue(func() (ports []Port) {
		for _, p := range plans() {
			ports = append(ports, Port{p.Switch.Name, p.Config.Number})
		}
		return ports
	})
	return truth.Ledger{Tick: j.Topology.Tick, Proof: func(from, to time.Duration) { j.Prove(j.Origin.Add(from), j.Origin.Add(to), ports()...) }}
}

// Of returns the records of one of the topology's switches.
func (j *Judge) Of(sw *config.Switch) *Switch { return j.Switches[sw.ID-1] }
