package sim_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
)

// cornerTopology draws a port that passes check, with settings at the ends of their ranges.
func cornerTopology(t testing.TB, random *rand.Rand) (*config.Topology, string) {
	oneOf := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	for {
		var classes, traffic strings.Builder
		rate, n := []int{200, 2_000, 10_000}[random.IntN(3)], []int{1, 1, 2, 3, 8}[random.IntN(5)]
		for i := range n {
			envelope := max(1, rate*[]int{0, 2, 30, 85, 150}[random.IntN(5)]/n/100)
			fmt.Fprintf(&classes, "  c%d: {dscp: [%d], default: %v, %s, %s, borrow: %s, shed: %s, envelope: {rate: %dkbit, burst: %s%s}}\n",
				i, i+1, i == 0,
				oneOf("preset: latency", fmt.Sprintf("max_backlog: %dkB", 8+random.IntN(40)), "floor: 1%", "floor: 10%", "max_delay: 900ms"),
				oneOf("weight: 1", "drift_threshold: 100%", "drift_threshold: 1%", "drift_margin: 0.01%", "ecn: true"),
				oneOf("true", "false"), oneOf("0%", "0%", "1%", "60%", "100%"), envelope, oneOf("1514B", "3kB", "30kB"),
				oneOf("", "", "", ", enforce: false"))
			fmt.Fprintf(&traffic, "  - {class: c%d, from: h1, to: h2, kind: worst, packet: %sB}\n", i, oneOf("1514", "1514", "400"))
		}
		text := fmt.Sprintf("tick: 20ms\nclasses:\n%sswitches: {s1: {sample_interval: %s, write_deadline: %s, silence: %s}}\n"+
			"links:\n  - {from: h1, to: \"s1:1\"}\n  - {from: \"s1:2\", to: h2, rate: %dkbit, kappa: %s}\ntraffic:\n%s",
			&classes, oneOf("3ms", "10ms", "20ms", "50ms", "80ms"), oneOf("1ms", "10ms", "20ms"), oneOf("21ms", "41ms", "60ms", "1s"),
			rate, oneOf("1", "1", "0.7"), &traffic)
		if topology := parse(t, text); check.Feasible(plan.Switch(topology, topology.Switches[0])[0]) {
			return topology, text
		}
	}
}

// What passes check keeps every promise at the ends of each setting's range too.
func TestPromisesHoldInCorners(t *testing.T) {
	for seed := range uint64(80) {
		random := rand.New(rand.NewPCG(seed, 4))
		topology, text := cornerTopology(t, random)
		proposer := []propose.Proposer{propose.Starve(), propose.Random(seed), newErratic(seed)}[random.IntN(3)]
		o := options(topology, control.Certify, seed, func() propose.Proposer { return proposer })
		o.WriteDelay = topology.Switches[0].WriteDeadline - 1
		r := run(t, o, ticksPerSeed*topology.Tick)
		// Where check warns that the silence costs ticks, the promises must hold all the same.
		if sw := topology.Switches[0]; sw.Silence <= topology.Tick+sw.WriteDeadline {
			wantUnbroken(t, r)
		} else {
			wantKept(t, r)
		}
		if t.Failed() {
			t.Fatalf("seed %d, %T:\n%s", seed, proposer, text)
		}
	}
}
