package sim_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim"
)

var (
	searchTicks = flag.Int("search.ticks", 60_000, "ticks that each seeded search covers")
	searchFrom  = flag.Uint64("search.from", 1, "first seed of the searches")
)

const ticksPerSeed = 600

// randomTopology draws a port that passes check, often only just.
func randomTopology(t testing.TB, random *rand.Rand) (*config.Topology, string) {
	oneOf := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	for {
		var classes, traffic strings.Builder
		rate, n := []int{2_000, 10_000, 10_000, 40_000}[random.IntN(4)], 2+random.IntN(4)
		for i := range n {
			envelope := rate * (5 + random.IntN(150/n)) / 100
			promise := oneOf("preset: latency", "preset: throughput", fmt.Sprintf("max_backlog: %dkB", 10+random.IntN(60)),
				fmt.Sprintf("floor: %d%%, max_delay: %dms", 5+random.IntN(30), 30+random.IntN(200)))
			shed := oneOf("0%", "0%", "30%", "100%")
			switch random.IntN(8) {
			case 0:
				promise, shed = "priority: true", "0%"
			case 1:
				promise = fmt.Sprintf("max_delay: %dms", 10+random.IntN(100))
			}
			fmt.Fprintf(&classes, "  c%d: {dscp: [%d], default: %v, %s, borrow: %s, shed: %s, cap: %s, ecn: %s, envelope: {rate: %dkbit, burst: %dB}}\n",
				i, i+1, i == 0, promise, oneOf("true", "false"), shed, oneOf("100%", "100%", "50%"),
				oneOf("false", "false", "true"), envelope, 1600+random.IntN(20_000))
			fmt.Fprintf(&traffic, "  - {class: c%d, from: h1, to: h2, packet: %sB, %s}\n", i, oneOf("1514", "1514", "700"),
				oneOf("kind: worst", "kind: worst", fmt.Sprintf("rate: %dkbit", 2*envelope), fmt.Sprintf("kind: bursty, rate: %dkbit", envelope)))
		}
		text := fmt.Sprintf("tick: %s\nclasses:\n%sswitches: {s1: {}}\nlinks:\n  - {from: h1, to: \"s1:1\"}\n  - {from: \"s1:2\", to: h2, rate: %dkbit}\ntraffic:\n%s",
			oneOf("5ms", "20ms", "20ms", "50ms"), &classes, rate, &traffic)
		if topology := parse(t, text); check.Feasible(plan.Switch(topology, topology.Switches[0])[0]) {
			return topology, text
		}
	}
}

// search runs scenario on one random port and hostile proposer after another.
func search(t *testing.T, mode control.Mode, scenario func(*sim.Sim, *rand.Rand, time.Duration), judge func(*report.Report)) {
	total, broken, lies := control.NewSummary(), report.Broken{}, 0
	for seed := *searchFrom; total.Ticks < *searchTicks; seed++ {
		random := rand.New(rand.NewPCG(seed, 3))
		topology, text := randomTopology(t, random)
		proposer := []propose.Proposer{propose.Starve(), propose.Random(seed), newErratic(seed), newErratic(seed)}[random.IntN(4)]
		s, err := sim.New(options(topology, mode, seed, func() propose.Proposer { return proposer }))
		if err != nil {
			t.Fatal(err)
		}
		scenario(s, random, topology.Tick)
		r := s.Report()
		if judge(r); t.Failed() {
			t.Fatalf("seed %d, %T:\n%s", seed, proposer, text)
		}
		total.Merge(r.Summary)
		lies += r.FalseCertificates
		for kind, ticks := range r.Broken {
			broken[kind] += ticks
		}
	}
	t.Logf("%s Promises broken: %v. False certificates: %d.", report.Outline(total), broken, lies)
}

func undisturbed(s *sim.Sim, _ *rand.Rand, tick time.Duration) { s.Run(ticksPerSeed * tick) }

// What passes check keeps every promise on every tick, whatever is proposed. An agent
// that starts in the middle of a burst may need a while to prove it.
func TestSearchWithoutFaults(t *testing.T) {
	var doubted int
	search(t, control.Certify, func(s *sim.Sim, _ *rand.Rand, tick time.Duration) {
		var start control.Summary
		for start.Valid == 0 && s.Now() < 20*time.Second {
			s.Run(10 * tick)
			start = s.Report().Summary
		}
		doubted = start.Ticks - start.Valid
		undisturbed(s, nil, tick)
	}, func(r *report.Report) {
		if wantUnbroken(t, r); r.Ticks-r.Valid > doubted+ticksPerSeed/100 {
			t.Error(report.Outline(r.Summary))
		}
	})
}

func TestSearchFindsBrokenPromisesWithoutTheOperator(t *testing.T) {
	runs, broken := 0, 0
	search(t, control.Direct, undisturbed, func(r *report.Report) {
		if runs++; r.PromisesBroken > 0 {
			broken++
		}
	})
	if broken < runs/2 {
		t.Errorf("only %d of %d runs broke a promise", broken, runs)
	}
}

// inject starts a random fault, and returns what ends it.
func inject(s *sim.Sim, random *rand.Rand, speedChanged *time.Duration) (end func()) {
	a := s.Agents[0]
	port := a.Control.Ports[0].Plan
	hold := func(fault *bool) func() {
		*fault = true
		return func() { *fault = false }
	}
	switch random.IntN(7) {
	case 0:
		return hold(&a.Frozen)
	case 1:
		return hold(&a.Blind)
	case 2:
		return hold(&a.FailingWrites)
	case 3:
		a.RestartSwitch()
	case 4:
		a.Switch.ResetCounters()
	case 5: // killed, and started again later
		a.Frozen = true
		return func() { a.Frozen = false; a.Restart() }
	case 6: // a new speed lasts long enough for a sample to show it
		if s.Now() > *speedChanged+8*port.Tick {
			*speedChanged = s.Now()
			_ = a.Switch.SetSpeed(port.Config.Number, port.Rate*min(1, 2*random.Float64()))
		}
	}
	return func() {}
}

// In these a priority class's link stalls, its shaper is spent when the agent restarts,
// a shaped queue saves up turns, and a full queue's raise comes late.
func TestRareSeeds(t *testing.T) {
	defer func(from uint64, ticks int) { *searchFrom, *searchTicks = from, ticks }(*searchFrom, *searchTicks)
	for _, seed := range []uint64{1830, 6778, 1797, 10664, 15440} {
		*searchFrom, *searchTicks = seed, 1
		TestSearchWithFaults(t)
	}
}

// Faults may break promises, but never on a valid tick.
func TestSearchWithFaults(t *testing.T) {
	search(t, control.Certify, func(s *sim.Sim, random *rand.Rand, tick time.Duration) {
		ticks := func(most float64) time.Duration { return time.Duration(most * random.Float64() * float64(tick)) }
		var speedChanged time.Duration
		for s.Now() < ticksPerSeed*tick {
			s.Run(ticks(60))
			for range 1 + random.IntN(2) {
				s.After(ticks([]float64{2, 10, 30}[random.IntN(3)]), inject(s, random, &speedChanged))
				s.Run(ticks(3))
			}
		}
		s.Run(40 * tick)
	}, func(r *report.Report) {
		if r.FalseCertificates > 0 {
			t.Errorf("%d false certificates: %+v", r.FalseCertificates, r.Queues)
		}
	})
}
