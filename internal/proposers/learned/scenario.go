package learned

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim"
)

// scenario is one port with its traffic.
type scenario struct {
	topology *config.Topology
	seed     uint64
}

// drawScenario makes a port whose certificate can be met.
func drawScenario(random *rand.Rand) (scenario, error) {
	for {
		t, err := config.Parse("scenario", []byte(drawTopology(random)))
		if err != nil {
			return scenario{}, err
		}
		if len(check.Conflicts(t, t.Switches...)) == 0 {
			return scenario{topology: t, seed: random.Uint64()}, nil
		}
	}
}

// drawTopology gives a port one to three light classes and a best-effort one,
// which overloads it more often than not.
func drawTopology(random *rand.Rand) string {
	between := func(low, high float64) float64 { return low + (high-low)*random.Float64() }
	pick := func(options ...string) string { return options[random.IntN(len(options))] }
	kbit := between(5000, 15000)
	var classes, flows strings.Builder
	flow := func(class string, rate, burst float64) {
		kind := pick("steady", fmt.Sprintf("bursty, burst: %.0fB", burst))
		fmt.Fprintf(&flows, "  - {class: %s, from: h1, to: h2, rate: %.0fkbit, packet: %s, kind: %s}\n", class, rate, pick("600B", "1500B", "1500B"), kind)
	}
	for i := range 1 + random.IntN(3) {
		name, rate, burst := fmt.Sprint("c", i), kbit*between(0.05, 0.3), between(3000, 15000)
		fmt.Fprintf(&classes, "  %s: {dscp: [%d], preset: %s, floor: %s, shed: %s, envelope: {rate: %.0fkbit, burst: %.0fB}}\n",
			name, 10+i, pick("latency", "default"), pick("0%", "0%", "20%"), pick("0%", "0%", "100%"), rate, burst)
		flow(name, rate*between(0.1, 0.8), burst/3)
	}
	fmt.Fprintf(&classes, "  rest: {default: true, preset: throughput, shed: 100%%, envelope: {rate: %.0fkbit, burst: %.0fB}}\n",
		kbit*between(1, 1.5), kbit*between(1.5, 5))
	flow("rest", kbit*between(0.4, 1.4), between(3000, 15000))
	return fmt.Sprintf("version: 1\ntick: 20ms\nclasses:\n%sswitches:\n  s1: {target: embedded}\n"+
		"links:\n  - {from: h1, to: \"s1:1\"}\n  - {from: \"s1:2\", to: h2, rate: %.0fkbit}\ntraffic:\n%s", &classes, kbit, &flows)
}

func (s scenario) run(ctx context.Context, p propose.Proposer, mode control.Mode, d time.Duration) (*report.Report, error) {
	return sim.Run(ctx, sim.Options{
		Topology: s.topology, Mode: mode, Seed: s.seed, TelemetryDelay: 2 * time.Millisecond, WriteDelay: 2 * time.Millisecond,
		Proposer: func(*config.Switch) propose.Proposer { return p },
	}, d)
}

// The price of throughput: 1% of the port's costs as much as about 20% more delay,
// and 1% of every class's as much as 10% more.
const portPrice, classPrice = 20, 10

// cost is what training lowers. It is in logarithms, so that scenarios of
// different scales count alike.
func cost(r *report.Report) float64 {
	var sum float64
	for _, q := range r.Queues {
		sum += math.Log(q.DelayP99Ms+1) - classPrice*math.Log(float64(q.DeliveredBytes+1))
	}
	return sum/float64(len(r.Queues)) - portPrice*math.Log(r.ThroughputBps+1)
}
