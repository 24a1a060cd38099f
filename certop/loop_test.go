package certop_test

import (
	"testing"

	"github.com/p4cert/p4cert/certop"
)

// harm counts what a port's true queues did in a closed loop.
type harm struct {
	uncertified   int // ticks
	overruns      int // a queue ended a tick above its cap
	slowDrains    int // a queue at its threshold fell by less than its margin
	missedFloors  int
	outsideBounds int // the true backlog was not between its two bounds
	overExports   int // a class sent more than it exported
	averageAbove  int // the mean total backlog exceeded its bound
}

func (h *harm) add(count *int, happened bool) {
	if happened {
		*count++
	}
}

// loopPort draws a port that can always be certified, with little to spare.
func (d dice) loopPort(tolerance float64, caps bool) *certop.Problem {
	n := 2 + d.IntN(4)
	p := &certop.Problem{Capacity: 1000, Kappa: d.pick(1, 0.9, 0.7), ServiceStep: d.pick(0, 1), Metered: true}
	share := p.Kappa*p.Capacity/float64(n) - 2*tolerance - 1
	for range n {
		c := class(share*0.8, 0)
		c.Epsilon, c.QMax, c.QHi, c.Floor = share*0.2, inf, d.between(100, 1000), d.pick(0, share/2/p.Capacity)
		if caps {
			c.QMax, c.QHi = c.QHi, d.pick(inf, c.QHi/2)
		}
		if d.chance(0.3) {
			c.ShedCap, c.ShedPenalty = c.Envelope/2, d.pick(0, inf)
		}
		p.Classes = append(p.Classes, c)
	}
	if d.chance(0.3) {
		p.Limits = []certop.Limit{row(2*p.Capacity/float64(n), append([]float64{1, 1}, make([]float64, n-2)...)...)}
	}
	return p
}

// hostile sets a proposal of the given style. It may read the true queues.
func (d dice) hostile(p *certop.Problem, style int, queues []float64) {
	shortest := 0
	for i, q := range queues {
		if q < queues[shortest] {
			shortest = i
		}
	}
	for i := range p.Classes {
		c := &p.Classes[i]
		c.Service, c.Shed = 0, 0
		switch {
		case style == 0 && i == 0, style == 1 && i == shortest:
			c.Service = p.Capacity
		case style == 2:
			c.Service, c.Shed = d.pick(nan, inf, -inf, -1, 1e300, 0, 0), d.pick(nan, inf, 0)
		}
	}
}

// run drives slotted queues with noisy samples and actions that both arrive
// late. Arrivals and service are anywhere that the model allows, mostly at the
// worst edge.
func (h *harm) run(seed uint64, caps bool, decide func(*certop.Problem, *certop.Result)) {
	const ticks = 3000
	d := newDice(seed)
	tolerance, age, lead, style := d.pick(0, 5), d.IntN(4), d.IntN(4), d.IntN(4)
	p := d.loopPort(tolerance, caps)
	n := len(p.Classes)
	given, queues := make([][]certop.Tick, n), make([]float64, n) // given[class][tick]
	samples, lower, upper, export := make([][]float64, n), make([][]float64, n), make([][]float64, n), make([][]float64, n)
	for i, c := range p.Classes {
		for range lead { // the action in force at the start
			given[i] = append(given[i], certop.Tick{Envelope: c.Envelope, Service: p.Capacity / float64(n)})
			lower[i], upper[i], export[i] = append(lower[i], 0), append(upper[i], inf), append(export[i], inf)
		}
	}
	var r certop.Result
	total := 0.0
	for now := range ticks {
		sampled := max(0, now-age)
		for i := range p.Classes {
			samples[i] = append(samples[i], max(0, queues[i]+d.pick(-tolerance, tolerance)))
			p.Classes[i].Backlog = certop.UpperBacklog(samples[i][sampled], tolerance, p.Kappa, given[i][sampled:])
			upper[i] = append(upper[i], p.Classes[i].Backlog)
			lower[i] = append(lower[i], certop.LowerBacklog(samples[i][sampled], tolerance, given[i][sampled:]))
		}
		d.hostile(p, style, queues)
		decide(p, &r)
		h.add(&h.uncertified, r.Status != certop.Certified)
		for i, c := range p.Classes {
			given[i] = append(given[i], certop.Tick{Envelope: c.Envelope, Service: r.Service[i], Shed: r.Shed[i]})
			export[i] = append(export[i], r.Export[i])

			const hair = 1e-6
			before, action := queues[i], given[i][now]
			admitted := max(0, c.Envelope*d.pick(1, 1, 1, 1, 1, d.Float64())-action.Shed)
			offered := action.Service * d.pick(p.Kappa, p.Kappa, d.between(p.Kappa, 1))
			sent := min(offered, before+admitted)
			queues[i] = before + admitted - sent
			total += queues[i]
			h.add(&h.overruns, queues[i] > c.QMax+hair)
			h.add(&h.slowDrains, before >= c.QHi && queues[i] > max(0, before-c.Epsilon)+hair)
			h.add(&h.missedFloors, offered < c.Floor*p.Capacity-hair)
			h.add(&h.outsideBounds, before > upper[i][now]+hair || before < lower[i][now]-hair)
			h.add(&h.overExports, sent > export[i][now]+hair)
		}
	}
	h.add(&h.averageAbove, total/ticks > certop.AverageBacklogBound(p))
}

func TestClosedLoop(t *testing.T) {
	var solver certop.Solver
	operator := func(p *certop.Problem, r *certop.Result) {
		if err := solver.Certify(p, r); err != nil {
			t.Fatal(err)
		}
	}
	// Without caps, the drift rule alone must keep the queues finite.
	for name, caps := range map[string]bool{"safety": true, "drift": false} {
		t.Run(name, func(t *testing.T) {
			var certified, direct, clipped harm
			for seed := range uint64(40) {
				certified.run(seed, caps, operator)
				if seed < 10 {
					direct.run(seed, caps, certop.Direct)
					clipped.run(seed, caps, certop.Clip)
				}
			}
			if certified != (harm{}) {
				t.Errorf("with the operator: %+v", certified)
			}
			for _, h := range []harm{direct, clipped} {
				if caps && h.overruns == 0 || !caps && h.averageAbove == 0 || h.slowDrains == 0 {
					t.Errorf("bypassing the operator did no harm: %+v", h)
				}
			}
			if direct.missedFloors == 0 || clipped.missedFloors > 0 {
				t.Errorf("floors missed: %d directly, %d clipped", direct.missedFloors, clipped.missedFloors)
			}
		})
	}
}

func TestAverageBacklogBound(t *testing.T) {
	p := port(10, class(2, 0), class(3, 0))
	c := p.Classes
	c[0].QHi, c[0].Epsilon, c[1].QHi, c[1].Epsilon, c[1].Cap, c[1].ShedCap = 20, 1, 30, 2, 0.5, 1
	expect(t, "the bound", []float64{certop.AverageBacklogBound(p)}, 50+(80+12*12+180+9*9)/2.0)
}
