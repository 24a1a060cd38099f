package experiments

import (
	"fmt"

	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
)

// mismatches are how far the declared envelopes fall short of the traffic, in percent.
var mismatches = []float64{-20, -10, 0, 5, 10, 20, 35, 50}

var mismatch = experiment{
	name: "mismatch", title: "Envelope mismatch",
	setup: func(s scale) string {
		return fmt.Sprintf("Worst-case traffic at 80%% of the usual rates, with the usual bursts, for %v. It stays the same while the declared rates and bursts "+
			"fall short of it by the mismatch. No meter enforces them, so the backlog caps are half as large again as usual, to hold what samples can't see.", s.length/2)
	},
	measure: func(s *session) ([]chart.Point, error) {
		var jobs []job
		for _, proposer := range []string{"backlog", "starve"} {
			for _, m := range mismatches {
				jobs = append(jobs, func(out *sheet) error { return misdeclare(out, proposer, m, s.scale) })
			}
		}
		return s.sweep(jobs...)
	},
	figure: func(*chart.Table, scale) chart.Figure {
		panel := func(title, metric, y string, marks ...chart.Mark) chart.Panel {
			return chart.Panel{Title: title, Metric: metric, X: "mismatch (%; above 0 is optimistic)", Y: y, Marks: append(marks, chart.Span{})}
		}
		delay := panel("The worst queue's p99 delay", "delay_p99_ms", "delay (ms)")
		delay.LogY = true
		return chart.Figure{
			{panel("Breaches", "breach_percent", "ticks (%)"), panel("CERTIFIED", "certified_percent", "ticks (%)"), panel("Valid", "valid_percent", "ticks (%)")},
			{delay, panel("Peak backlog", "peak_percent", "backlog (% of its cap)", chart.Level{Label: "cap", Y: 100}), panel("Delivered", "delivered_percent", "rate (% of the port)")},
		}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		both := func(metric string, from, to float64) chart.Values {
			return append(t.Between(metric, "backlog", from, to), t.Between(metric, "starve", from, to)...)
		}
		delay := func(proposer string, m float64) float64 { return t.At("delay_p99_ms", proposer, m).Median() }
		return []Finding{{
			Claim: "With a correct or pessimistic envelope, breaches are rare and most ticks are valid.", Test: "every such run has under 1% of ticks breached and over 95% valid.",
			Holds:    both("breach_percent", -20, 0).Max() < 1 && both("valid_percent", -20, 0).Min() > 95,
			Evidence: fmt.Sprintf("At worst %.1f%% were breached and %.1f%% valid.", both("breach_percent", -20, 0).Max(), both("valid_percent", -20, 0).Min()),
		}, {
			Claim: "As the envelope turns optimistic, breaches rise and the valid share falls.", Test: "both move that way from a mismatch of 0 to 10%, and again to 50%.",
			Holds: rising(both("breach_percent", 0, 0).Mean(), both("breach_percent", 10, 10).Mean(), both("breach_percent", 50, 50).Mean()) &&
				rising(both("valid_percent", 50, 50).Mean(), both("valid_percent", 10, 10).Mean(), both("valid_percent", 0, 0).Mean()),
			Evidence: fmt.Sprintf("At 10%%, %.0f%% of ticks are breached and %.0f%% valid. At 50%%, %.0f%% are breached and %.0f%% valid, though %.0f%% are still CERTIFIED.",
				both("breach_percent", 10, 10).Mean(), both("valid_percent", 10, 10).Mean(),
				both("breach_percent", 50, 50).Mean(), both("valid_percent", 50, 50).Mean(), both("certified_percent", 50, 50).Mean()),
		}, {
			Claim: "Delay grows with the mismatch.", Test: "with some proposer, median p99 delay is over 20% higher at 50% than at 0.",
			Holds: delay("starve", 50) > 1.2*delay("starve", 0) || delay("backlog", 50) > 1.2*delay("backlog", 0),
			Evidence: fmt.Sprintf("It goes from %.0f ms to %.0f ms under starve, which leaves the queues to the operator, and from %.0f ms to %.0f ms under backlog.",
				delay("starve", 0), delay("starve", 50), delay("backlog", 0), delay("backlog", 50)),
		}, noLies(t)}
	},
}

func rising(a, b, c float64) bool { return a < b && b < c }

func misdeclare(out *sheet, proposer string, m float64, size scale) error {
	p := usualPort()
	p.watched = true
	for i, keys := range []string{"preset: latency, floor: 15%, max_backlog: 30kB", "max_backlog: 90kB", "max_backlog: 180kB"} {
		c := &p.classes[i]
		c.keys, c.flow = keys, fmt.Sprintf("%s, rate: %.3fMbit, burst: %.0fkB", c.flow, 0.8*c.rate, c.burst)
		c.rate, c.burst = 0.8*c.rate*(1-m/100), c.burst*(1-m/100)
	}
	var verdicts statuses
	s, r, err := trial{topology: p.topology(), proposer: proposer, length: size.length / 2, settled: verdicts.add}.run(out.seed)
	if err != nil {
		return err
	}
	out.add("breach_percent", proposer, m, verdicts.breach.percent())
	out.add("certified_percent", proposer, m, verdicts.certified.percent())
	out.add("valid_percent", proposer, m, verdicts.valid.percent())
	out.add("delay_p99_ms", proposer, m, worstDelayMs(s, 0.99))
	out.add("peak_percent", proposer, m, fullest(r))
	out.add("delivered_percent", proposer, m, 100*r.Utilisation)
	addVerdicts(out, proposer, m, r)
	return nil
}
