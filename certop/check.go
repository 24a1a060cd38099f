package certop

import (
	"cmp"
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
	if class, constraint, value, bound := checkClasses(p, service, shed, tol); constraint != "" {
		return &Violation{class, constraint, value, bound}
	}
	if p.ServiceStep == 0 && p.ShedStep == 0 && len(p.Limits) == 0 {
		return nil
	}
	return cmp.Or(checkGrid(service, p.ServiceStep, tol), checkGrid(shed, p.ShedStep, tol), checkLimits(p.Limits, service, tol))
}

// checkClasses returns the first bound that is broken, or no constraint.
func checkClasses(p *Problem, service, shed []float64, tol float64) (class int, constraint string, value, bound float64) {
	classes, capacity, kappa := p.Classes, p.Capacity, p.Kappa
	service, shed = service[:len(classes)], shed[:len(classes)]
	total := 0.0
	for i := range classes {
		c, mu, delta := &classes[i], service[i], shed[i]
		served, ceiling := kappa*mu+tol, c.Cap*capacity
		removal := served + delta
		drift := math.Float64bits(c.Envelope + c.Epsilon) // as bits, clearing it takes no branch
		if c.Backlog < c.QHi {
			drift = 0
		}
		switch {
		case !(c.Backlog >= 0 && c.Envelope >= 0):
			return i, "input", 0, 0
		case !(mu >= 0 && delta >= 0):
			return i, "sign", min(mu, delta), 0
		case !(mu <= ceiling+tol):
			return i, "cap", mu, ceiling
		case !(delta <= c.ShedCap+tol):
			return i, "shed cap", delta, c.ShedCap
		case p.Metered && !(delta <= c.Envelope+tol):
			return i, "shed cap", delta, c.Envelope
		case !(served >= c.Floor*capacity):
			return i, "floor", kappa * mu, c.Floor * capacity
		case !(mu+tol >= c.MinService) && !(mu+p.ServiceStep+tol >= ceiling): // it yields to the cap
			return i, "minimum service", mu, c.MinService
		case !(removal >= c.Backlog-c.QMax+c.Envelope):
			return i, "barrier", kappa*mu + delta, c.Backlog - c.QMax + c.Envelope
		case !(removal >= math.Float64frombits(drift)):
			return i, "drift", kappa*mu + delta, c.Envelope + c.Epsilon
		case !(removal >= c.MinRemoval):
			return i, "minimum removal", kappa*mu + delta, c.MinRemoval
		}
		total += mu
	}
	if !(total <= capacity+tol) {
		return -1, "capacity", total, capacity
	}
	return 0, "", 0, 0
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
