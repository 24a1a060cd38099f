package sim_test

import (
	"context"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim"
)

const judgedNetwork = `
classes:
  voice: {dscp: [EF], floor: 15%, max_delay: 120ms, envelope: {rate: 1Mbit, burst: 3kB}}
  video: {dscp: [AF41], max_backlog: 40kB, envelope: {rate: 2Mbit, burst: 12kB}}
  bulk: {default: true, shed: 100%, cap: 50%, flagged_cap: 10%, envelope: {rate: 12Mbit, burst: 45kB}}
switches: {s1: {}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]
traffic:
  - {class: voice, from: h1, to: h2, rate: 900kbit, packet: 200B}
  - {class: video, from: h1, to: h2, rate: 1.9Mbit}
  - {class: bulk, from: h1, to: h2, rate: 12Mbit}
`

// Each case takes one mechanism out of a running agent, which goes on calling
// its ticks valid. The judge holds it to the promises that were planned.
func TestTheJudgeCountsEachKindOfPromise(t *testing.T) {
	const voice, video, bulk = 0, 1, 2
	noFloor := func(p *plan.Port) {
		q := &p.Queues[voice]
		q.Floor, q.Borrow, q.Tight, q.Most = 0, false, false, q.QMax
	}
	noLimits := func(p *plan.Port) { p.Rows = nil }
	for name, c := range map[string]struct {
		kind    truth.Kind
		limits  string
		flagged bool
		remove  func(*plan.Port)
	}{
		"the barrier": {kind: truth.Backlog, remove: func(p *plan.Port) {
			q := &p.Queues[video]
			q.QMax, q.Most, q.DriftThreshold, q.Borrow = 79_000, 79_000, 1, false
		}},
		"the floor":       {kind: truth.Floor, remove: noFloor},
		"the delay bound": {kind: truth.Delay, remove: func(p *plan.Port) { noFloor(p); p.Queues[voice].Most, p.Queues[voice].DriftThreshold = 31_000, 1 }},
		"the cap":         {kind: truth.Cap, remove: func(p *plan.Port) { p.Queues[bulk].Cap = 1 }},
		"the flag":        {kind: truth.FlaggedCap, flagged: true, remove: func(p *plan.Port) { p.Queues[bulk].FlaggedCap = 1 }},
		"the shed limit": {kind: truth.Loss, remove: func(p *plan.Port) {
			q := &p.Queues[voice]
			q.Discipline, q.Shed, q.Floor, q.Tight = plan.BestEffort, 1, 0, false
		}},
		"a max":   {kind: truth.Limit, limits: "{classes: [video, bulk], max: 45%}", remove: noLimits},
		"a ratio": {kind: truth.Limit, limits: "{classes: bulk, max_ratio: 1, to: video}", remove: noLimits},
	} {
		for _, removed := range []bool{false, true} {
			text := judgedNetwork
			if c.limits != "" {
				text += "limits: [" + c.limits + "]"
			}
			s, err := sim.New(options(parse(t, text), control.Certify, 1, func() propose.Proposer { return greedy{} }))
			if err != nil {
				t.Fatal(err)
			}
			port := s.Agents[0].Control.Ports[0]
			if port.Flag(bulk, c.flagged); removed {
				c.remove(port.Plan)
			}
			s.Run(3 * time.Second)
			r := s.Report()
			if removed && (r.Broken[c.kind.String()] == 0 || r.FalseCertificates == 0) || !removed && r.PromisesBroken+uint64(r.FalseCertificates) > 0 {
				t.Errorf("%s removed: %t; broken: %v; %d false certificates", name, removed, r.Broken, r.FalseCertificates)
			}
			if late := r.Flows[voice].Broken["delay"] > 0; c.kind == truth.Delay && late != removed {
				t.Errorf("%s removed: %t; the path's bound broken: %t", name, removed, late)
			}
		}
	}
}

// greedy gives the last class the port, and sheds all that it may of the first.
type greedy struct{}

func (greedy) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	port := &o.Ports[0]
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: port.Port, Rates: []float64{0, 0, port.Capacity}, Shed: []float64{port.Capacity, 0, 0}}}}, nil
}
