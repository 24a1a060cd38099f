package sim_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
)

var costPorts = flag.Int("cost.ports", 40, "ordinary ports on which certification's cost is measured")

// ordinaryPort draws a port that passes check: one to three classes with delay
// targets, and bursty best effort. It also returns how long to run it.
func ordinaryPort(t testing.TB, random *rand.Rand) (string, time.Duration) {
	for {
		var classes, traffic strings.Builder
		kbit := []int{10_000, 20_000, 50_000, 100_000, 300_000, 1_000_000}[random.IntN(6)]
		for i := range 1 + random.IntN(3) {
			envelope := kbit * (1 + random.IntN(8*i+4)) / 100
			fmt.Fprintf(&classes, "  c%d: {dscp: [%d], max_delay: %dms, priority: %t, envelope: {rate: %dkbit, burst: %dB}}\n",
				i, i+1, (10+random.IntN(30))*(i+1), i == 0 && random.IntN(2) == 0, envelope, 3000+envelope*random.IntN(4))
			fmt.Fprintf(&traffic, "  - {class: c%d, from: h1, to: h2, kind: %s, rate: %dkbit}\n", i, []string{"steady", "bursty"}[random.IntN(2)], envelope*(40+random.IntN(50))/100)
		}
		envelope := ""
		if random.IntN(2) == 0 {
			envelope = fmt.Sprintf(", envelope: {rate: %dkbit, burst: %dB}", kbit, 3*kbit)
		}
		text := fmt.Sprintf("classes:\n%s  bulk: {default: true, shed: 100%%%s}\nswitches: {s1: {}}\n"+
			"links: [{from: h1, to: 's1:1'}, {from: 's1:2', to: h2, rate: %dkbit}]\ntraffic:\n%s  - {class: bulk, from: h1, to: h2, kind: bursty, rate: %dkbit, burst: %dB}\n",
			&classes, envelope, kbit, &traffic, kbit*(15+random.IntN(46))/100, 15_000+kbit*random.IntN(3))
		if check.Topology(parse(t, text)).OK {
			return text, max(time.Second, 200_000*time.Second/time.Duration(kbit))
		}
	}
}

// constant proposes the same rates for ever.
type constant []float64

func (c constant) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: o.Ports[0].Port, Rates: c}}}, nil
}

// sensible gives each class a little over its floor, and best effort the rest.
func sensible(p *plan.Port) constant {
	rates, left := make(constant, len(p.Queues)), p.Rate
	for i, q := range p.Queues[:len(rates)-1] {
		rates[i] = 1.02 * q.Floor * p.Rate
		left -= rates[i]
	}
	rates[len(rates)-1] = max(0, left)
	return rates
}

// unshedding strips a proposal of all shedding.
type unshedding struct{ propose.Proposer }

func (u unshedding) Propose(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
	proposal, err := u.Proposer.Propose(ctx, o)
	for i := range proposal.Ports {
		proposal.Ports[i].Shed = nil
	}
	return proposal, err
}

func TestCertifyingCostsNothingOnOrdinaryPorts(t *testing.T) {
	var harmless int
	var classCost, throughputCost float64
	for seed := range uint64(*costPorts) {
		text, length := ordinaryPort(t, rand.New(rand.NewPCG(seed, 5)))
		topology := parse(t, text)
		under := func(mode control.Mode, p propose.Proposer) *report.Report {
			return run(t, options(topology, mode, seed, func() propose.Proposer { return p }), length)
		}
		for _, p := range []propose.Proposer{sensible(plan.All(topology)[0][0]), propose.Static()} {
			direct := under(control.Direct, p)
			if direct.PromisesBroken > 0 {
				continue
			}
			harmless++
			certified := under(control.Certify, p)
			wantKept(t, certified)
			for i, q := range direct.Queues {
				classCost = max(classCost, 1-float64(certified.Queues[i].DeliveredBytes)/float64(q.DeliveredBytes))
			}
		}
		fixed := under(control.Fixed, propose.Static())
		wantUnbroken(t, fixed)
		for _, p := range []propose.Proposer{propose.Starve(), propose.Backlog(), propose.Random(seed), newErratic(seed)} {
			certified := under(control.Certify, unshedding{p})
			wantKept(t, certified)
			throughputCost = max(throughputCost, 1-certified.ThroughputBps/fixed.ThroughputBps)
		}
		if t.Failed() || max(classCost, throughputCost) > 0.01 {
			t.Fatalf("seed %d: a class lost %.2f%%, and the port %.2f%%\n%s", seed, 100*classCost, 100*throughputCost, text)
		}
	}
	t.Logf("%d ports, %d harmless proposals. At worst a class lost %.3f%% beside direct, and a port %.3f%% beside fixed.", *costPorts, harmless, 100*classCost, 100*throughputCost)
	if harmless < *costPorts {
		t.Errorf("only %d proposals were harmless", harmless)
	}
}

func sample(t testing.TB, name string) *config.Topology {
	t.Helper()
	topology, err := config.Load("testdata/" + name + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

func TestBestEffortLosesNothingWhileThereIsRoom(t *testing.T) {
	bursty := run(t, options(sample(t, "bursty-best-effort"), control.Certify, 1, propose.Static), 10*time.Second)
	if q := bursty.Queue("bulk"); q.TailDroppedBytes+q.ShedBytes-q.PolicedBytes > 0 || q.PolicedBytes > q.DeliveredBytes/1000 {
		t.Errorf("on a half-empty link: %+v", q)
	}
	full := run(t, options(sample(t, "best-effort-no-envelope"), control.Certify, 1, propose.Static), 10*time.Second)
	if full.Utilisation < 0.99 {
		t.Errorf("with no envelope the link is %.1f%% used", 100*full.Utilisation)
	}
	wantKept(t, bursty)
	wantKept(t, full)
}

// A measured class's guaranteed rate can be certified in frames of any size.
func TestAMeasuredClassIsCertifiedAtTheRateThatCheckPrints(t *testing.T) {
	topology := sample(t, "voice-no-envelope")
	rate := plan.All(topology)[0][0].Queues[0].Promise().Rate
	for _, flow := range []struct {
		rate   float64
		packet int
	}{{870e3 / 8, 214}, {rate, 214}, {rate, 1514}} {
		topology.Traffic[0].Rate, topology.Traffic[0].Packet = flow.rate, flow.packet
		wantKept(t, run(t, options(topology, control.Certify, 1, propose.Starve), 10*time.Second))
	}
	if rate < 500e3/8 {
		t.Errorf("it is guaranteed only %g B/s", rate)
	}
}

func TestALossIsPrintedWithItsCause(t *testing.T) {
	var table strings.Builder
	if err := report.Print(&table, run(t, options(sample(t, "burst-below-frame"), control.Certify, 1, propose.Static), time.Second)); err != nil {
		t.Fatal(err)
	}
	if !regexp.MustCompile(`lost: over its envelope, whose burst passes no frame above 1.5 kB +100.0%`).MatchString(table.String()) {
		t.Error(&table)
	}
}
