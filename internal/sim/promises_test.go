package sim_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim"
)

// contested is a port on which a class and its flow compete with a best-effort flood.
func contested(t testing.TB, class, flow string) (*config.Topology, *plan.Port) {
	t.Helper()
	topology := parse(t, fmt.Sprintf(`
classes:
  a: {dscp: [EF], %s}
  flood: {default: true, shed: 100%%, envelope: {rate: 12Mbit, burst: 30kB}}
switches: {s1: {}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]
traffic:
  - {class: a, from: h1, to: h2, %s}
  - {class: flood, from: h1, to: h2, rate: 12Mbit}`, class, flow))
	port := plan.Switch(topology, topology.Switches[0])[0]
	if conflicts := check.Conflicts(topology, topology.Switches...); len(conflicts) > 0 {
		t.Fatal(conflicts)
	}
	return topology, port
}

// spiteful gives the first class nothing, and sheds all of it.
type spiteful struct{}

func (spiteful) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	port := &o.Ports[0]
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: port.Port, Rates: []float64{0, port.Capacity}, Shed: []float64{port.Capacity, 0}}}}, nil
}

func spite() propose.Proposer { return spiteful{} }

func TestAClassGetsTheRateThatCheckGuarantees(t *testing.T) {
	for _, c := range []struct{ class, flow string }{
		{"floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}", "rate: 2Mbit"},
		{"floor: 20%, shed: 100%, max_backlog: 130kB, envelope: {rate: 6Mbit, burst: 30kB}", "kind: worst, rate: 2.1Mbit"},
		{"floor: 20%, shed: 100%, max_backlog: 200kB, envelope: {rate: 6Mbit, burst: 60kB}", "kind: bursty, rate: 2.5Mbit, burst: 12kB"},
		{"floor: 20%, shed: 100%, envelope: {rate: 6Mbit, burst: 30kB}", "rate: 6Mbit"},
		{"shed: 30%, envelope: {rate: 3Mbit, burst: 30kB}", "kind: worst"},
		{"shed: 30%, max_backlog: 90kB, envelope: {rate: 3Mbit, burst: 30kB}", "kind: worst"},
		{"shed: 30%, envelope: {rate: 3Mbit, burst: 30kB}", "rate: 3Mbit"},
	} {
		topology, port := contested(t, c.class, c.flow)
		r := run(t, options(topology, control.Certify, 1, spite), 30*time.Second)
		wantKept(t, r)
		got, want := float64(r.Queue("a").DeliveredBytes)/r.Seconds, port.Queues[0].Promise().Rate
		if got < 0.97*want {
			t.Errorf("%v: got %.0f B/s of the %.0f guaranteed", c, got, want)
		}
	}
}

func TestAClassFlaggedDownToItsFloorIsStillCertified(t *testing.T) {
	for _, class := range []string{"floor: 10%, flagged_cap: 5%", "floor: 10%, flagged_cap: 15%", "floor: 40%, flagged_cap: 40%", "floor: 10%, flagged_cap: 5%, drift_threshold: 100%"} {
		for _, proposer := range []func() propose.Proposer{spite, propose.Backlog, func() propose.Proposer { return newErratic(1) }} {
			topology, port := contested(t, class+", shed: 100%, max_backlog: 200kB, envelope: {rate: 8Mbit, burst: 20kB}", "rate: 8Mbit")
			s, err := sim.New(options(topology, control.Certify, 1, proposer))
			if err != nil {
				t.Fatal(err)
			}
			s.Agents[0].Control.Ports[0].Flag(0, true)
			s.Run(10 * time.Second)
			r, q := s.Report(), &port.Queues[0]
			wantKept(t, r)
			share := float64(r.Queue("a").DeliveredBytes) / r.Seconds / port.Rate
			if share < 0.97*q.Floor || share > 1.02*max(q.Floor, q.FlaggedCap) || len(check.Warnings(port)) > 0 {
				t.Errorf("%s: it got %.3f of the port; warnings: %v", class, share, check.Warnings(port))
			}
		}
	}
}

// A measured rate has a burst of its own, which may be the larger.
func TestAHybridEnvelopeFitsTheCapThatCheckPassed(t *testing.T) {
	for _, rate := range []string{"200kbit", "700kbit", "1Mbit"} {
		topology, _ := contested(t, "max_backlog: 11kB, envelope: {kind: hybrid, rate: 6Mbit, burst: 3kB, window: 1s}", "packet: 200B, rate: "+rate)
		wantKept(t, run(t, options(topology, control.Certify, 1, spite), 10*time.Second))
	}
}

func TestAFlagAtTheFloorIsCertifiedUnderTheTightestCap(t *testing.T) {
	topology, _ := contested(t, "floor: 10%, flagged_cap: 5%, shed: 100%, envelope: {rate: 8Mbit, burst: 20kB}", "kind: worst")
	s, err := sim.New(options(topology, control.Certify, 1, func() propose.Proposer { return newErratic(1) }))
	if err != nil {
		t.Fatal(err)
	}
	for i := range 20 {
		s.Agents[0].Control.Ports[0].Flag(0, i%2 == 0)
		s.Run(500 * time.Millisecond)
	}
	wantKept(t, s.Report())
}

// A class that gives no envelope has a measured one, whose burst grows with its rate.
func TestADefaultCapHasRoomForAMeasuredEnvelope(t *testing.T) {
	for class, rate := range map[string]string{"floor: 5%": "400kbit", "floor: 10%": "900kbit", "floor: 20%, preset: latency": "1.8Mbit", "max_delay: 100ms": "200kbit"} {
		topology, _ := contested(t, class, "packet: 200B, rate: "+rate)
		t.Run(class, func(t *testing.T) { wantKept(t, run(t, options(topology, control.Certify, 1, spite), 10*time.Second)) })
	}
}
