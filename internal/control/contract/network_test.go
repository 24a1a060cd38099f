package contract_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/queue"
)

var networks = []string{"fork-join", "ring", "leaf-spine"}

func TestShippedNetworksKeepTheirPromises(t *testing.T) {
	for _, name := range networks {
		t.Run(name, func(t *testing.T) {
			for _, b := range []*bench{
				starved(t, shipped(t, name)),
				starved(t, hardest(shipped(t, name))),
				start(t, hardest(shipped(t, name)), control.Certify, 2, func() propose.Proposer { return propose.Random(2) }),
			} {
				b.Run(5 * time.Second)
				b.wantKept()
			}
		})
	}
}

func TestShippedNetworksBreakWithoutTheOperator(t *testing.T) {
	for _, name := range networks {
		b := start(t, shipped(t, name), control.Direct, 1, propose.Starve)
		b.Run(5 * time.Second)
		if r := b.Report(); r.PromisesBroken == 0 {
			t.Errorf("%s: no promise was broken", name)
		}
	}
}

// meter measures the least burst that traffic needed at a rate.
type meter struct {
	plan.Bucket
	read         func() uint64
	total        uint64
	level, burst float64
}

// watch follows the meters for d, in steps much shorter than a packet's time on a link.
func (b *bench) watch(d time.Duration, meters map[string]*meter) {
	const step = 100 * time.Microsecond
	for ; d > 0; d -= step {
		b.Run(step)
		for _, m := range meters {
			total := m.read()
			m.level = max(0, m.level+float64(total-m.total)-m.Rate*step.Seconds())
			m.total, m.burst = total, max(m.burst, m.level)
		}
	}
}

// meters covers every link's class with its contract, and every queue with the
// sum of its contracts and its own envelope.
func (b *bench) meters() map[string]*meter {
	meters := map[string]*meter{}
	for _, a := range b.Agents {
		s := a.Exchange.Snapshot(b.Time())
		for i, id := range a.Exchange.Watched() {
			r := s.Received[i]
			meters[fmt.Sprintf("%s -> %s:%d %s", r.Neighbour, s.Switch, r.Port, r.Class)] = &meter{
				Bucket: plan.Bucket{Rate: r.RateBps / 8, Burst: r.Burst},
				read:   func() uint64 { return a.Switch.Counters(id).Received.Bytes },
			}
		}
		for _, port := range a.Control.Ports {
			for i := range port.Plan.Queues {
				q := &port.Plan.Queues[i]
				e := q.Declared()
				meters[fmt.Sprintf("queue %s:%d %s", s.Switch, q.ID.Port, q.Name)] = &meter{
					Bucket: plan.Bucket{Rate: e.Rate, Burst: e.Burst},
					read:   func() uint64 { return a.Switch.Counters(q.ID).Admitted.Bytes },
				}
			}
		}
	}
	return meters
}

func (b *bench) wantWithin(meters map[string]*meter) {
	b.t.Helper()
	for name, m := range meters {
		if m.burst > m.Burst+1 {
			b.t.Errorf("%s came with a burst of %.0f B, but was promised %+v", name, m.burst, m.Bucket)
		}
	}
}

// The join has no host's traffic of its own here, so its envelope is the sum of
// its contracts. Run with -v for the figures in docs/networks.md.
func TestJoinStaysWithinItsContracts(t *testing.T) {
	const length = 20 * time.Second
	topology := hardest(shipped(t, "fork-join"))
	for _, class := range []int{0, 1, 2} {
		own := &topology.Switches[1].Port(3).Classes[class].Envelope
		own.Rate, own.Burst = 0, 0
	}
	b := starved(t, topology)
	meters := b.meters()
	b.watch(length, meters)
	b.wantKept()
	b.wantWithin(meters)
	for _, class := range []string{"voice", "video"} {
		m := meters["queue b:3 "+class]
		rate := float64(m.total) / length.Seconds() / m.Rate
		t.Logf("%s at the join: %.1f%% of the promised rate, %.1f%% of the promised burst", class, 100*rate, 100*m.burst/m.Burst)
		if rate < 0.8 {
			t.Errorf("%s used only %.2f of its contracts' rate, so they are not tight", class, rate)
		}
	}
}

func TestLinkRatesCannotCertifyWhatContractsCan(t *testing.T) {
	b := starved(t, shipped(t, "fork-join", "missing: hold", "missing: link_rate"))
	b.Run(2 * time.Second)
	b.wantAll("b", 3, time.Second, b.Now(), "valid", isValid)
	b.Agent("b").Partitioned = true
	b.Run(2 * time.Second)
	infeasible := false
	b.wantAll("b", 3, b.Now()-time.Second, b.Now(), "local", func(v verdict) bool {
		infeasible = infeasible || v.status == "INFEASIBLE"
		return v.local
	})
	if !infeasible {
		t.Error("every tick was feasible")
	}
	b.Agent("b").Partitioned = false
	b.wantRecovery()
}

func TestSplittingByDestinationKeepsContractsTight(t *testing.T) {
	// Of the two sources on a ring's link, only one can have further to go.
	b := starved(t, shipped(t, "ring"))
	b.Run(time.Second)
	port := b.Agent("s2").Control.Port(2)
	own := port.Plan.Queues[1].Own().Rate
	if link, assumed := b.received("s2", "s1", "video").RateBps/8, port.View(1).Envelope; link != 2*own || assumed != 2*own {
		t.Errorf("each source sends %v; the link promises %v and the next queue assumes %v, but both should be twice that", own, link, assumed)
	}
}

// randomNetwork writes a ring with chords and a host on each switch.
func randomNetwork(random *rand.Rand) string {
	pick := func(options ...string) string { return options[random.IntN(len(options))] }
	n := 3 + random.IntN(5)
	var text strings.Builder
	fmt.Fprintf(&text, "tick: %s\ncontracts: {cycles: %s}\nclasses:\n", pick("10ms", "20ms"), pick("enlarge", "local"))
	for class := 1; class <= 2; class++ {
		fmt.Fprintf(&text, "  c%d: {dscp: [%d], %s borrow: %s, envelope: {rate: %s, burst: %s}}\n", class, class,
			pick("floor: 30%,", "floor: 10%,", "floor: 3%,", "", "max_delay: 400ms,", "floor: 20%, shed: 20%,", "floor: 10%, cap: 25%,"),
			pick("true", "false"), pick("200kbit", "600kbit"), pick("2kB", "12kB"))
	}
	text.WriteString("  bulk: {default: true, shed: 100%, envelope: {rate: 9Mbit, burst: 20kB}}\nswitches:\n")
	for i := range n {
		fmt.Fprintf(&text, "  s%d: {}\n", i)
	}
	text.WriteString("links:\n")
	closed := random.IntN(3) > 0
	for i := range n {
		fmt.Fprintf(&text, "  - {from: \"s%d:1\", to: h%d, rate: 10Mbit}\n", i, i)
		if closed || i+1 < n {
			fmt.Fprintf(&text, "  - {from: \"s%d:2\", to: \"s%d:3\", rate: 10Mbit, duplex: %s}\n", i, (i+1)%n, pick("true", "true", "false"))
		}
		if i+2 < n && random.IntN(5) == 0 {
			fmt.Fprintf(&text, "  - {from: \"s%d:4\", to: \"s%d:5\", rate: 8Mbit, duplex: true}\n", i, i+2)
		}
	}
	text.WriteString("traffic:\n")
	for i := range n {
		for _, class := range []string{"c1", "c2", "bulk"} {
			fmt.Fprintf(&text, "  - {class: %s, from: h%d, to: h%d, kind: worst}\n", class, i, (i+1+random.IntN(n-1))%n)
		}
	}
	return text.String()
}

func TestRandomNetworksKeepWhatCheckAccepts(t *testing.T) {
	cycles := 0
	for seed, accepted := uint64(0), 0; accepted < 20; seed++ {
		text := randomNetwork(rand.New(rand.NewPCG(seed, 4)))
		topology := parse(t, text)
		result := check.Topology(topology)
		if !result.OK {
			continue
		}
		accepted, cycles = accepted+1, cycles+len(result.Network.Cycles)
		proposer := propose.Starve
		if seed%2 == 0 {
			proposer = func() propose.Proposer { return propose.Random(seed) }
		}
		b := start(t, topology, control.Certify, seed, proposer)
		meters := b.meters()
		b.watch(time.Second, meters)
		b.Run(3 * time.Second)
		b.wantWithin(meters)
		if b.wantKept(); t.Failed() {
			t.Fatalf("seed %d:\n%s", seed, text)
		}
	}
	if cycles == 0 {
		t.Error("no accepted network had a cycle")
	}
}

// noFloor takes away what keeps video's bursts from growing round the ring.
var noFloor = []string{"    floor: 45%\n", ""}

func TestFailedCycle(t *testing.T) {
	t.Run("enlarge", func(t *testing.T) {
		// The cap is what the ring's queues then promise, and the hosts' ports have room for it.
		topology := shipped(t, "ring", "    floor: 45%\n", "    cap: 40%\n", "1.4Mbit", "1Mbit", "to: h1, rate: 10Mbit", "to: h1, rate: 20Mbit",
			"to: h2, rate: 10Mbit", "to: h2, rate: 20Mbit", "to: h3, rate: 10Mbit", "to: h3, rate: 20Mbit", "to: h4, rate: 10Mbit", "to: h4, rate: 20Mbit")
		b := starved(t, topology)
		b.Run(2 * time.Second)
		if got := b.received("s2", "s1", "video"); got.RateBps != 4e6 || got.State != "valid" {
			t.Errorf("the contract should be the cap, but is %+v", got)
		}
		b.wantNoLie()
	})
	t.Run("invalid", func(t *testing.T) {
		b := starved(t, shipped(t, "ring", append(noFloor, "cycles: enlarge", "cycles: invalid")...))
		b.Run(2 * time.Second)
		b.wantAll("s2", 0, time.Second, b.Now(), "missing", isMissing)
		if got := b.received("s2", "s1", "video"); got.Reason != "invalid_cycle" {
			t.Errorf("got %+v", got)
		}
	})
	t.Run("local", func(t *testing.T) {
		b := starved(t, hardest(shipped(t, "ring", append(noFloor, "cycles: enlarge", "cycles: local")...)))
		b.Run(5 * time.Second)
		b.wantKept()
		b.wantAll("s2", 0, time.Second, b.Now(), "valid and local", func(v verdict) bool { return v.valid && v.local })
	})
}

// A ring this large has too many groups of destinations to keep apart, so its
// rates depend on themselves, and close only by the declared fractions.
func TestLoopedRatesStartFromCold(t *testing.T) {
	const n = 70
	var switches, links, inflows, traffic strings.Builder
	for i := range n {
		fmt.Fprintf(&switches, "  s%d: {}\n", i)
		fmt.Fprintf(&links, "  - {from: h%d, to: \"s%d:1\"}\n  - {from: \"s%d:2\", to: \"s%d:3\", rate: 10Mbit}\n", i, i, i, (i+1)%n)
		fmt.Fprintf(&inflows, "    \"s%d:3\": {fractions: {all: {2: 60%%}}}\n", i)
		fmt.Fprintf(&traffic, "  - {class: all, from: h%d, to: h%d, kind: steady, rate: 500kbit}\n", i, (i+2)%n)
	}
	b := starved(t, parse(t, "classes:\n  all: {floor: 90%, envelope: {rate: 1Mbit, burst: 3kB}}\nswitches:\n"+switches.String()+
		"links:\n"+links.String()+"contracts:\n  inflows:\n"+inflows.String()+"traffic:\n"+traffic.String()))
	if looped := b.Agent("s0").Control.Port(2).Plan.Queues[0].Export.Looped; looped == 0 || b.Now() > time.Second/2 {
		t.Fatalf("looped parts %b; the contracts took %v to arrive", looped, b.Now())
	}
	b.Run(3 * time.Second)
	b.wantKept()
	// x = 1 + 0.6x
	if got := b.received("s1", "s0", "all").RateBps; got != 2.5e6 {
		t.Errorf("the rate settled at %v, not at its fixed point", got)
	}
}

func TestIngressMeterStandsIn(t *testing.T) {
	b := starved(t, hardest(shipped(t, "fork-join", "missing: hold", "missing: ingress_meter", "max_backlog: 160kB", "max_backlog: 200kB")))
	b.Run(time.Second)
	b.Agent("a").Partitioned = true
	b.Run(3 * time.Second)
	b.wantAll("b", 3, b.Now()-2*time.Second, b.Now(), "valid and local", func(v verdict) bool { return v.valid && v.local })
	b.Agent("a").Partitioned = false
	b.wantRecovery()
	b.wantAll("b", 3, b.Now()-time.Second, b.Now(), "under contract", func(v verdict) bool { return !v.local })
	video := queue.ID{Port: 3, Class: 1}
	if r := b.Report(); r.Local == 0 || r.PromisesBroken > 0 || b.Agent("b").Switch.Counters(video).Shed.Bytes > 0 {
		t.Errorf("%d local ticks, %d broken promises", r.Local, r.PromisesBroken)
	}
}
