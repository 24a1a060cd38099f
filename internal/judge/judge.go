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
	Flows    []Flow
	// Found, unless nil, is told of each span that shows a promise to be broken.
	Found func(promise plan.Kind, broken truth.Kind, from, to time.Duration)
}

// Flow holds the record of a flow's delay, and the kind of its bound.
type Flow struct {
	*truth.Wait
	Kind plan.Kind
}

// KindOf is the kind of promise that q breaks in this way.
func KindOf(p *plan.Port, q *plan.Queue, broken truth.Kind) plan.Kind {
	if broken == truth.Floor || broken == truth.Cap || broken == truth.FlaggedCap {
		return p.RateKind()
	}
	return q.Footing().Kind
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
				q := &p.Queues[i]
				kind := func(broken truth.Kind) plan.Kind { return KindOf(p, q, broken) }
				sw.Queues[q.ID] = truth.NewQueue(q.Promise(), j.ledger(kind, func() []*plan.Port { return []*plan.Port{p} }))
			}
		}
		for _, limit := range plan.Limits(plans) {
			sw.Limits = append(sw.Limits, &truth.Sum{Ledger: j.ledger(always(plan.Standing), func() []*plan.Port { return limit.Ports }), LimitPromise: limit})
		}
		j.Switches = append(j.Switches, sw)
	}
	paths := plan.NewPaths(t, all, check.Feasible)
	for _, flow := range t.Traffic {
		path := paths.Of(flow)
		kind := plan.Weakest(path.Ports, flow.Class)
		j.Flows = append(j.Flows, Flow{&truth.Wait{Ledger: new(j.ledger(always(kind), path.RestsOn)), Bound: path.Delay[flow.Class]}, kind})
	}
	return j
}

func always(kind plan.Kind) func(truth.Kind) plan.Kind {
	return func(truth.Kind) plan.Kind { return kind }
}

// ledger returns one for a promise that rests on these ports.
func (j *Judge) ledger(kind func(truth.Kind) plan.Kind, plans func() []*plan.Port) truth.Ledger {
	ports := sync.OnceValue(func() (ports []Port) {
		for _, p := range plans() {
			ports = append(ports, Port{p.Switch.Name, p.Config.Number})
		}
		return ports
	})
	return truth.Ledger{Tick: j.Topology.Tick, Proof: func(broken truth.Kind, from, to time.Duration) {
		if j.Prove(j.Origin.Add(from), j.Origin.Add(to), ports()...); j.Found != nil {
			j.Found(kind(broken), broken, from, to)
		}
	}}
}

// Of returns the records of one of the topology's switches.
func (j *Judge) Of(sw *config.Switch) *Switch { return j.Switches[sw.ID-1] }
