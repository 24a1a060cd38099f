package experiments

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
)

const (
	asPrinted = "as printed"
	ours      = "p4cert"
	// The port of this experiment has three classes alike. Rates are Mbit/s and sizes bytes.
	evenRate, evenBurst, evenCap = 2, 2000, 18000
	// shaperSlack is what a shaper may send beyond its rate: its bucket, and the packet on the wire.
	shaperSlack = (dataplane.ShaperPackets + 1) * packet
	// evenThreshold and evenMargin are the throughput preset's.
	evenThreshold, evenMargin = 0.9, 0.01
)

var printed = experiment{
	name: "printed", title: "The formulas as printed, against ours",
	setup: func(s scale) string {
		return fmt.Sprintf("The paper has no such experiment. Three classes each have an envelope of 2 Mbit/s and 2 kB, an 18 kB cap, a drift threshold of 90%% and a margin of 1%%. "+
			"The proposer gives the whole port to one class, and picks again on a third of the ticks. Runs last %v, and writes land at once. No envelope is ever breached, so every CERTIFIED tick of the "+
			"printed operator counts; its theorem also assumes a valid bound and exact service, and it has no test for either. In the slotted model a class sends its whole envelope on nine ticks in ten, "+
			"and p4cert is its operator and backlog bound alone. On the packet switch the traffic is worst-case, and p4cert is the agent. Both exports are computed from the agent's own ticks on the usual port, and are allowed four packets more, for the shaper. The closure is that of the closure experiment.", s.length)
	},
	measure: func(s *session) ([]chart.Point, error) {
		var jobs []job
		for delay := range 7 {
			jobs = append(jobs, slotted(asPrinted, oneSum, delay, s.length), slotted(ours, certop.UpperBacklog, delay, s.length))
		}
		for delay := range 3 {
			jobs = append(jobs, packets(asPrinted, delay, s.length), packets(ours, delay, s.length))
		}
		jobs = append(jobs, exports("no", false, s.length), exports("yes", true, s.length))
		for _, radius := range radii[:slices.Index(radii, 1)] {
			jobs = append(jobs, func(out *sheet) error { return stopShort(out, radius) })
		}
		return s.sweep(jobs...)
	},
	figure: func(*chart.Table, scale) chart.Figure {
		const age, lies = "age of the sample (ticks)", "per 1,000 ticks"
		return chart.Figure{{
			{Title: "False certificates in the paper's slotted model", Metric: "slotted_false_per_1000", X: age, Y: lies},
			{Title: "False certificates on the packet switch", Metric: "false_per_1000", Kind: chart.Dots, X: age, Y: lies},
		}, {
			{Title: "Ticks claimed on the packet switch", Metric: "claimed_percent", Kind: chart.Dots, X: age, Y: "ticks (%)"},
			{Title: "Peak backlog on the packet switch", Metric: "peak_percent", Kind: chart.Dots, X: age, Y: "backlog (% of its cap)", Marks: []chart.Mark{chart.Level{Label: "cap", Y: 100}}},
		}, {
			{Title: "A class sent more than its exported envelope", Metric: "export_broken_percent", Kind: chart.Dots, X: "classes borrow", Y: "valid ticks (%)"},
			{Title: "The closure's shortfall below the fixed point", Metric: "shortfall_percent", X: "spectral radius of the gains", Y: "shortfall (%)"},
		}}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		total := func(metric, series string) float64 { return t.All(metric, series).Sum() }
		fresh := t.At("false_certificates", asPrinted, 0.0).Sum()
		return []Finding{{
			Ours: true, Claim: "The printed backlog bound credits unused service, and so certifies falsely even in the paper's own model.",
			Test:  "it has false certificates there, and the stepwise bound has none.",
			Holds: total("slotted_false_certificates", asPrinted) > 0 && total("slotted_false_certificates", ours) == 0,
			Evidence: fmt.Sprintf("%.0f false certificates as printed, and %.0f with ours, which certified %.1f%% of ticks.",
				total("slotted_false_certificates", asPrinted), total("slotted_false_certificates", ours), t.All("slotted_claimed_percent", ours).Mean()),
		}, {
			Ours: true, Claim: "With packets a sound bound is not enough: the cap needs a margin.",
			Test:  "the printed operator has false certificates with a fresh sample, from which its bound is sound.",
			Holds: fresh > 0,
			Evidence: fmt.Sprintf("%.0f with a fresh sample. %.0f with older ones, for each tick of which its bound counts a whole burst again.",
				fresh, total("false_certificates", asPrinted)-fresh),
		}, {
			Ours: true, Claim: "p4cert keeps every cap on the same runs, without giving up its ticks.", Test: "no false certificate, no backlog above its cap, and over 95% of ticks valid in every run.",
			Holds: total("false_certificates", ours) == 0 && t.All("peak_percent", ours).Max() <= 100 && t.All("claimed_percent", ours).Min() > 95,
			Evidence: fmt.Sprintf("%.0f false certificates, with at least %.1f%% of ticks valid. The highest backlog was %.0f%% of its cap, against %.0f%% as printed.",
				total("false_certificates", ours), t.All("claimed_percent", ours).Min(), t.All("peak_percent", ours).Max(), t.All("peak_percent", asPrinted).Max()),
		}, {
			Ours: true, Claim: "The printed export understates what a class sends when it may borrow.", Test: "it is exceeded with every seed, and ours with none.",
			Holds: t.At("export_broken_percent", asPrinted, "yes").Min() > 0 && t.All("export_broken_percent", ours).Max() == 0,
			Evidence: fmt.Sprintf("It was exceeded on %.1f%% of valid ticks with borrowing and %.1f%% without, and ours on %.1f%%.",
				t.At("export_broken_percent", asPrinted, "yes").Mean(), t.At("export_broken_percent", asPrinted, "no").Mean(), t.All("export_broken_percent", ours).Mean()),
		}, {
			Ours: true, Claim: "The printed closure stops below the fixed point, so its envelopes are too small.", Test: "it falls short in every run, and ours in none.",
			Holds: t.All("shortfall_percent", asPrinted).Min() > 0 && t.All("shortfall_percent", ours).Max() == 0,
			Evidence: fmt.Sprintf("It falls short by %.2f%% to %.2f%%, and ours by at most %.2g%%.",
				t.All("shortfall_percent", asPrinted).Min(), t.All("shortfall_percent", asPrinted).Max(), t.All("shortfall_percent", ours).Max()),
		}}
	},
}

func evenOperator(bound boundRule, delay int) *paperOperator {
	capacity := portRate * tick.Seconds()
	class := slottedClass(evenBurst+evenRate*mbit*tick.Seconds(), evenCap, evenThreshold*evenCap, evenMargin*capacity)
	return newPaperOperator(bound, delay, capacity, slices.Repeat([]certop.Class{class}, 3))
}

// slotted runs the paper's stress harness, in which service is exact and a queue moves once a tick.
func slotted(series string, bound boundRule, delay int, length time.Duration) job {
	return func(out *sheet) error {
		var (
			random        = out.random()
			operator      = evenOperator(bound, delay)
			proposer      = lurch{random: random}
			classes       = operator.problem.Classes
			history       = [][]float64{make([]float64, len(classes))}
			claimed, lies tally
		)
		for now := range int(length / tick) {
			samples := slices.Clone(history[max(0, now-delay)])
			for i := range samples {
				samples[i] = max(0, samples[i]+noise*(2*random.Float64()-1))
			}
			service, certified, err := operator.step(samples, proposer.shares(len(classes), operator.problem.Capacity))
			if err != nil {
				return err
			}
			next, overran := make([]float64, len(classes)), false
			for i, c := range classes {
				arrivals := c.Envelope
				if random.IntN(10) == 0 {
					arrivals *= random.Float64()
				}
				next[i] = max(0, history[now][i]+arrivals-service[i])
				const roundoff = 1e-3
				overran = overran || history[now][i] <= c.QMax+roundoff && next[i] > c.QMax+roundoff
			}
			history = append(history, next)
			claimed.add(certified)
			lies.add(certified && overran)
		}
		out.add("slotted_false_per_1000", series, float64(delay), 10*lies.percent())
		out.add("slotted_false_certificates", series, float64(delay), float64(lies.yes))
		out.add("slotted_claimed_percent", series, float64(delay), claimed.percent())
		return nil
	}
}

func evenPort() (p port) {
	for _, name := range []string{"first", "second", "third"} {
		p.classes = append(p.classes, class{name, evenRate, evenBurst / 1000, fmt.Sprintf("preset: throughput, max_backlog: %dB", evenCap), "kind: worst"})
	}
	return p
}

// packets runs the paper's operator or the agent's on the packet switch.
func packets(series string, delay int, length time.Duration) job {
	return func(out *sheet) error {
		var (
			proposer = &lurch{random: out.random()}
			paper    = &filtered{lurch: proposer, operator: evenOperator(oneSum, delay), certified: map[int64]bool{}}
			run      = trial{topology: evenPort().topology(), custom: proposer, length: length}
			claim    = (*control.Tick).Valid
			claimed  tally
		)
		if series == asPrinted {
			run.mode, run.custom, claim = control.Direct, paper, func(t *control.Tick) bool { return paper.certified[t.Index] }
		}
		run.adjust = func(o *sim.Options) { o.TelemetryDelay, o.WriteDelay, o.Claim = late(delay), 0, claim }
		run.settled = func(_ time.Duration, _ string, t *control.Tick) { claimed.add(claim(t)) }
		_, r, err := run.run(out.seed)
		if err := cmp.Or(err, paper.err); err != nil {
			return err
		}
		x := float64(delay)
		out.add("false_per_1000", series, x, 10*share(r.FalseCertificates, claimed.all))
		out.add("false_certificates", series, x, float64(r.FalseCertificates))
		out.add("claimed_percent", series, x, claimed.percent())
		out.add("peak_percent", series, x, fullest(r))
		return nil
	}
}

// exports sets what each class sends in a tick against both rules for its exported envelope.
func exports(label string, borrow bool, length time.Duration) job {
	p := usualPort()
	p.borrow = borrow
	return func(out *sheet) error {
		var paper, own tally
		_, _, err := trial{
			topology: p.topology(), custom: &lurch{random: out.random()}, length: length,
			// A sample is taken as each tick starts, so Served is the switch's own count.
			adjust: func(o *sim.Options) { o.WriteDelay = 0 },
			settled: func(_ time.Duration, _ string, t *control.Tick) {
				if !t.Valid() {
					return
				}
				var overPaper, overOwn bool
				for i, c := range t.Problem.Classes {
					sent := t.Served[i] - shaperSlack
					overPaper = overPaper || sent > min(t.Result.Service[i]+t.Result.Shed[i], c.Backlog+c.Envelope)
					overOwn = overOwn || sent > t.Result.Export[i]
				}
				paper.add(overPaper)
				own.add(overOwn)
			},
		}.run(out.seed)
		out.add("export_broken_percent", asPrinted, label, paper.percent())
		out.add("export_broken_percent", ours, label, own.percent())
		return err
	}
}

// stopShort measures how far each closure falls below the fixed point, at the module where that is most.
func stopShort(out *sheet, radius float64) error {
	l := newLoop(out.random(), radius)
	exact, err := l.exact()
	if err != nil {
		return err
	}
	closed, err := l.close(nil)
	if err != nil {
		return err
	}
	shortfall := func(x []float64) float64 {
		return max(0, 100*(1-floats.Min(floats.DivTo(make([]float64, modules), x, exact))))
	}
	x, _ := l.picard()
	out.add("shortfall_percent", asPrinted, radius, shortfall(x))
	out.add("shortfall_percent", ours, radius, shortfall(closed.X))
	return nil
}
