package experiments

import (
	"context"
	"math/rand/v2"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/certop"
)

// boundRule bounds a backlog from a sample and the ticks since. It has the form of certop.UpperBacklog.
type boundRule func(sample, tolerance, kappa float64, ticks []certop.Tick) float64

// oneSum is the paper's backlog bound.
func oneSum(sample, tolerance, kappa float64, ticks []certop.Tick) float64 {
	for _, t := range ticks {
		sample += t.Envelope - kappa*t.Service - t.Shed
	}
	return max(0, sample) + tolerance
}

// paperOperator is the operator in the paper's slotted terms: each tick's
// envelope is a burst plus a tick at the rate, and nothing is kept back under
// the cap. The projection is p4cert's, which is the paper's wherever the set has a point.
type paperOperator struct {
	bound     boundRule
	tolerance float64
	// delay is the age of a sample, in ticks.
	delay   int
	problem certop.Problem
	result  certop.Result
	solver  certop.Solver
	// past holds each class's last ticks, at most delay of them.
	past [][]certop.Tick
}

func newPaperOperator(bound boundRule, delay int, capacity float64, classes []certop.Class) *paperOperator {
	return &paperOperator{
		bound: bound, tolerance: noise, delay: delay, past: make([][]certop.Tick, len(classes)),
		problem: certop.Problem{Capacity: capacity, Kappa: 1, Classes: classes},
	}
}

// step returns the service for a tick, and whether it is CERTIFIED.
func (o *paperOperator) step(samples, wish []float64) ([]float64, bool, error) {
	for i := range o.problem.Classes {
		c := &o.problem.Classes[i]
		c.Backlog, c.Service = o.bound(samples[i], o.tolerance, 1, o.past[i]), wish[i]
	}
	if err := o.solver.Certify(&o.problem, &o.result); err != nil {
		return nil, false, err
	}
	for i, c := range o.problem.Classes {
		o.past[i] = append(o.past[i], certop.Tick{Envelope: c.Envelope, Service: o.result.Service[i]})
		o.past[i] = o.past[i][max(0, len(o.past[i])-o.delay):]
	}
	return o.result.Service, o.result.Status == certop.Certified, nil
}

// lurch is a proposer that gives the whole port to one class, and picks another at random times.
type lurch struct {
	random   *rand.Rand
	favoured int
}

func (l *lurch) shares(classes int, capacity float64) []float64 {
	if l.random.IntN(3) == 0 {
		l.favoured = l.random.IntN(classes)
	}
	shares := make([]float64, classes)
	shares[l.favoured] = capacity
	return shares
}

func (l *lurch) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	p := &o.Ports[0]
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: p.Port, Rates: l.shares(len(p.Classes), p.Capacity)}}}, nil
}

// filtered puts a paperOperator behind a lurch, for an agent that executes proposals directly.
type filtered struct {
	*lurch
	operator *paperOperator
	// certified holds the operator's status by tick.
	certified map[int64]bool
	err       error
}

func (f *filtered) Propose(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
	p := &o.Ports[0]
	samples, rates := make([]float64, len(p.Classes)), make([]float64, len(p.Classes))
	for i, c := range p.Classes {
		samples[i] = c.Backlog
	}
	service, certified, err := f.operator.step(samples, f.shares(len(p.Classes), p.Capacity*o.TickSeconds))
	if err != nil {
		f.err = err
		return nil, err
	}
	f.certified[o.Tick] = certified
	for i, s := range service {
		rates[i] = s / o.TickSeconds
	}
	return &propose.Proposal{Ports: []propose.PortProposal{{Port: p.Port, Rates: rates}}}, nil
}
