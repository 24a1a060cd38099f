package certop

import (
	"errors"
	"fmt"
	"math"
)

// Inputs stay within these magnitudes so that no product overflows.
const (
	smallest = 1e-30
	largest  = 1e30
)

func within(x, lo, hi float64) bool { return x >= lo && x <= hi }

// usable reports whether x can serve as a backlog bound or an envelope.
func usable(x float64) bool { return within(x, 0, largest) }

// field is a named input and its range.
type field struct {
	name          string
	value, lo, hi float64
}

func firstOutOfRange(fields ...field) error {
	for _, f := range fields {
		if !within(f.value, f.lo, f.hi) {
			return fmt.Errorf("%s is %g, outside %g to %g", f.name, f.value, f.lo, f.hi)
		}
	}
	return nil
}

// validate names the first input that is out of range.
func (p *Problem) validate() error {
	if err := p.validatePort(); err != nil {
		return err
	}
	for i := range p.Classes {
		if err := p.Classes[i].validate(); err != nil {
			return fmt.Errorf("class %d: %w", i, err)
		}
	}
	return nil
}

func (p *Problem) validatePort() error {
	n := len(p.Classes)
	if n == 0 {
		return errors.New("there are no classes")
	}
	if err := firstOutOfRange(
		field{"capacity", p.Capacity, smallest, largest},
		field{"kappa", p.Kappa, smallest, 1},
		field{"service_step", p.ServiceStep, 0, largest},
		field{"shed_step", p.ShedStep, 0, largest},
	); err != nil {
		return err
	}
	if len(p.Hold) != 0 && len(p.Hold) != n {
		return fmt.Errorf("the hold-safe action has %d targets for %d classes", len(p.Hold), n)
	}
	for i, target := range p.Hold {
		if err := firstOutOfRange(field{"hold", target, 0, largest}); err != nil {
			return fmt.Errorf("class %d: %w", i, err)
		}
	}
	for j, limit := range p.Limits {
		if err := limit.validate(n); err != nil {
			return fmt.Errorf("limit %d: %w", j, err)
		}
	}
	return nil
}

// plain is a quick test that every input is present and in range. It may fail
// a class at the edge of its ranges.
func (c *Class) plain() bool {
	signs := ordinal(c.Backlog) | ordinal(c.Envelope) | ordinal(c.QMax) | ordinal(c.QHi) | ordinal(c.Epsilon) |
		ordinal(c.Floor) | ordinal(c.Cap) | ordinal(c.MinService) | ordinal(c.ShedCap) |
		ordinal(c.ShedWeight) | ordinal(c.ShedPenalty) | ordinal(c.Contract)
	size := c.Backlog + c.Envelope + c.Epsilon + math.Abs(c.MinRemoval) + c.MinService + c.ShedCap +
		c.Weight + c.ShedWeight + c.Contract
	return signs >= 0 && size <= largest && c.Weight >= smallest && c.Floor <= 1 && c.Cap <= 1 &&
		!math.IsNaN(c.QMax+c.QHi+c.ShedPenalty)
}

func (c *Class) validate() error {
	if c.plain() {
		return nil
	}
	return firstOutOfRange(
		field{"q_max", c.QMax, 0, math.Inf(1)},
		field{"q_hi", c.QHi, 0, math.Inf(1)},
		field{"epsilon", c.Epsilon, 0, largest},
		field{"min_removal", c.MinRemoval, -largest, largest},
		field{"floor", c.Floor, 0, 1},
		field{"cap", c.Cap, 0, 1},
		field{"min_service", c.MinService, 0, largest},
		field{"shed_cap", c.ShedCap, 0, largest},
		field{"weight", c.Weight, smallest, largest},
		field{"shed_weight", c.ShedWeight, 0, largest},
		field{"shed_penalty", c.ShedPenalty, 0, math.Inf(1)},
		field{"contract", c.Contract, 0, largest},
	)
}

func (l Limit) validate(classes int) error {
	if len(l.Coefficients) != classes {
		return fmt.Errorf("%d coefficients for %d classes", len(l.Coefficients), classes)
	}
	for _, c := range l.Coefficients {
		if err := firstOutOfRange(field{"a coefficient", c, -largest, largest}); err != nil {
			return err
		}
	}
	return firstOutOfRange(field{"bound", l.Bound, -largest, largest})
}

// missing returns the status for a problem that lacks an input, if it does.
func (p *Problem) missing() (status Status, missing bool) {
	for i := range p.Classes {
		c := &p.Classes[i]
		if !usable(c.Backlog) {
			return MissingStateBound, true
		}
		if !usable(c.Envelope) {
			status, missing = MissingEnvelope, true
		}
	}
	return status, missing
}
