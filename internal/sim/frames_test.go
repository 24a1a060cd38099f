package sim_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
)

var framePorts = flag.Int("frame-ports", 150, "how many random ports TestNoFrameSizeBreaksAPromise tries")

func TestSmallFramesBreakNoPromise(t *testing.T) {
	data, err := os.ReadFile("testdata/small-frames.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for _, size := range []string{"200B", "60B", "77B"} {
		topology := parse(t, strings.Replace(string(data), "200B", size, 1))
		wantKept(t, run(t, options(topology, control.Certify, 1, propose.Starve), 2*time.Second))
	}
}

// framedPort draws a port that charges for frames, with classes of every discipline.
// They send frames that cost most on the wire or in cells, or else the largest.
func framedPort(random *rand.Rand) string {
	pick := func(of ...string) string { return of[random.IntN(len(of))] }
	kbit := func(low, high int) int { return low + random.IntN(high-low) }
	target, overhead, top := pick("embedded", "tofino", "tofino2"), pick("24B", "24B", "44B", "100B"), ""
	sizes := []string{"60B", "60B", "77B", "173B", "1514B"}
	if random.IntN(4) == 0 {
		top, sizes = "min_packet: 230", []string{"230B", "237B", "349B", "1514B"}
	}
	var classes, flows strings.Builder
	for i := range 1 + random.IntN(3) {
		rate, burst := kbit(200, 2000), kbit(3, 30)
		keys := pick("priority: true", "priority: true, borrow: false", "floor: 10%", "floor: 20%, cap: 60%", "max_delay: 60ms", "borrow: false",
			"max_backlog: 60kB", "floor: 5%, max_backlog: 45kB", "shed: 30%", "shed: 30%, max_backlog: 90kB", "shed: 50%, max_backlog: 50kB",
			"shed: 100%, floor: 2%", "shed: 100%, floor: 2%, max_backlog: 40kB")
		fmt.Fprintf(&classes, "  c%d: {dscp: [%d], %s, envelope: {rate: %dkbit, burst: %dkB}}\n", i, i+1, keys, rate, burst)
		fmt.Fprintf(&flows, "  - {class: c%d, from: h1, to: h2, packet: %s, %s}\n", i, pick(sizes...), pick("kind: worst", "kind: worst", "rate: 3Mbit"))
	}
	return fmt.Sprintf(`%s
classes:
%s  flood: {default: true, shed: 100%%, max_backlog: 50kB}
switches: {s1: {target: %s, p4runtime: ":22559", gnmi: ":22339"}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit, overhead: %s}]
traffic:
%s  - {class: flood, from: h1, to: h2, packet: %s, rate: 11Mbit}
`, top, &classes, target, overhead, &flows, pick(sizes...))
}

func TestNoFrameSizeBreaksAPromise(t *testing.T) {
	var passed, valid float64
	for seed := range uint64(*framePorts) {
		text := framedPort(rand.New(rand.NewPCG(seed, 3)))
		topology := parse(t, text)
		if !check.Topology(topology).OK {
			continue
		}
		passed++
		if assumed := plan.All(topology)[0][0].FrameAssumption(); (assumed == "") != (topology.MinPacket == 0) {
			t.Fatalf("its promises rest on %q:\n%s", assumed, text)
		}
		proposer := propose.Starve
		if seed%2 == 1 {
			proposer = func() propose.Proposer { return newErratic(seed) }
		}
		r := run(t, options(topology, control.Certify, seed, proposer), 3*time.Second)
		if valid += r.ValidShare(); r.PromisesBroken > 0 {
			t.Errorf("seed %d broke %v:\n%s%s", seed, r.Broken, text, report.Outline(r.Summary))
		}
	}
	if t.Logf("%.0f ports passed check, with %.1f%% of ticks valid", passed, 100*valid/passed); passed < float64(*framePorts)/2 || valid < 0.9*passed {
		t.Error("that is too few")
	}
}
