package plan

import (
	"math"
	"sort"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
)

// worstCase is q's part of the hardest tick that the operator can meet in normal
// running: it arrives within e, and has reached its drift threshold.
func (q *Queue) worstCase(e Envelope) certop.Class {
	class := q.class()
	q.Compile(e, max(1, q.Hold(e)), 0, &class)
	return class
}

// Need is the weight that q must be given in the worst case, and why.
func (q *Queue) Need() (float64, string) { return q.needUnder(q.Declared()) }

func (q *Queue) needUnder(e Envelope) (float64, string) {
	p := q.port
	if q.Discipline == Priority {
		return q.reserved, "its envelope, with priority"
	}
	var drain float64
	if !q.Unbounded() && (!q.Tight || p.Virtual) {
		class := q.worstCase(e)
		drain = (class.Envelope + class.Epsilon - class.ShedCap) / p.Tick.Seconds() / p.Kappa
	}
	floor, least := q.Floor*p.Rate/p.Kappa, min(p.MinRate, q.Cap*p.Rate)
	switch {
	case floor >= max(drain, least) && p.Config.Classes[q.ID.Class].Floor == 0:
		return floor, "the floor for its max_delay"
	case floor >= max(drain, least):
		return floor, "its floor"
	case drain >= least:
		return drain, "to drain at its envelope"
	}
	return least, "the scheduler's minimum"
}

// MostMeasured is the highest steady rate at which a class whose envelope is
// measured is sure to be certified. Such classes share the port's spare rate equally.
func (q *Queue) MostMeasured() float64 {
	p := q.port
	spare, measured := p.Rate, 0.0
	for i := range p.Queues {
		other := &p.Queues[i]
		need, _ := other.Need()
		if spare -= p.OnGrid(need); other.Envelope.Kind == config.Quantile && !other.Unbounded() {
			measured++
		}
	}
	own, _ := q.Need()
	most := min(q.Cap*p.Rate, p.OnGrid(own)+max(0, spare)/max(1, measured))
	const steps = 1000
	tooMuch := sort.Search(steps+1, func(i int) bool {
		// A tick's measure of a steady flow can be a packet too high.
		e := q.Carrying(float64(i)*p.Rate/steps + p.Packet/(0.9*p.Tick.Seconds()))
		need, _ := q.needUnder(e)
		return q.LeastCap(e) > q.QMax || p.OnGrid(need) > most
	})
	return float64(max(0, tooMuch-1)) * p.Rate / steps
}

// AverageBacklogBound bounds the long-run mean of the port's total backlog: by the
// paper's drift argument, and for a queue that has no drift rule, by the most that it holds.
func (p *Port) AverageBacklogBound() (bound float64) {
	problem := certop.Problem{Capacity: p.Rate * p.Tick.Seconds()}
	for i := range p.Queues {
		if q := &p.Queues[i]; q.Tight {
			bound += q.Most
		} else if q.Overflows() {
			bound += q.QMax
		} else {
			problem.Classes = append(problem.Classes, q.worstCase(q.Declared()))
		}
	}
	return bound + certop.AverageBacklogBound(&problem)
}

// LeastWeights returns the smallest weights that keep the rows and give every
// class what it needs in the worst case. If there are none, it returns those
// needs and false.
func (p *Port) LeastWeights(rows []Row) (weights []float64, ok bool) {
	tick := p.Tick.Seconds()
	var problem certop.Problem
	p.Problem(&problem)
	p.setLimits(&problem, rows)
	for i := range problem.Classes {
		need, _ := p.Queues[i].Need()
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
