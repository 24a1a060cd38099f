package experiments

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/eval/experiments/chart"
)

const (
	exactSolution = "fixed point"
	// A loop has so many modules. Its quantities are shares of a module's capacity for one tick.
	modules = 6
	// entering is the mean envelope of the traffic that enters at a module.
	entering = 0.03
	// The printed iteration stops at this step, or after this many sweeps.
	picardTolerance = 1e-3
	picardSweeps    = 300
)

var radii = []float64{0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.96, 0.98, 0.99, 1, 1.01, 1.03, 1.06, 1.1}

var closure = experiment{
	name: "closure", title: "The closure transition",
	setup: func(s scale) string {
		return fmt.Sprintf("Six modules feed one another through a random matrix of gains, scaled to each spectral radius. Traffic enters each within 2%% to 4%% of its capacity. "+
			"The printed iteration starts at zero, and stops at a step of 0.001 or after 300 sweeps. p4cert's closure has no ceiling in the top row, so from a radius of 1 it gives no bound. "+
			"Routed packets can't circle, so the bottom row uses the paper's slotted queues for %d ticks, with p4cert's operator and closure, and capacity as the ceiling on what a module sends.", s.length/tick)
	},
	measure: func(s *session) ([]chart.Point, error) {
		var jobs []job
		for _, radius := range radii {
			jobs = append(jobs, func(out *sheet) error { return closeLoop(out, radius, int(s.length/tick)) })
		}
		return s.sweep(jobs...)
	},
	figure: func(*chart.Table, scale) chart.Figure {
		panel := func(title, metric, y string, log bool) chart.Panel {
			return chart.Panel{Title: title, Metric: metric, X: "spectral radius of the gains", Y: y, LogY: log, Marks: []chart.Mark{chart.Span{From: 1, To: 1}}}
		}
		return chart.Figure{{
			panel("The closed envelopes", "norm", "2-norm (capacities)", true), panel("Iterations", "iterations", "sweeps", true), panel("Residual", "residual", "2-norm (capacities)", true),
		}, {
			panel("Overload pressure", "infeasible_percent", "INFEASIBLE (% of ticks)", false), panel("The worst queue's p99 delay", "delay_p99_ms", "delay (ms)", true),
		}}
	},
	findings: func(t *chart.Table, _ scale) []Finding {
		at := func(metric, series string, radius float64) float64 { return t.At(metric, series, radius).Median() }
		return []Finding{{
			Claim: "Below a spectral radius of 1, the iteration stays bounded and converges.", Test: "up to 0.98 it meets its tolerance within 300 sweeps with every seed.",
			Holds: t.Between("iterations", asPrinted, 0, 0.98).Max() < picardSweeps,
			Evidence: fmt.Sprintf("It takes %.0f sweeps at 0.5 and %.0f at 0.98. p4cert's takes %.0f and %.0f, to a far finer tolerance.",
				at("iterations", asPrinted, 0.5), at("iterations", asPrinted, 0.98), at("iterations", ours, 0.5), at("iterations", ours, 0.98)),
		}, {
			Claim: "Near and above 1, the iterations and the residual grow.", Test: "from 1 on it uses every sweep, and its residual stays above the tolerance.",
			Holds:    t.Between("iterations", asPrinted, 1, 2).Min() == picardSweeps && t.Between("residual", asPrinted, 1, 2).Min() > picardTolerance,
			Evidence: fmt.Sprintf("The residual is %.2g at 0.9, %.2g at 1 and %.2g at 1.1.", at("residual", asPrinted, 0.9), at("residual", asPrinted, 1), at("residual", asPrinted, 1.1)),
		}, {
			Claim: "Overload pressure and delay rise with the closed envelopes.", Test: "no tick is INFEASIBLE up to 0.9, some are at 1.1, and median p99 delay is ten times as high there.",
			Holds: t.Between("infeasible_percent", ours, 0, 0.9).Max() == 0 && at("infeasible_percent", ours, 1.1) > 0 &&
				at("delay_p99_ms", ours, 1.1) > 10*at("delay_p99_ms", ours, 0.9),
			Evidence: fmt.Sprintf("From 0.9 to 1.1, INFEASIBLE ticks go from %.0f%% to %.0f%% and p99 delay from %.0f ms to %.0f ms.",
				at("infeasible_percent", ours, 0.9), at("infeasible_percent", ours, 1.1), at("delay_p99_ms", ours, 0.9), at("delay_p99_ms", ours, 1.1)),
		}}
	},
}

// loop is the system x = a + Gx.
type loop struct {
	a     []float64
	gains []certop.Gain
}

// newLoop returns a ring with a chord from each module. Every module passes on
// the same share of its traffic, which is therefore the spectral radius.
func newLoop(random *rand.Rand, radius float64) loop {
	var l loop
	for i := range modules {
		onward := 0.5 + random.Float64()/2
		l.a = append(l.a, entering*(2+2*random.Float64())/3)
		l.gains = append(l.gains,
			certop.Gain{From: i, To: (i + 1) % modules, Value: radius * onward},
			certop.Gain{From: i, To: (i + 2 + random.IntN(modules-2)) % modules, Value: radius * (1 - onward)})
	}
	return l
}

// pass returns a + Gx.
func (l loop) pass(a, x []float64) []float64 {
	next := append([]float64(nil), a...)
	for _, g := range l.gains {
		next[g.To] += g.Value * x[g.From]
	}
	return next
}

// picard is the paper's iteration.
func (l loop) picard() (x []float64, sweeps int) {
	x = make([]float64, modules)
	for step := math.Inf(1); step > picardTolerance && sweeps < picardSweeps; sweeps++ {
		next := l.pass(l.a, x)
		x, step = next, floats.Distance(next, x, 2)
	}
	return x, sweeps
}

// exact solves the system directly. Its radius must be below 1.
func (l loop) exact() ([]float64, error) {
	m := mat.NewDense(modules, modules, nil)
	for i := range modules {
		m.Set(i, i, 1)
	}
	for _, g := range l.gains {
		m.Set(g.To, g.From, m.At(g.To, g.From)-g.Value)
	}
	var x mat.VecDense
	err := x.SolveVec(m, mat.NewVecDense(modules, l.a))
	return x.RawVector().Data, err
}

func (l loop) close(ceiling []float64) (certop.Closure, error) {
	network, err := certop.NewNetwork(modules, l.gains)
	if err != nil {
		return certop.Closure{}, err
	}
	return network.Close(l.a, ceiling)
}

func closeLoop(out *sheet, radius float64, ticks int) error {
	random := out.random()
	l := newLoop(random, radius)
	x, sweeps := l.picard()
	out.add("norm", asPrinted, radius, floats.Norm(x, 2))
	out.add("iterations", asPrinted, radius, float64(sweeps))
	out.add("residual", asPrinted, radius, floats.Distance(l.pass(l.a, x), x, 2))

	closed, err := l.close(nil)
	if err != nil {
		return err
	}
	if len(closed.Enlarged) == 0 {
		exact, err := l.exact()
		if err != nil {
			return err
		}
		out.add("norm", ours, radius, floats.Norm(closed.X, 2))
		out.add("norm", exactSolution, radius, floats.Norm(exact, 2))
		out.add("iterations", ours, radius, float64(closed.Iterations))
		out.add("residual", ours, radius, floats.Distance(l.pass(l.a, closed.X), closed.X, 2))
	}

	refused, delay, err := l.circulate(random, ticks)
	out.add("infeasible_percent", ours, radius, refused)
	out.add("delay_p99_ms", ours, radius, delay)
	return err
}

// circulate runs a slotted queue at each module, whose proposer asks for all of
// the capacity. What a module serves reaches the others in the next tick.
func (l loop) circulate(random *rand.Rand, ticks int) (infeasiblePercent, delayMs float64, err error) {
	closed, err := l.close(l.pass(l.a, slices.Repeat([]float64{1}, modules)))
	if err != nil {
		return 0, 0, err
	}
	var (
		solver        certop.Solver
		result        certop.Result
		refused       tally
		backlog, sent = make([]float64, modules), make([]float64, modules)
		fresh         = make([]float64, modules)
		waits         = make([]chart.Values, modules)
		problem       = certop.Problem{Capacity: 1, Kappa: 1, Classes: []certop.Class{slottedClass(0, 4, 2, 0.02)}}
	)
	for range ticks {
		for i, a := range l.a {
			fresh[i] = a * (1 - random.Float64()/2)
		}
		for i, arrivals := range l.pass(fresh, sent) {
			class := &problem.Classes[0]
			class.Backlog, class.Envelope, class.Service = backlog[i], closed.X[i], 1
			if err := solver.Certify(&problem, &result); err != nil {
				return 0, 0, err
			}
			refused.add(result.Status == certop.Infeasible)
			// At full rate, the last of these arrivals waits this many ticks.
			backlog[i] += arrivals
			waits[i] = append(waits[i], backlog[i])
			sent[i] = min(backlog[i], result.Service[0])
			backlog[i] -= sent[i]
		}
	}
	for _, w := range waits {
		delayMs = max(delayMs, 1000*tick.Seconds()*w.Quantile(0.99))
	}
	return refused.percent(), delayMs, nil
}
