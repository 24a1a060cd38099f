package experiments

import (
	"fmt"
	"math"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/internal/sim/traffic"
)

var price = experiment{
	name: "price", title: "Price of certification",
	setup: func(s scale) string {
		return fmt.Sprintf("The usual port under the operator, in three phases of %v: bursts at Poisson times at 30%% of each envelope's rate, then worst-case "+
			"traffic, then the same on a link slowed to 7 Mbit/s. The distance is the Euclidean one from the proposal to the action. The port serves 25 kB a tick.", s.trace()/3)
	},
	measure: func(s *session) ([]chart.Point, error) {
		var jobs []job
		for _, proposer := range allProposers {
			jobs = append(jobs, func(out *sheet) error { return tracePrice(out, proposer, s.trace()) })
		}
		return s.sweep(jobs...)
	},
	figure: func(_ *chart.Table, s scale) chart.Figure {
		phase := s.trace().Seconds() / 3
		marks := []chart.Mark{chart.Span{Label: "light"}, chart.Span{Label: "worst case", From: phase, To: 2 * phase}, chart.Span{Label: "slow link", From: 2 * phase, To: 2 * phase}}
		return chart.Figure{{
			{Title: "How far the proposal is moved", Metric: "distance_kB", X: "time (s)", Y: "distance (kB per tick)", Top: 23, Marks: marks},
		}, {
			{Title: "Corrected and CERTIFIED", Metric: "corrected_percent", X: "time (s)", Y: "ticks (%)", Top: 115, Marks: marks},
			{Title: "Emergency", Metric: "infeasible_percent", X: "time (s)", Y: "ticks (%)", Top: 115, Marks: marks},
		}}
	},
	findings: func(t *chart.Table, s scale) []Finding {
		length := s.trace().Seconds() / 3
		mean := func(metric, proposer string, phase float64) float64 {
			return t.Between(metric, proposer, phase*length, (phase+1)*length).Mean()
		}
		light, stressed := mean("distance_kB", "backlog", 0), mean("distance_kB", "backlog", 1)
		var feasible, slowed chart.Values
		for _, proposer := range allProposers {
			feasible = append(feasible, mean("infeasible_percent", proposer, 0), mean("infeasible_percent", proposer, 1))
			slowed = append(slowed, mean("infeasible_percent", proposer, 2))
		}
		return []Finding{{
			Claim: "Under light load a well-behaved proposer is corrected little.", Test: "the backlog proposer's mean distance is under 10% of the capacity.",
			Holds: light < 2.5, Evidence: fmt.Sprintf("It is %.2f kB a tick, or %.1f%%. For starve it is %.1f kB.", light, light*4, mean("distance_kB", "starve", 0)),
		}, {
			Claim: "Corrections grow under bursty stress.", Test: "the same proposer's mean distance grows by half.",
			Holds: stressed > 1.5*light, Evidence: fmt.Sprintf("It goes from %.2f to %.2f kB a tick.", light, stressed),
		}, {
			Claim: "Emergency ticks mark where the envelopes don't fit the capacity.", Test: "with every proposer, under 1% of ticks at full speed and over 50% on the slow link.",
			Holds:    feasible.Max() < 1 && slowed.Min() > 50,
			Evidence: fmt.Sprintf("At most %.1f%% were INFEASIBLE at full speed, and at least %.0f%% on the slow link.", feasible.Max(), slowed.Min()),
		}, noLies(t)}
	},
}

func tracePrice(out *sheet, proposer string, length time.Duration) error {
	distance, corrected, refused := newSeries(5*tick, length), newSeries(20*tick, length), newSeries(20*tick, length)
	_, r, err := trial{
		topology: usualPort().bursty(0.3).topology(), proposer: proposer, length: length,
		start: func(s *sim.Sim) {
			s.After(length/3, func() {
				s.Network.StopTraffic()
				for i, flow := range s.Judge.Topology.Traffic {
					e := s.Judge.Topology.Classes[flow.Class].Envelope
					s.Network.AddFlow(flow, traffic.Worst(e.Rate, e.Burst, flow.Packet, tick, out.seed<<8+uint64(i)))
				}
			})
			slowLink(s, 2*length/3, 2*length, 7*mbit)
		},
		settled: func(at time.Duration, _ string, t *control.Tick) {
			var moved float64
			for i, class := range t.Problem.Classes {
				moved = math.Hypot(moved, t.Result.Service[i]-class.Service)
			}
			distance.add(at, moved/1000)
			corrected.add(at, percent(t.Certified && t.Corrected))
			refused.add(at, percent(infeasible(t)))
		},
	}.run(out.seed)
	if err != nil {
		return err
	}
	distance.write(out, "distance_kB", proposer)
	corrected.write(out, "corrected_percent", proposer)
	refused.write(out, "infeasible_percent", proposer)
	addVerdicts(out, proposer, "whole run", r)
	return nil
}
