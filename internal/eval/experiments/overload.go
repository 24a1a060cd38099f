package experiments

import (
	"fmt"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
)

var (
	// loads are in percent of the port.
	loads             = []float64{60, 80, 90, 95, 100, 105, 110, 120, 140}
	overloadProposers = []string{"backlog", "starve"}
)

var overload = experiment{
	name: "overload", title: "Overload",
	setup: func(s scale) string {
		return fmt.Sprintf("The usual port under the operator, with worst-case traffic for %v. The rates of traffic and envelopes are scaled together, "+
			"so the envelopes stay true. Nothing may be shed, and a full buffer drops. Voice's floor is above its rate, so the port is overbooked just below a load of 100%%.", s.length/2)
	},
	measure: func(s *session) ([]chart.Point, error) {
		var jobs []job
		for _, proposer := range overloadProposers {
			for _, load := range loads {
				jobs = append(jobs, func(out *sheet) error { return offer(out, proposer, load, s.scale) })
			}
		}
		return s.sweep(jobs...)
	},
	figure: func(*chart.Table, scale) chart.Figure {
		panel := func(title, metric, y string) chart.Panel {
			return chart.Panel{Title: title, Metric: metric, X: "offered load (% of the port)", Y: y, Marks: []chart.Mark{chart.Span{From: 100, To: 100}}}
		}
		return chart.Figure{
			{panel("Emergency ticks", "infeasible_percent", "INFEASIBLE (% of ticks)"), panel("Reported slack", "slack_kB", "mean slack (kB per tick)")},
			{panel("Total backlog", "backlog_p99_kB", "p99 backlog (kB)"), panel("Delivered", "delivered_percent", "rate (% of the port)")},
		}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		var findings []Finding
		for _, proposer := range overloadProposers {
			under, over := t.Between("infeasible_percent", proposer, 0, 90), t.Between("infeasible_percent", proposer, 110, 140)
			light, heavy := t.At("backlog_p99_kB", proposer, 80.0).Median(), t.At("backlog_p99_kB", proposer, 140.0).Median()
			delivered := t.Between("delivered_percent", proposer, 120, 140)
			findings = append(findings, Finding{
				Claim: "Past capacity, emergency ticks rise sharply, backlog grows and delivery saturates (" + proposer + " proposer).",
				Test:  "INFEASIBLE ticks average under 1% up to a load of 90% and over 50% from 110%, backlog doubles, and over 90% of the port is used from 120%.",
				Holds: under.Mean() < 1 && over.Mean() > 50 && heavy > 2*light && delivered.Min() > 90,
				Evidence: fmt.Sprintf("INFEASIBLE ticks go from %.1f%% to %.0f%%. p99 backlog is %.0f kB at a load of 80%% and %.0f kB at 140%%. At least %.1f%% of the port is used.",
					under.Mean(), over.Mean(), light, heavy, delivered.Min()),
			})
		}
		return append(findings, Finding{
			Ours: true, Claim: "The first class keeps its cap in any overload.", Test: "voice's peak backlog is within its cap in every run.",
			Holds: t.All("voice_peak_percent").Max() <= 100, Evidence: fmt.Sprintf("It reached %.0f%% of its cap.", t.All("voice_peak_percent").Max()),
		}, noLies(t))
	},
}

func offer(out *sheet, proposer string, load float64, size scale) error {
	p := usualPort()
	for i := range p.classes {
		p.classes[i].rate *= load / 85
	}
	var (
		refused         tally
		slack, backlogs chart.Values
		stats           []dataplane.Stat
	)
	_, r, err := trial{
		topology: p.topology(), proposer: proposer, length: size.length / 2,
		probe: func(_ time.Duration, a *sim.Agent) {
			var total uint64
			stats = a.Switch.Stats(stats[:0])
			for _, stat := range stats {
				total += stat.Depth
			}
			backlogs = append(backlogs, float64(total)/1000)
		},
		settled: func(_ time.Duration, _ string, t *control.Tick) {
			refused.add(infeasible(t))
			slack = append(slack, floats.Sum(t.Result.Slack)/1000)
		},
	}.run(out.seed)
	if err != nil {
		return err
	}
	out.add("infeasible_percent", proposer, load, refused.percent())
	out.add("slack_kB", proposer, load, slack.Mean())
	out.add("backlog_p99_kB", proposer, load, backlogs.Quantile(0.99))
	out.add("delivered_percent", proposer, load, 100*r.Utilisation)
	out.add("voice_peak_percent", proposer, load, 100*float64(r.Queues[0].PeakBacklog)/r.Queues[0].QMax)
	addVerdicts(out, proposer, load, r)
	return nil
}
