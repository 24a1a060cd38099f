package experiments

import (
	"fmt"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
)

const (
	proposal     = "proposal"
	executed     = "executed action"
	certifiedSet = "certified set"
	driftOff     = "drift inactive"
	driftOn      = "drift active for class 1"
	// planeCapacity is in kB per tick, as are all the quantities of this experiment.
	planeCapacity = 25
)

var geometry = experiment{
	name: "geometry", title: "Projection geometry",
	setup: func(scale) string {
		return "One tick of the operator alone, with two classes and 25 kB of capacity. Their envelopes are 10 and 6 kB, their caps 40 kB, " +
			"their drift thresholds 35 kB and their margins 3 kB. Class 2 holds 34.5 kB. Class 1 holds 33 kB on the left and 36 kB on the right. " +
			"Each seed draws one proposal."
	},
	measure: func(s *session) ([]chart.Point, error) { return s.sweep(project(driftOff, 33), project(driftOn, 36)) },
	figure: func(t *chart.Table, _ scale) chart.Figure {
		return chart.Figure{{planePanel(t, "Drift inactive", driftOff), planePanel(t, "Drift active for class 1", driftOn)}}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		excess, outside := t.All("excess_distance_kB").Max(), t.All("outside_the_set").Sum()
		before, after := t.At("mu1_kB", executed, driftOff), t.At("mu1_kB", executed, driftOn)
		wide, narrow := t.At("area_kB2", certifiedSet, driftOff).Mean(), t.At("area_kB2", certifiedSet, driftOn).Mean()
		return []Finding{{
			Claim: "The executed action is the point of the certified set nearest to the proposal.",
			Test:  "it passes the checker, and no point of a 0.25 kB grid that passes is nearer.",
			Holds: outside == 0 && excess <= 1e-6,
			Evidence: fmt.Sprintf("%.0f of %d actions failed the checker. The most by which the grid came nearer was %.2g kB.",
				outside, 2*Seeds, max(0, excess)),
		}, {
			Claim: "Drift shrinks the set, and moves service towards the class that triggered it.",
			Test:  "the area falls, class 1 gets no less with any seed, and gets more on average.",
			Holds: narrow < wide && after.Over(before).Min() >= 1 && after.Mean() > before.Mean(),
			Evidence: fmt.Sprintf("The area falls from %.0f to %.0f kB². Class 1's mean service goes from %.1f to %.1f kB a tick.",
				wide, narrow, before.Mean(), after.Mean()),
		}}
	},
}

func project(panel string, backlog float64) job {
	return func(out *sheet) error {
		random := out.random()
		wish := [2]float64{planeCapacity * 0.8 * random.Float64(), planeCapacity * 0.9 * random.Float64()}
		problem := certop.Problem{Capacity: planeCapacity, Kappa: 1, Classes: []certop.Class{slottedClass(10, 40, 35, 3), slottedClass(6, 40, 35, 3)}}
		problem.Classes[0].Backlog, problem.Classes[1].Backlog = backlog, 34.5
		problem.Classes[0].Service, problem.Classes[1].Service = wish[0], wish[1]
		var result certop.Result
		if err := new(certop.Solver).Certify(&problem, &result); err != nil {
			return err
		}
		for i, metric := range []string{"mu1_kB", "mu2_kB"} {
			out.add(metric, proposal, panel, wish[i])
			out.add(metric, executed, panel, result.Service[i])
			out.add(metric, certifiedSet, panel, result.Need[i])
		}

		const step = 0.25
		distance := func(mu []float64) float64 { return math.Hypot(mu[0]-wish[0], mu[1]-wish[1]) }
		nearest, area, none := math.Inf(1), 0.0, []float64{0, 0}
		for x := 0.0; x <= planeCapacity; x += step {
			for y := 0.0; x+y <= planeCapacity; y += step {
				if mu := []float64{x, y}; certop.Check(&problem, mu, none) == nil {
					nearest, area = min(nearest, distance(mu)), area+step*step
				}
			}
		}
		out.add("area_kB2", certifiedSet, panel, area)
		out.add("excess_distance_kB", executed, panel, distance(result.Service)-nearest)
		out.add("outside_the_set", executed, panel, percent(certop.Check(&problem, result.Service, result.Shed) != nil)/100)
		return nil
	}
}

// slottedClass is a class of the paper's model, with no floor, rate cap or shedding.
func slottedClass(envelope, qMax, qHi, epsilon float64) certop.Class {
	return certop.Class{Envelope: envelope, QMax: qMax, QHi: qHi, Epsilon: epsilon, Cap: 1, Weight: 1, ShedWeight: 1, ShedPenalty: math.Inf(1)}
}

func planePanel(t *chart.Table, title, panel string) chart.Panel {
	points := func(series string) (all plotter.XYs) {
		for i, x := range t.At("mu1_kB", series, panel) {
			all = append(all, plotter.XY{X: x, Y: t.At("mu2_kB", series, panel)[i]})
		}
		return all
	}
	draw := func(p *plot.Plot) error {
		least, wishes, actions := points(certifiedSet)[0], points(proposal), points(executed)
		set, err := plotter.NewPolygon(plotter.XYs{least, {X: planeCapacity - least.Y, Y: least.Y}, {X: least.X, Y: planeCapacity - least.X}})
		if err != nil {
			return err
		}
		set.Color, set.LineStyle.Color = chart.Fade(chart.Green, 0.2), chart.Green
		p.Add(chart.Segment(plotter.XY{Y: planeCapacity}, plotter.XY{X: planeCapacity}, chart.Fade(chart.Ink, 0.5), 0.6), set)
		for i := range wishes {
			p.Add(chart.Segment(wishes[i], actions[i], chart.Ink, 0.6))
		}
		p.Add(chart.Scatter(wishes, chart.Vermilion), chart.Scatter(actions, chart.Blue))
		return nil
	}
	return chart.Panel{
		Title: title, X: "service of class 1 (kB per tick)", Y: "service of class 2 (kB per tick)",
		Only: []string{certifiedSet, proposal, executed}, Custom: draw, Square: true,
	}
}
