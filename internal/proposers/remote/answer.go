package remote

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/format/jsonline"
)

// Limits on a proposal.
const (
	// MaxBytes is the size of the longest line or message.
	MaxBytes = 1 << 20
	// maxLifetime is in seconds.
	maxLifetime  = 3600
	defaultTicks = 5
)

// Answer is a proposal as a proposer wrote it, not yet checked against a switch.
type Answer struct {
	lifetime float64
	ports    []portAnswer
}

type portAnswer struct {
	port                 int
	rates, weights, shed values
}

// values has a number for each of names or, without names, for each class.
type values struct {
	names   []string
	numbers []float64
}

// Empty reports whether the answer leaves the last proposal as it is.
func (a *Answer) Empty() bool { return len(a.ports) == 0 }

// Resolve returns the proposal, with rates for every class on every port of o,
// or the reason to refuse it.
func (a *Answer) Resolve(o *propose.Observation) (*propose.Proposal, error) {
	if !(a.lifetime >= 0 && a.lifetime <= maxLifetime) {
		return nil, fmt.Errorf("lifetime_seconds is %v, outside 0 to %d", a.lifetime, maxLifetime)
	}
	proposal := &propose.Proposal{LifetimeSeconds: a.lifetime, Ports: make([]propose.PortProposal, len(o.Ports))}
	for _, given := range a.ports {
		i := slices.IndexFunc(o.Ports, func(p propose.Port) bool { return p.Port == given.port })
		if i < 0 {
			return nil, fmt.Errorf("port %d is not a certified port of %s", given.port, o.Switch)
		}
		if proposal.Ports[i].Rates != nil {
			return nil, fmt.Errorf("port %d is named twice", given.port)
		}
		var err error
		if proposal.Ports[i], err = given.resolve(&o.Ports[i]); err != nil {
			return nil, fmt.Errorf("port %d: %w", given.port, err)
		}
	}
	for i := range o.Ports {
		if port, out := &o.Ports[i], &proposal.Ports[i]; out.Rates == nil {
			var shares propose.PortProposal
			for _, class := range port.Classes {
				shares.Weights = append(shares.Weights, class.Share)
			}
			out.Port, out.Rates = port.Port, shares.RatesAt(port.Capacity)
		}
	}
	return proposal, nil
}

func (p *portAnswer) resolve(port *propose.Port) (out propose.PortProposal, err error) {
	if (len(p.rates.numbers) == 0) == (len(p.weights.numbers) == 0) {
		return out, errors.New("give either rates or weights")
	}
	if out.Rates, err = p.rates.resolve(port); err != nil {
		return out, fmt.Errorf("rates: %w", err)
	}
	if out.Weights, err = p.weights.resolve(port); err != nil {
		return out, fmt.Errorf("weights: %w", err)
	}
	if out.Shed, err = p.shed.resolve(port); err != nil {
		return out, fmt.Errorf("shed: %w", err)
	}
	return propose.PortProposal{Port: port.Port, Rates: out.RatesAt(port.Capacity), Shed: out.Shed}, nil
}

func (v values) resolve(port *propose.Port) ([]float64, error) {
	if len(v.numbers) == 0 {
		return nil, nil
	}
	classes := make([]string, len(port.Classes))
	for i := range classes {
		classes[i] = port.Classes[i].Name
	}
	names := v.names
	if len(names) == 0 {
		names = classes
	}
	if len(v.numbers) != len(names) {
		return nil, fmt.Errorf("%d numbers for %d classes", len(v.numbers), len(names))
	}
	out, seen := make([]float64, len(classes)), make([]bool, len(classes))
	for i, name := range names {
		class, err := jsonline.Index("class", name, classes)
		switch n := v.numbers[i]; {
		case err != nil:
			return nil, err
		case seen[class]:
			return nil, fmt.Errorf("%s is named twice", classes[class])
		case math.IsNaN(n) || math.IsInf(n, 0):
			return nil, fmt.Errorf("%v for %s is not a finite number", n, classes[class])
		}
		out[class], seen[class] = v.numbers[i], true
	}
	return out, nil
}

// Ticks is the number of ticks that a lifetime covers: at least one.
func Ticks(lifetimeSeconds, tickSeconds float64) int64 {
	return max(1, int64(math.Ceil(lifetimeSeconds/tickSeconds-1e-9)))
}
