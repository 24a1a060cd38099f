package experiments

import (
	"fmt"
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
)

// The stress run lasts stressLength, and its link is slow from slowFrom to slowTo.
const stressLength, slowFrom, slowTo = 6 * time.Second, 3 * time.Second, 3500 * time.Millisecond

// stressedPort has large bursts of bulk beside a tight cap on video.
func stressedPort() port {
	p := usualPort()
	p.classes[1].keys = "max_backlog: 40kB"
	p.classes[2].burst, p.classes[2].keys = 120, "max_backlog: 300kB"
	return p
}

var stress = experiment{
	name: "stress", title: "Stress traces under delay",
	setup: func(scale) string {
		return fmt.Sprintf("Worst-case traffic and the backlog proposer, for %v. That proposer copes with the usual port, so here bulk has bursts of 120 kB "+
			"and a cap of 300 kB, and video's cap is 40 kB. Samples come two ticks late and writes take 18 ms, "+
			"which is near the most that the agent accepts. From %v to %v the link runs at 6 Mbit/s, below the load.", stressLength, slowFrom, slowTo)
	},
	measure: func(s *session) ([]chart.Point, error) {
		var jobs []job
		for _, mode := range controllers {
			jobs = append(jobs, func(out *sheet) error { return traceStress(out, mode) })
		}
		return s.sweep(jobs...)
	},
	figure: func(*chart.Table, scale) chart.Figure {
		slow, limit := chart.Span{Label: "slow link", From: slowFrom.Seconds(), To: slowTo.Seconds()}, chart.Level{Label: "cap", Y: 100}
		return chart.Figure{{{
			Title: "The fullest queue, with the same proposer and traffic under four controllers", Metric: "fullest_percent",
			X: "time (s)", Y: "backlog (% of its cap)", Marks: []chart.Mark{slow, limit},
		}}, {{
			Title: "What each tick reported", Metric: "ticks_percent", X: "time (s)", Y: "ticks (%)", Top: 115, Marks: []chart.Mark{slow},
		}, {
			Title: "Peak backlog before the link slows", Metric: "peak_percent", Kind: chart.Dots,
			X: "class", Y: "backlog (% of its cap)", Marks: []chart.Mark{limit},
		}}}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		over := func(mode string) chart.Values { return t.All("over_cap_percent", mode) }
		peak := t.All("peak_percent", "certify").Max()
		before := t.Between("ticks_percent", "valid", 0.2, slowFrom.Seconds()-0.1).Mean()
		during := t.Between("ticks_percent", "INFEASIBLE", slowFrom.Seconds()+0.2, slowTo.Seconds()-0.1).Mean()
		after := t.Between("ticks_percent", "valid", stressLength.Seconds()-0.5, stressLength.Seconds()).Mean()
		return []Finding{{
			Claim: "Direct execution and clipping react late and pass the caps. The operator does so less while the constraints are feasible.",
			Test:  "before the link slows, both baselines pass a cap with most seeds, and the operator with none.",
			Holds: over("direct").Median() > 0 && over("clip").Median() > 0 && peak <= 100,
			Evidence: fmt.Sprintf("Before the link slowed, some queue passed its cap on %.1f%% of ticks under direct, %.1f%% under clip and %.1f%% under certify, whose highest backlog was %.0f%% of a cap.",
				over("direct").Mean(), over("clip").Mean(), over("certify").Mean(), peak),
		}, {
			Claim: "Overload is reported, not hidden.",
			Test:  "over 90% of ticks are INFEASIBLE on the slow link, and over 90% are valid before it and at the end.",
			Holds: during > 90 && before > 90 && after > 90,
			Evidence: fmt.Sprintf("%.0f%% were valid before, %.0f%% INFEASIBLE from 0.2 s into the slowdown, and %.0f%% valid in the last half second.",
				before, during, after),
		}, {
			Ours: true, Claim: "Monitoring alone changes nothing.", Test: "its backlogs equal those of direct execution, and it raises alarms.",
			Holds:    slices.Equal(t.All("fullest_percent", "monitor"), t.All("fullest_percent", "direct")) && t.All("ticks_percent", alarms).Max() > 0,
			Evidence: fmt.Sprintf("It raised an alarm on %.0f%% of ticks, and passed a cap on %.1f%%.", t.All("ticks_percent", alarms).Mean(), over("monitor").Mean()),
		}, noLies(t)}
	},
}

const alarms = "monitor's alarms"

func traceStress(out *sheet, mode control.Mode) error {
	const window = 10 * tick
	var (
		length, classes = stressLength, stressedPort().classes
		depth           = newSeries(tick, length)
		valid, refused  = newSeries(window, length), newSeries(window, length)
		alarmed         = newSeries(window, length)
		peaks           = make([]float64, len(classes))
		over            tally
		overflowed      uint64
		stats           []dataplane.Stat
	)
	_, r, err := trial{
		topology: stressedPort().topology(), mode: mode, proposer: "backlog", length: length,
		adjust: func(o *sim.Options) { o.TelemetryDelay, o.WriteDelay = late(2), tick*9/10 },
		start:  func(s *sim.Sim) { slowLink(s, slowFrom, slowTo, 6*mbit) },
		probe: func(at time.Duration, a *sim.Agent) {
			stats = a.Switch.Stats(stats[:0])
			top, packets := 0.0, uint64(0)
			for i, stat := range stats {
				limit := a.Control.Ports[0].Plan.Queues[i].QMax
				top, packets = max(top, 100*float64(stat.Depth)/limit), packets+stat.OverCap.Bytes
				if at < slowFrom {
					peaks[i] = 100 * float64(stat.Peak) / limit
				}
			}
			depth.add(at, top)
			if at < slowFrom {
				over.add(packets > overflowed || top > 100)
				overflowed = packets
			}
		},
		settled: func(at time.Duration, _ string, t *control.Tick) {
			valid.add(at, percent(t.Valid()))
			refused.add(at, percent(infeasible(t)))
			alarmed.add(at, percent(t.Alarm != nil))
		},
	}.run(out.seed)
	if err != nil {
		return err
	}
	name := string(mode)
	depth.write(out, "fullest_percent", name)
	out.add("over_cap_percent", name, "before the link slows", over.percent())
	for i, c := range classes {
		out.add("peak_percent", name, c.name, peaks[i])
	}
	switch mode {
	case control.Monitor:
		alarmed.write(out, "ticks_percent", alarms)
	case control.Certify:
		valid.write(out, "ticks_percent", "valid")
		refused.write(out, "ticks_percent", "INFEASIBLE")
		addVerdicts(out, name, "whole run", r)
	}
	return nil
}
