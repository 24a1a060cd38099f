package sim_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sort"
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

var delayNetworks = flag.Int("delay.networks", 30, "random networks on which delay bounds are tried")

// leastMaxDelay is the least max_delay, in seconds, with which a port passes check.
func leastMaxDelay(t *testing.T, classes string) float64 {
	return 1e-6 * float64(sort.Search(1e6, func(us int) bool {
		text := "classes:\n" + strings.Replace(classes, "DELAY", fmt.Sprint(us+1, "us"), 1) +
			"\n  bulk: {default: true, shed: 100%}\nswitches: {s1: {}}\nlinks: [{from: h1, to: 's1:1'}, {from: 's1:2', to: h2, rate: 10Mbit}]"
		return check.Topology(parse(t, text)).OK
	}))
}

func TestTheLeastMaxDelayIsTheFormulas(t *testing.T) {
	const c, p, l = 1.25e6, 1514, 4 * 1514
	const first = "  first: {dscp: [1], priority: true, envelope: {rate: 2Mbit, burst: 5kB}}\n"
	const rest = "max_delay: DELAY, dscp: [2], envelope: {rate: 1Mbit, burst: 3kB}}"
	for classes, formula := range map[string]float64{
		"  a: {floor: 2Mbit, " + rest:                   (3000+l)/250e3 + p/c,
		"  a: {floor: 1Mbit, max_backlog: 1MB, " + rest: (3000+l)/125e3 + p/c,
		"  a: {" + rest:                                 (3000+l)/(0.995*c) + p/c,
		"  a: {priority: true, " + rest:                 (3000+p)/c + p/c,
		first + "  a: {priority: true, " + rest:         (5000+3000+p)/1e6 + p/c,
		first + "  a: {floor: 2Mbit, " + rest:           (3000+l)/250e3 + (5000+p)/1e6 + p/c,
	} {
		if ratio := leastMaxDelay(t, classes) / formula; ratio < 0.999 || ratio > 1.001 {
			t.Errorf("%.4f times the formula for\n%s", ratio, classes)
		}
	}
}

// The references are from the deterministic network calculus of the same floors.
func TestAPathPaysEachBurstOnce(t *testing.T) {
	for _, c := range []struct {
		name, from, to string
		once           float64
	}{{"fork-join", "h1", "h4", 98}, {"fork-join", "h1", "h3", 69}, {"leaf-spine", "h3", "h1", 132}} {
		topology, err := config.Load("../testkit/released/testdata/topology-1/" + c.name + ".yaml")
		if err != nil {
			t.Fatal(err)
		}
		paths := check.Topology(topology).Network.Paths
		path := paths[slices.IndexFunc(paths, func(p check.Path) bool { return p.From == c.from && p.To == c.to })]
		if ratio := path.DelayBoundMs["voice"] / c.once; ratio < 0.85 || ratio > 1.25 {
			t.Errorf("%+v is %.2f times %g ms", path, ratio, c.once)
		}
	}
}

// delayNetwork draws a line of switches that passes check, with a host at each. All
// senders use up their envelopes, and best effort floods every link.
func delayNetwork(t *testing.T, random *rand.Rand) (*config.Topology, string) {
	for {
		var classes, switches, links, traffic strings.Builder
		hops, n := 1+random.IntN(4), 1+random.IntN(3)
		for i := range n {
			how := []string{"priority: true", fmt.Sprintf("floor: %d%%", 10+random.IntN(25)), fmt.Sprintf("max_delay: %dms", 30+random.IntN(60))}[random.IntN(3)]
			fmt.Fprintf(&classes, "  c%d: {dscp: [%d], %s, envelope: {rate: %dkbit, burst: %dB}}\n", i, i+1, how, 100+random.IntN(900), 1600+random.IntN(20_000))
		}
		for s := range hops {
			fmt.Fprintf(&switches, "  s%d: {}\n", s)
			next := fmt.Sprintf("s%d:3", s+1)
			if s == hops-1 {
				next = "sink"
			}
			fmt.Fprintf(&links, "  - {from: h%d, to: 's%d:1'}\n  - {from: 's%d:2', to: '%s', rate: 10Mbit}\n", s, s, s, next)
			for i := range n {
				fmt.Fprintf(&traffic, "  - {class: c%d, from: h%d, to: sink, kind: worst, packet: %dB}\n", i, s, []int{1514, 1514, 500}[random.IntN(3)])
			}
			fmt.Fprintf(&traffic, "  - {class: bulk, from: h%d, to: sink, rate: 11Mbit}\n", s)
		}
		text := fmt.Sprintf("contracts: {}\nclasses:\n%s  bulk: {default: true, shed: 100%%}\nswitches:\n%slinks:\n%straffic:\n%s", &classes, &switches, &links, &traffic)
		if topology := parse(t, text); check.Topology(topology).OK {
			return topology, text
		}
	}
}

func TestWorstCaseTrafficStaysWithinEveryBound(t *testing.T) {
	nearest := map[string]float64{}
	for seed := range uint64(*delayNetworks) {
		topology, text := delayNetwork(t, rand.New(rand.NewPCG(seed, 6)))
		r := run(t, options(topology, control.Certify, seed, []func() propose.Proposer{propose.Starve, func() propose.Proposer { return newErratic(seed) }}[seed%2]), 10*time.Second)
		if wantUnbroken(t, r); t.Failed() || r.ValidShare() < 0.5 { // a shaper may take seconds to prove full
			t.Fatalf("seed %d: %s\n%s", seed, report.Outline(r.Summary), text)
		}
		for _, q := range r.Queues {
			if class, _ := topology.Class(q.Class); q.DelayBoundMs != nil {
				kind := map[bool]string{false: "floor", true: "priority"}[topology.Classes[class].Priority]
				nearest[kind] = max(nearest[kind], q.DelayMaxMs / *q.DelayBoundMs)
			}
		}
		for _, f := range r.Flows {
			if f.DelayBoundMs != nil && f.From == "h0" && len(topology.Switches) > 1 {
				nearest["path"] = max(nearest["path"], f.DelayMaxMs / *f.DelayBoundMs)
			}
		}
	}
	t.Logf("the longest delay seen, over its bound: floor %.2f, priority %.2f, path %.2f", nearest["floor"], nearest["priority"], nearest["path"])
	if min(nearest["floor"], nearest["priority"], nearest["path"]) < 0.4 {
		t.Error("the traffic came nowhere near a bound, so it shows little")
	}
}

func TestPriorityIsWhatKeepsItsBound(t *testing.T) {
	for _, ranked := range []bool{true, false} {
		topology, port := contested(t, "priority: true, envelope: {rate: 1Mbit, burst: 12kB}", "kind: worst")
		s, err := sim.New(options(topology, control.Certify, 1, spite))
		if err != nil {
			t.Fatal(err)
		}
		if spec := plan.Specs(port)[0]; !ranked {
			spec.Rank = 1
			if err := s.Agents[0].Switch.Configure(spec); err != nil {
				t.Fatal(err)
			}
		}
		if s.Run(3 * time.Second); (s.Report().Broken["delay"] == 0) != ranked {
			t.Errorf("ranked first: %t; broken: %v", ranked, s.Report().Broken)
		}
	}
}
