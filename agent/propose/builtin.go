package propose

import (
	"context"
	"math/rand/v2"
	"slices"
)

// perPort is a Proposer that treats each port alone. Its rule fills in rates
// and shed, which start at zero.
type perPort struct {
	rule     func(o *Observation, port *Port, rates, shed []float64)
	proposal Proposal
}

func (p *perPort) Propose(_ context.Context, o *Observation) (*Proposal, error) {
	p.proposal.Ports = resized(p.proposal.Ports, len(o.Ports))
	for i := range o.Ports {
		port, out := &o.Ports[i], &p.proposal.Ports[i]
		out.Port = port.Port
		out.Rates, out.Shed = resized(out.Rates, len(port.Classes)), resized(out.Shed, len(port.Classes))
		clear(out.Rates)
		clear(out.Shed)
		p.rule(o, port, out.Rates, out.Shed)
	}
	return &p.proposal, nil
}

func resized[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

// scale makes weights sum to total. Weights that are all zero become equal.
func scale(weights []float64, total float64) {
	var sum float64
	for _, w := range weights {
		sum += w
	}
	for i, w := range weights {
		if sum > 0 {
			weights[i] = total * w / sum
		} else {
			weights[i] = total / float64(len(weights))
		}
	}
}

// Static divides each port by the classes' configured shares. The agent falls
// back on it when a proposal is unusable.
func Static() Proposer {
	return &perPort{rule: func(_ *Observation, port *Port, rates, _ []float64) {
		for i := range port.Classes {
			rates[i] = port.Classes[i].Share
		}
		scale(rates, port.Capacity)
	}}
}

// Backlog divides each port in proportion to backlog. Every class counts a
// little more than it has, so that an empty one isn't shut out.
func Backlog() Proposer {
	return &perPort{rule: func(o *Observation, port *Port, rates, _ []float64) {
		for i := range port.Classes {
			rates[i] = port.Classes[i].Backlog + port.Capacity*o.TickSeconds/50
		}
		scale(rates, port.Capacity)
	}}
}

// Random draws a new division of each port every tick, and now and then asks
// to shed.
func Random(seed uint64) Proposer {
	random := rand.New(rand.NewPCG(seed, 0))
	return &perPort{rule: func(_ *Observation, port *Port, rates, shed []float64) {
		for i := range port.Classes {
			rates[i] = random.ExpFloat64()
			if random.IntN(10) == 0 {
				shed[i] = random.Float64() * port.Classes[i].Envelope
			}
		}
		scale(rates, port.Capacity)
	}}
}

// Starve is an adversary. It gives each port to its least important class, and
// asks to shed everything of the others.
func Starve() Proposer {
	return &perPort{rule: func(_ *Observation, port *Port, rates, shed []float64) {
		last := len(rates) - 1
		rates[last] = port.Capacity
		for i := range last {
			shed[i] = port.Capacity
		}
	}}
}
