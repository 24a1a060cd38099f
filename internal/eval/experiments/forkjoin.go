package experiments

import (
	_ "embed" // for the topology
	"fmt"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/queue"
)

//go:embed forkjoin.yaml
var forkJoinTopology string

const (
	composedRate  = "contracts' rate"
	composedBound = "rate plus burst"
	realised      = "realised"
	whileValid    = "breach at b on a valid tick"
	joinBreach    = "breach at b"
	forkBreach    = "breach at a or c"
	joinValid     = "valid at b"
	joinWindow    = 10 * tick
)

// rogue is when a sender breaks its envelope.
func rogue(s scale) (from, to time.Duration) { return s.trace() / 3, s.trace() / 2 }

var forkJoin = experiment{
	name: "fork-join", title: "Fork and join",
	setup: func(s scale) string {
		from, to := rogue(s)
		return fmt.Sprintf("Three agents exchange contracts for %v, over 10 Mbit/s links from a to b, a to c and c to b. Each branch carries worst-case video within "+
			"2 Mbit/s and 8 kB, with a 50%% floor, and 6.5 or 7.5 Mbit/s of bulk that may be shed. Classes borrow, and the proposer is backlog. From %v to %v a sender "+
			"adds 4 Mbit/s of video to each branch, which no meter stops. A breach at b is judged from the switch's own counters, against the contracts that b held, with a tolerance of one packet.", s.trace(), from, to)
	},
	measure: func(s *session) ([]chart.Point, error) {
		return s.sweep(func(out *sheet) error { return traceJoin(out, s.scale) })
	},
	figure: func(_ *chart.Table, s scale) chart.Figure {
		from, to := rogue(s)
		excess := chart.Span{Label: "a sender breaks its envelope", From: from.Seconds(), To: to.Seconds()}
		quiet := chart.Span{From: excess.From, To: excess.To}
		return chart.Figure{
			{{Title: "Use of the links", Metric: "utilisation_percent", X: "time (s)", Y: "rate (% of the link)", Top: 115, Marks: []chart.Mark{excess, chart.Level{Y: 100}}}},
			{{Title: "Video arriving at b, and the composed envelope", Metric: "inflow_mbit", X: "time (s)", Y: "rate over 200 ms (Mbit/s)", Marks: []chart.Mark{quiet}}},
			{{Title: "Breaches and valid ticks", Metric: "ticks_percent", X: "time (s)", Y: "ticks (%)", Marks: []chart.Mark{quiet}}},
		}
	},
	findings: func(t *chart.Table, s scale) []Finding {
		start, stop := rogue(s)
		from, to, end := start.Seconds(), stop.Seconds(), s.trace().Seconds()
		ticks := func(series string, from, to float64) float64 {
			return t.Between("ticks_percent", series, from, to).Mean()
		}
		breaches, missed := t.All("join_breaches", "all ticks").Sum(), t.All("join_breaches", "valid ticks").Sum()
		return []Finding{{
			Claim: "The sum of the exported envelopes bounds the inflow at the join, even near saturation.",
			Test:  "while senders keep their envelopes, b sees no breach and the busiest link is over 85% used.",
			Holds: ticks(joinBreach, 0, from) == 0 && t.Between("utilisation_percent", "a to b", 0, from).Mean() > 85,
			Evidence: fmt.Sprintf("%.1f%% of ticks had a breach, with that link %.0f%% used. Video arrived at %.2f Mbit/s against contracts for %.2f.",
				ticks(joinBreach, 0, from), t.Between("utilisation_percent", "a to b", 0, from).Mean(),
				t.Between("inflow_mbit", realised, 0, from).Mean(), t.Between("inflow_mbit", composedRate, 0, from).Mean()),
		}, {
			Claim: "A breach upstream withdraws the guarantee downstream.", Test: "b's valid share is over 95% before the breach, under 10% during it, and over 95% at the end.",
			Holds: ticks(joinValid, 0, from) > 95 && ticks(joinValid, from, to) < 10 && ticks(joinValid, end-0.5, end) > 95,
			Evidence: fmt.Sprintf("It is %.0f%% before, %.0f%% during, and %.0f%% in the last half second.",
				ticks(joinValid, 0, from), ticks(joinValid, from, to), ticks(joinValid, end-0.5, end)),
		}, {
			Claim: "Breaches at the join almost never fall on valid ticks.", Test: "there are breaches, and under 1% of them are on valid ticks.",
			Holds: missed < breaches/100, Evidence: fmt.Sprintf("%.0f of %.0f did.", missed, breaches),
		}, noLies(t)}
	},
}

// join follows video into b, link by link, from the switch's side.
type join struct {
	// received is each link's counter, and excess its bytes beyond the contract's rate.
	received, excess [2]float64
	// breached holds the starts of the ticks on which a link passed its contract.
	breached              map[time.Duration]bool
	inflow, rate, allowed *series
}

// probe accounts for the tick that ends at a moment.
func (j *join) probe(at time.Duration, b *sim.Agent) {
	var inflow, rate, burst float64
	for _, c := range b.Exchange.Snapshot(b.Control.Origin.Add(b.Control.Now())).Received {
		if c.Class != "video" {
			continue
		}
		link, total := c.Port-1, float64(b.Switch.Counters(queue.ID{Port: c.Port}).Received.Bytes)
		arrived := total - j.received[link]
		j.received[link], j.excess[link] = total, max(0, j.excess[link]+arrived-c.RateBps/8*tick.Seconds())
		if j.excess[link] > c.Burst+packet {
			j.breached[at-tick], j.excess[link] = true, c.Burst
		}
		inflow, rate, burst = inflow+arrived/tick.Seconds(), rate+c.RateBps/8, burst+c.Burst
	}
	j.inflow.add(at-tick, inflow/mbit)
	j.rate.add(at-tick, rate/mbit)
	j.allowed.add(at-tick, (rate+burst/joinWindow.Seconds())/mbit)
}

// link follows the use of one link.
type link struct {
	name, from string
	port       int
	sent       uint64
	use        *series
}

func (l *link) probe(at time.Duration, a *sim.Agent) {
	sent := a.Switch.Counters(queue.ID{Port: l.port}).Sent.Bytes + a.Switch.Counters(queue.ID{Port: l.port, Class: 1}).Sent.Bytes
	l.use.add(at-tick, 100*float64(sent-l.sent)/tick.Seconds()/portRate)
	l.sent = sent
}

func traceJoin(out *sheet, size scale) error {
	fresh := func() *series { return newSeries(joinWindow, size.trace()) }
	var (
		j     = join{breached: map[time.Duration]bool{}, inflow: fresh(), rate: fresh(), allowed: fresh()}
		links = []*link{{name: "a to b", from: "a", port: 2, use: fresh()}, {name: "a to c", from: "a", port: 3, use: fresh()}, {name: "c to b", from: "c", port: 2, use: fresh()}}
		// valid says of each of b's ticks whether it was so on both ports.
		valid    = map[time.Duration]bool{}
		upstream = fresh()
	)
	_, r, err := trial{
		topology: forkJoinTopology, proposer: "backlog", length: size.trace(),
		start: func(s *sim.Sim) {
			from, to := rogue(size)
			s.After(from, func() {
				for _, flow := range s.Judge.Topology.Traffic[:2] {
					s.After(to-from, s.Network.AddFlow(flow, traffic.Steady(4*mbit, flow.Packet, out.seed)).Stop)
				}
			})
		},
		probe: func(at time.Duration, a *sim.Agent) {
			name := a.Switch.Config().Name
			if name == "b" {
				j.probe(at, a)
			}
			for _, l := range links {
				if l.from == name {
					l.probe(at, a)
				}
			}
		},
		settled: func(at time.Duration, sw string, t *control.Tick) {
			if sw != "b" {
				upstream.add(at, percent(t.Causes&control.Breach != 0))
			} else if soFar, seen := valid[at]; soFar || !seen {
				valid[at] = t.Valid()
			}
		},
	}.run(out.seed)
	if err != nil {
		return err
	}
	for _, l := range links {
		l.use.write(out, "utilisation_percent", l.name)
	}
	j.inflow.write(out, "inflow_mbit", realised)
	j.rate.write(out, "inflow_mbit", composedRate)
	j.allowed.write(out, "inflow_mbit", composedBound)

	validShare, breaches, unnoticed, missed := fresh(), fresh(), fresh(), 0.0
	for at, ok := range valid { // the sums are of whole numbers, so their order doesn't matter
		validShare.add(at, percent(ok))
		breaches.add(at, percent(j.breached[at]))
		unnoticed.add(at, percent(ok && j.breached[at]))
		missed += percent(ok && j.breached[at]) / 100
	}
	validShare.write(out, "ticks_percent", joinValid)
	upstream.write(out, "ticks_percent", forkBreach)
	breaches.write(out, "ticks_percent", joinBreach)
	unnoticed.write(out, "ticks_percent", whileValid)
	out.add("join_breaches", "all ticks", "whole run", float64(len(j.breached)))
	out.add("join_breaches", "valid ticks", "whole run", missed)
	addVerdicts(out, "certify", "whole run", r)
	return nil
}
