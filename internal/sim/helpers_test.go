package sim_test

import (
	"context"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/sim"
)

// single returns the released single.yaml, in which voice has a floor, with pairs of old and new text replaced.
func single(t testing.TB, edits ...string) *config.Topology {
	t.Helper()
	return parse(t, singleText(t, edits...))
}

func singleText(t testing.TB, edits ...string) string {
	t.Helper()
	data, err := os.ReadFile("../../internal/testkit/released/testdata/topology-1/single.yaml")
	if err != nil {
		t.Fatal(err)
	}
	text := string(data)
	for i := 0; i < len(edits); i += 2 {
		if !strings.Contains(text, edits[i]) {
			t.Fatalf("single.yaml has no %q", edits[i])
		}
		text = strings.ReplaceAll(text, edits[i], edits[i+1])
	}
	return text
}

func parse(t testing.TB, text string) *config.Topology {
	t.Helper()
	topology, err := config.Parse("test.yaml", []byte(text))
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return topology
}

// options has telemetry up to half a tick late, and writes that take up to their deadline.
func options(topology *config.Topology, mode control.Mode, seed uint64, proposer func() propose.Proposer) sim.Options {
	return sim.Options{
		Topology: topology, Mode: mode, Seed: seed, Proposer: func(*config.Switch) propose.Proposer { return proposer() },
		TelemetryDelay: topology.Tick / 2, WriteDelay: topology.Tick / 2,
	}
}

func run(t testing.TB, o sim.Options, d time.Duration) *report.Report {
	t.Helper()
	r, err := sim.Run(t.Context(), o, d)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// wantKept fails unless no promise was broken on any tick, and nearly all were valid.
func wantKept(t testing.TB, r *report.Report) {
	t.Helper()
	if wantUnbroken(t, r); r.ValidShare() < 0.95 {
		t.Error(report.Outline(r.Summary))
	}
}

func wantUnbroken(t testing.TB, r *report.Report) {
	t.Helper()
	if r.FalseCertificates > 0 || r.PromisesBroken > 0 {
		t.Errorf("%d false certificates; promises broken: %v\n%+v", r.FalseCertificates, r.Broken, r.Queues)
	}
}

// erratic is a hostile proposer. It holds one extreme action for a few ticks,
// often a single one, and then jumps to another.
type erratic struct {
	random   *rand.Rand
	left     int
	proposal propose.Proposal
}

func newErratic(seed uint64) propose.Proposer {
	return &erratic{random: rand.New(rand.NewPCG(seed, 2))}
}

func (e *erratic) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	if e.left--; e.left >= 0 {
		return &e.proposal, nil
	}
	e.left = []int{0, 0, 0, 1, 3, 30}[e.random.IntN(6)]
	e.proposal.Ports = nil
	for _, port := range o.Ports {
		p := propose.PortProposal{Port: port.Port}
		for range port.Classes {
			extremes := []float64{0, 0, 0, -1e300, 1e300, port.Capacity * e.random.Float64()}
			p.Rates = append(p.Rates, extremes[e.random.IntN(len(extremes))])
			p.Shed = append(p.Shed, extremes[e.random.IntN(len(extremes))])
		}
		e.proposal.Ports = append(e.proposal.Ports, p)
	}
	return &e.proposal, nil
}
