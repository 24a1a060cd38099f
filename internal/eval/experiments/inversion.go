package experiments

import (
	"context"
	"fmt"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
)

const unprotected = "certify, no floor or cap"

var inversion = experiment{
	name: "inversion", title: "Priority inversion",
	setup: func(s scale) string {
		return fmt.Sprintf("Two classes send bursts at Poisson times for %v. The latency class averages 1.6 Mbit/s within an envelope of 2 Mbit/s and 6 kB, "+
			"and has a 30%% floor and a 60 kB backlog cap. Bulk averages 5.2 Mbit/s within 6.5 Mbit/s and 36 kB, and has a rate cap of 70%% and a 200 kB "+
			"backlog cap. The proposer always gives the latency class 15%% of the port and bulk 85%%.", s.length)
	},
	measure: func(s *session) ([]chart.Point, error) {
		var jobs []job
		for _, mode := range controllers {
			jobs = append(jobs, invert(string(mode), mode, ", floor: 30%", ", cap: 70%", s.scale))
		}
		return s.sweep(append(jobs, invert(unprotected, control.Certify, "", "", s.scale))...)
	},
	figure: func(*chart.Table, scale) chart.Figure {
		return chart.Figure{{
			{Title: "The latency class", Metric: "latency_delay_ms", Kind: chart.Dots, X: "percentile", Y: "delay (ms)", LogY: true, Bottom: 1, Top: 2000},
			{Title: "The bulk class", Metric: "bulk_delay_ms", Kind: chart.Dots, X: "percentile", Y: "delay (ms)", LogY: true, Bottom: 1, Top: 2000},
		}}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		ratios := func(series string) chart.Values {
			return t.At("latency_delay_ms", series, "p99").Over(t.At("bulk_delay_ms", series, "p99"))
		}
		describe := func(series string) string {
			return fmt.Sprintf("Median p99 delay is %.0f ms for the latency class and %.0f ms for bulk",
				t.At("latency_delay_ms", series, "p99").Median(), t.At("bulk_delay_ms", series, "p99").Median())
		}
		return []Finding{{
			Claim: "Executed directly, a poor proposal makes the latency class wait far longer than bulk.", Test: "its p99 delay is over twice bulk's with every seed.",
			Holds: ratios("direct").Min() > 2, Evidence: describe("direct") + ".",
		}, {
			Claim: "A floor and a cap prevent the inversion.", Test: "under the operator its p99 delay is below bulk's with every seed.",
			Holds: ratios("certify").Max() < 1, Evidence: describe("certify") + ".",
		}, {
			Ours: true, Claim: "The floor and the cap do this work, not the backlog caps.",
			Test:  "clipping also ends the inversion with every seed, and the operator without floor or cap with none.",
			Holds: ratios("clip").Max() < 1 && ratios(unprotected).Min() > 1, Evidence: describe("clip") + " under clip. " + describe(unprotected) + " without floor or cap.",
		}, noLies(t)}
	},
}

// fixed proposes the same weights at every tick.
type fixed []float64

func (f fixed) Propose(context.Context, *propose.Observation) (*propose.Proposal, error) {
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: egress, Weights: f}}}, nil
}

func invert(name string, mode control.Mode, floor, limit string, size scale) job {
	p := port{classes: []class{
		{name: "latency", rate: 2, burst: 6, keys: "max_backlog: 60kB" + floor},
		{name: "bulk", rate: 6.5, burst: 36, keys: "max_backlog: 200kB" + limit},
	}}.bursty(0.8)
	return func(out *sheet) error {
		s, r, err := trial{topology: p.topology(), mode: mode, custom: fixed{15, 85}, length: size.length}.run(out.seed)
		if err != nil {
			return err
		}
		for id := range s.Agents[0].Switch.Queues() {
			out.add(p.classes[id.Class].name+"_delay_ms", name, "p99", delayMs(s, id, 0.99))
			out.add(p.classes[id.Class].name+"_delay_ms", name, "p99.9", delayMs(s, id, 0.999))
		}
		if mode == control.Certify {
			addVerdicts(out, name, "whole run", r)
		}
		return nil
	}
}
