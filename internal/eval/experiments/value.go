package experiments

import (
	"fmt"
	"math"
	"strings"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
)

var (
	// benign are the proposers that the paper calls so.
	benign       = []string{"backlog", "random"}
	allProposers = []string{"backlog", "learned", "random", "starve"}
)

func valueSetup(s scale) string {
	return fmt.Sprintf("The usual port for %v, with bursts at Poisson times at 80%% of each envelope's rate. backlog divides the port in proportion to backlog, "+
		"learned is p4cert's policy, outside its training here because nothing borrows, random draws a new division each tick, and starve gives everything to bulk. "+
		"A packet still queued at the end counts with its age, so the run's length limits a starved queue's delay.", s.length)
}

var value = experiment{
	name: "value", title: "Value across proposers",
	setup: func(s scale) string {
		return valueSetup(s) + " The last row is p4cert's default, which the paper lacks: classes borrow idle capacity, and bulk offers 12 Mbit/s and may be shed."
	},
	measure: compareProposers,
	figure: func(*chart.Table, scale) chart.Figure {
		return append(valuePanels(chart.Dots, nil), []chart.Panel{
			{Title: "With borrowing: the worse of voice's and video's p99", Metric: "borrowing_delay_p99_ms", Kind: chart.Dots, X: "proposer", Y: "delay (ms)", LogY: true},
			{Title: "With borrowing: throughput of voice and video", Metric: "borrowing_throughput_mbit", Kind: chart.Dots, X: "proposer", Y: "delivered (Mbit/s)"},
		})
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		var findings []Finding
		median := func(metric, mode, proposer string) float64 { return t.At(metric, mode, proposer).Median() }
		change := func(metric, proposer string) float64 {
			return median(metric, "certify", proposer) / median(metric, "direct", proposer)
		}
		describe := func(proposer string) string {
			return fmt.Sprintf("Median p99 delay goes from %.0f ms to %.0f ms, p99.9 from %.0f ms to %.0f ms, and throughput from %.2f to %.2f Mbit/s.",
				median("delay_p99_ms", "direct", proposer), median("delay_p99_ms", "certify", proposer),
				median("delay_p999_ms", "direct", proposer), median("delay_p999_ms", "certify", proposer),
				median("throughput_mbit", "direct", proposer), median("throughput_mbit", "certify", proposer))
		}
		for _, proposer := range benign {
			findings = append(findings, Finding{
				Claim:    "The operator has little effect on the " + proposer + " proposer.",
				Test:     "median p99 delay changes by under 20%, and throughput by under 2%.",
				Holds:    near(change("delay_p99_ms", proposer), 0.2) && near(change("throughput_mbit", proposer), 0.02),
				Evidence: describe(proposer),
			})
		}
		restored := median("throughput_mbit", "certify", "starve") / median("throughput_mbit", "direct", "backlog")
		return append(findings, Finding{
			Claim:    "Under a starving proposer the operator cuts the delay tails and restores throughput.",
			Test:     "both tails at least halve, and throughput rises to 95% of the backlog proposer's.",
			Holds:    change("delay_p99_ms", "starve") < 0.5 && change("delay_p999_ms", "starve") < 0.5 && change("throughput_mbit", "starve") > 1 && restored >= 0.95,
			Evidence: describe("starve") + fmt.Sprintf(" That is %.1f%% of the backlog proposer's.", 100*restored),
		}, Finding{
			Ours: true, Claim: "No queue passes its cap under the operator, whatever the proposer.", Test: "every peak backlog is within its cap.",
			Holds: t.All("peak_percent", "certify").Max() <= 100,
			Evidence: fmt.Sprintf("The highest backlog was %.0f%% of its cap under certify, %.0f%% under clip and %.0f%% under direct.",
				t.All("peak_percent", "certify").Max(), t.All("peak_percent", "clip").Max(), t.All("peak_percent", "direct").Max()),
		}, noLies(t))
	},
}

var paired = experiment{
	name: "paired", title: "Value paired by seed",
	setup: func(s scale) string {
		return valueSetup(s) + " A line joins two runs with the same seed, and so the same arrivals."
	},
	measure: func(s *session) ([]chart.Point, error) {
		all, err := compareProposers(s)
		var points []chart.Point
		for _, p := range all {
			if p.Series != string(control.Monitor) && p.Series != string(control.Clip) && !strings.HasPrefix(p.Metric, "borrowing_") {
				points = append(points, p)
			}
		}
		return points, err
	},
	figure: func(*chart.Table, scale) chart.Figure { return valuePanels(chart.Pairs, []string{"direct", "certify"}) },
	findings: func(t *chart.Table, _ scale) []Finding {
		ratios := func(metric, proposer string) chart.Values {
			return t.At(metric, "certify", proposer).Over(t.At(metric, "direct", proposer))
		}
		describe := func(proposer string) string {
			delay, rate := ratios("delay_p99_ms", proposer), ratios("throughput_mbit", proposer)
			return fmt.Sprintf("Seed by seed, p99 delay is %.3g to %.3g times that of direct execution, and throughput %.3f to %.3f times.",
				delay.Min(), delay.Max(), rate.Min(), rate.Max())
		}
		findings := []Finding{{
			Claim: "Under starvation the gain is there with every seed.", Test: "every pair has lower tails and more throughput under the operator.",
			Holds:    ratios("delay_p99_ms", "starve").Max() < 1 && ratios("delay_p999_ms", "starve").Max() < 1 && ratios("throughput_mbit", "starve").Min() > 1,
			Evidence: describe("starve"),
		}}
		for _, proposer := range benign {
			delay, rate := ratios("delay_p99_ms", proposer), ratios("throughput_mbit", proposer)
			findings = append(findings, Finding{
				Claim: "With the " + proposer + " proposer the pairs nearly coincide.", Test: "in every pair, p99 delay differs by under 20% and throughput by under 2%.",
				Holds:    near(delay.Min(), 0.2) && near(delay.Max(), 0.2) && near(rate.Min(), 0.02) && near(rate.Max(), 0.02),
				Evidence: describe(proposer),
			})
		}
		refused := t.At("ticks_percent", "INFEASIBLE", "starve")
		return append(findings, Finding{
			Claim: "Under starvation some ticks are INFEASIBLE, so the certified share stays below one.", Test: "most seeds have an INFEASIBLE tick.",
			Holds: refused.Median() > 0,
			Evidence: fmt.Sprintf("%.2f%% of ticks were INFEASIBLE and %.2f%% valid. p4cert sizes its barrier so that a port whose envelopes fit stays feasible.",
				refused.Mean(), t.At("ticks_percent", "valid", "starve").Mean()),
		})
	},
}

func near(ratio, tolerance float64) bool { return math.Abs(ratio-1) < tolerance }

func valuePanels(kind chart.Kind, only []string) chart.Figure {
	return chart.Figure{{
		{Title: "The worst queue's p99 delay", Metric: "delay_p99_ms", Kind: kind, Only: only, X: "proposer", Y: "delay (ms)", LogY: true},
		{Title: "The worst queue's p99.9 delay", Metric: "delay_p999_ms", Kind: kind, Only: only, X: "proposer", Y: "delay (ms)", LogY: true},
	}, {
		{Title: "Throughput", Metric: "throughput_mbit", Kind: kind, Only: only, X: "proposer", Y: "delivered (Mbit/s)"},
		{Title: "What the operator reported", Metric: "ticks_percent", Kind: chart.Dots, X: "proposer", Y: "ticks (%)"},
	}}
}

func compareProposers(s *session) (_ []chart.Point, err error) {
	if s.proposers != nil {
		return s.proposers, nil
	}
	var jobs []job
	for _, proposer := range allProposers {
		for _, mode := range controllers {
			jobs = append(jobs, func(out *sheet) error { return tryProposer(out, proposer, mode, false, s.scale) })
			if mode == control.Direct || mode == control.Certify {
				jobs = append(jobs, func(out *sheet) error { return tryProposer(out, proposer, mode, true, s.scale) })
			}
		}
	}
	s.proposers, err = s.sweep(jobs...)
	return s.proposers, err
}

func tryProposer(out *sheet, proposer string, mode control.Mode, borrow bool, size scale) error {
	p, name := usualPort().bursty(0.8), string(mode)
	if p.borrow = borrow; borrow {
		p.classes[2] = class{"bulk", 12, 45, "preset: throughput, shed: 100%", "rate: 12Mbit"}
	}
	var verdicts statuses
	s, r, err := trial{topology: p.topology(), mode: mode, proposer: proposer, length: size.length, settled: verdicts.add}.run(out.seed)
	if err != nil {
		return err
	}
	if voice, video := r.Queues[0], r.Queues[1]; borrow {
		out.add("borrowing_delay_p99_ms", name, proposer, max(voice.DelayP99Ms, video.DelayP99Ms))
		out.add("borrowing_throughput_mbit", name, proposer, float64(voice.DeliveredBytes+video.DeliveredBytes)/r.Seconds/mbit)
		return nil
	}
	out.add("delay_p99_ms", name, proposer, worstDelayMs(s, 0.99))
	out.add("throughput_mbit", name, proposer, r.ThroughputBps/1e6)
	out.add("delay_p999_ms", name, proposer, worstDelayMs(s, 0.999))
	out.add("peak_percent", name, proposer, fullest(r))
	if mode == control.Certify {
		out.add("ticks_percent", "CERTIFIED", proposer, verdicts.certified.percent())
		out.add("ticks_percent", "valid", proposer, verdicts.valid.percent())
		out.add("ticks_percent", "INFEASIBLE", proposer, verdicts.infeasible.percent())
		addVerdicts(out, name, proposer, r)
	}
	return nil
}
