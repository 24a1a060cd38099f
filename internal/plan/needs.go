package plan

import (
	"math"

	"github.com/p4cert/p4cert/certop"
)

// WorstCase is the hardest tick that the operator can meet in normal running:
// every class arrives at its envelope and has reached its drift threshold.
func (p *Port) WorstCase() *certop.Problem {
	var problem certop.Problem
	p.Problem(&problem)
	for i := range p.Queues {
		q := &p.Queues[i]
		e := q.Declared()
		q.Compile(e, max(1, q.Hold(e)), &problem.Classes[i])
	}
	return &problem
}

// Need is the rate that class i must be given in the worst case, and why.
func (p *Port) Need(worst *certop.Problem, i int) (float64, string) {
	class, tick := &worst.Classes[i], p.Tick.Seconds()
	drain := (class.Envelope + class.Epsilon - class.ShedCap) / tick / p.Kappa
	floor := class.Floor * p.Rate / p.Kappa
	least := min(p.MinRate, class.Cap*p.Rate)
	switch {
	case floor >= max(drain, least):
		return floor, "its floor"
	case drain >= least:
		return drain, "to drain at its envelope"
	}
	return least, "the scheduler's minimum"
}

// LeastWeights returns the smallest weights that keep the rows and give every
// class what it needs in the worst case. If there are none, it returns those
// needs and false.
func (p *Port) LeastWeights(rows []Row) (weights []float64, ok bool) {
	worst, tick := p.WorstCase(), p.Tick.Seconds()
	var problem certop.Problem
	p.Problem(&problem)
	p.setLimits(&problem, rows)
	for i := range problem.Classes {
		need, _ := p.Need(worst, i)
		weights = append(weights, p.OnGrid(need))
		class := &problem.Classes[i]
		class.Backlog, class.Envelope, class.QMax, class.QHi = 0, 0, math.Inf(1), math.Inf(1)
		class.MinRemoval = need * tick * p.Kappa
	}
	var result certop.Result
	if new(certop.Solver).Certify(&problem, &result) != nil || result.Status != certop.Certified {
		return weights, false
	}
	for i, service := range result.Service {
		weights[i] = service / tick
	}
	return weights, true
}
