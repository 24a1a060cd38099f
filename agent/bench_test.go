package agent_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/telemetry"
)

// wideSwitch is a switch whose ports each have eight classes and steady traffic.
func wideSwitch(keys string, ports int, tick time.Duration) string {
	var text strings.Builder
	fmt.Fprintf(&text, "tick: %v\nswitches: {s1: {%s}}\nclasses:\n", tick, keys)
	for class := range 7 {
		fmt.Fprintf(&text, "  c%d: {dscp: [%d], floor: %d%%, max_backlog: 40kB, envelope: {rate: 800kbit, burst: 6kB}}\n", class, class+1, class%2*5)
	}
	text.WriteString("  bulk: {default: true, shed: 100%, envelope: {rate: 10Mbit, burst: 30kB}}\nlinks:\n  - {from: h0, to: \"s1:100\"}\n")
	for port := 1; port <= ports; port++ {
		fmt.Fprintf(&text, "  - {from: \"s1:%d\", to: h%d, rate: 10Mbit}\n", port, port)
	}
	text.WriteString("traffic:\n")
	for port := 1; port <= ports; port++ {
		fmt.Fprintf(&text, "  - {class: c0, from: h0, to: h%d, rate: 500kbit}\n  - {class: bulk, from: h0, to: h%d, rate: 2Mbit}\n", port, port)
	}
	return text.String()
}

// BenchmarkDecision times a tick of 64 ports with 8 classes, under a proposer
// that redraws every weight. The decision alone is reported beside the whole.
func BenchmarkDecision(b *testing.B) {
	const tick = 20 * time.Millisecond
	topology, err := config.Parse("wide.yaml", []byte(wideSwitch("target: embedded", 64, tick)))
	if err != nil {
		b.Fatal(err)
	}
	plans, origin := plan.Switch(topology, topology.Switches[0]), time.Unix(0, 0)
	s := control.NewSwitch(topology.Switches[0], plans, control.Options{Mode: control.Certify, Origin: origin})
	var samples []telemetry.Sample
	for range 2 {
		for _, p := range plans {
			for _, q := range p.Queues {
				samples = append(samples, telemetry.Sample{Queue: q.ID, Fields: telemetry.Depth | telemetry.Sent | telemetry.Dropped})
			}
		}
	}
	var (
		observation              propose.Observation
		proposer, outcomes       = propose.Random(1), make([]writes.Result, len(samples)/2)
		now, observing, deciding time.Duration
	)
	for b.Loop() {
		now += tick
		for i := range samples {
			sample := &samples[i]
			sample.Stamp = now - tick*3/4 + time.Duration(2*i/len(samples))*tick/2
			sample.Earliest, sample.Latest, sample.Sent = origin.Add(sample.Stamp), origin.Add(sample.Stamp), uint64(sample.Stamp/time.Millisecond)
		}
		begin := time.Now()
		s.Update(now, samples)
		s.Describe(&observation)
		observing += time.Since(begin)
		proposal, _ := proposer.Propose(b.Context(), &observation)
		begin = time.Now()
		if err := s.Validate(proposal); err != nil {
			b.Fatal(err)
		}
		if _, err := s.Decide(proposal); err != nil {
			b.Fatal(err)
		}
		deciding += time.Since(begin)
		s.Wrote(now, now+time.Millisecond, outcomes, writes.Receipt{Lapses: s.Terms().Until})
	}
	if b.N > 100 && s.Summary.Valid < s.Summary.Ticks*9/10 {
		b.Fatalf("the ticks timed were not the usual ones: %+v", s.Summary)
	}
	b.ReportMetric(float64(deciding.Microseconds())/float64(b.N), "µs-decision")
	b.ReportMetric(float64(observing.Microseconds())/float64(b.N), "µs-samples")
}
