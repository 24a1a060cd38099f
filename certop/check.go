package certop

import (
	"fmt"
	"math"
)

// This file is all that a certificate has to trust. It calls nothing in the
// rest of the package, and states each constraint from the inputs alone. Every
// test is written so that NaN fails it.

// checkTolerance forgives floating-point error, as a share of the capacity:
// 0.0025 bytes in a 20 ms tick at 100 Gbit/s.
const checkTolerance = 1e-11

// Violation is the error for an action that breaks a constraint.
type Violation struct {
	// Class is the index of the class, or −1 for a constraint on the port.
	Class int
	// Constraint is "barrier", "drift", "minimum removal", "floor", "cap",
	// "minimum service", "shed cap", "sign", "grid", "capacity", "limit N" or
	// "input".
	Constraint string
	// Value is what the action gives, and Bound what the constraint allows.
	Value, Bound float64
}

func (v *Violation) Error() string {
	where := "port"
	if v.Class >= 0 {
		where = fmt.Sprintf("class %d", v.Class)
	}
	if v.Constraint == "input" {
		return where + ": an input is missing or out of range"
	}
	return fmt.Sprintf("%s: %s broken: %.12g against a bound of %.12g", where, v.Constraint, v.Value, v.Bound)
}

// Check returns nil if the action lies on the grid and in p's certified set.
// Otherwise it returns a *Violation, unless the lengths disagree. It shares no
// code with the solver, and allocates only to fail.
func Check(p *Problem, service, shed []float64) error {
	if n := len(p.Classes); len(service) != n || len(shed) != n {
		return fmt.Errorf("%d service and %d shed values for %d classes", len(service), len(shed), n)
	}
	if !(p.Capacity > 0 && p.Capacity <= math.MaxFloat64 && p.Kappa > 0 && p.Kappa <= 1) {
		return &Violation{Class: -1, Constraint: "input"}
	}
	tol := checkTolerance * p.Capacity
	total := 0.0
	for i := range p.Classes {
		c, mu, delta := &p.Classes[i], service[i], shed[i]
		removal, ceiling := p.Kappa*mu+delta, c.Cap*p.Capacity
		switch {
		case !(c.Backlog >= 0 && c.Envelope >= 0):
			return &Violation{Class: i, Constraint: "input"}
		case !(mu >= 0 && delta >= 0):
			return &Violation{i, "sign", min(mu, delta), 0}
		case !(mu <= ceiling+tol):
			return &Violation{i, "cap", mu, ceiling}
		case !(delta <= c.ShedCap+tol):
			return &Violation{i, "shed cap", delta, c.ShedCap}
		case p.Metered && !(delta <= c.Envelope+tol):
			return &Violation{i, "shed cap", delta, c.Envelope}
		case !(p.Kappa*mu+tol >= c.Floor*p.Capacity):
			return &Violation{i, "floor", p.Kappa * mu, c.Floor * p.Capacity}
		case !(mu+tol >= c.MinService) && !(mu+p.ServiceStep+tol >= ceiling): // it yields to the cap
			return &Violation{i, "minimum service", mu, c.MinService}
		case !(removal+tol >= c.Backlog-c.QMax+c.Envelope):
			return &Violation{i, "barrier", removal, c.Backlog - c.QMax + c.Envelope}
		case !(removal+tol >= c.Envelope+c.Epsilon) && !(c.Backlog < c.QHi):
			return &Violation{i, "drift", removal, c.Envelope + c.Epsilon}
		case !(removal+tol >= c.MinRemoval):
			return &Violation{i, "minimum removal", removal, c.MinRemoval}
		}
		total += mu
	}
	if !(total <= p.Capacity+tol) {
		return &Violation{-1, "capacity", total, p.Capacity}
	}
	if err := checkGrid(service, p.ServiceStep, tol); err != nil {
		return err
	}
	if err := checkGrid(shed, p.ShedStep, tol); err != nil {
		return err
	}
	return checkLimits(p.Limits, service, tol)
}

func checkGrid(values []float64, step, tol float64) error {
	if step == 0 {
		return nil
	}
	for i, x := range values {
		if nearest := math.RoundToEven(x/step) * step; !(math.Abs(x-nearest) <= tol) {
			return &Violation{i, "grid", x, nearest}
		}
	}
	return nil
}

func checkLimits(limits []Limit, service []float64, tol float64) error {
	for j, limit := range limits {
		if len(limit.Coefficients) != len(service) {
			return fmt.Errorf("limit %d: %d coefficients for %d classes", j, len(limit.Coefficients), len(service))
		}
		var sum, scale float64
		for i, c := range limit.Coefficients {
			sum += c * service[i]
			scale = max(scale, math.Abs(c))
		}
		if !(sum <= limit.Bound+tol*scale) {
			return &Violation{-1, fmt.Sprintf("limit %d", j), sum, limit.Bound}
		}
	}
	return nil
}
