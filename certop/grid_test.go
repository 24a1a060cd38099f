package certop_test

import (
	"math"
	"testing"

	"github.com/p4cert/p4cert/certop"
)

// anyOnGrid tries every service on the grid, with all the shedding allowed.
func anyOnGrid(p *certop.Problem) bool {
	n := len(p.Classes)
	service, shed := make([]float64, n), make([]float64, n)
	for i, c := range p.Classes {
		if shed[i] = c.ShedCap; p.Metered {
			shed[i] = min(c.ShedCap, c.Envelope)
		}
		shed[i] = math.Floor(shed[i]/p.ShedStep) * p.ShedStep
	}
	var try func(i int, rest float64) bool
	try = func(i int, rest float64) bool {
		if i == n {
			return certop.Check(p, service, shed) == nil
		}
		c := p.Classes[i]
		least := min(math.Ceil(c.MinService/p.ServiceStep), math.Floor(c.Cap*p.Capacity/p.ServiceStep)) * p.ServiceStep
		for service[i] = least; service[i] <= rest; service[i] += p.ServiceStep {
			if try(i+1, rest-service[i]) {
				return true
			}
		}
		return false
	}
	return try(0, p.Capacity)
}

func TestGridAgreesWithEnumeration(t *testing.T) {
	d := newDice(5)
	var solver certop.Solver
	var r, free certop.Result
	possible, missed, rounding := 0, 0, 0
	for trial := range 6000 {
		p := d.problem(1 + d.IntN(4))
		d.addRows(p, trial%2*(1+d.IntN(3)))
		freeErr := solver.Certify(p, &free)
		p.ServiceStep, p.ShedStep = d.pick(64, 100, 77), d.pick(1, 50)
		if err := solver.Certify(p, &r); (err == nil) != (freeErr == nil) && free.Reason != certop.ReasonFloors && r.Reason != certop.ReasonFloors {
			t.Fatalf("error %v on the grid, %v off it\n%s", err, freeErr, show(p))
		} else if err != nil {
			continue
		}
		for i, x := range r.Service {
			if math.Mod(x, p.ServiceStep) != 0 || math.Mod(r.Shed[i], p.ShedStep) != 0 ||
				x < 0 || x > p.Classes[i].Cap*p.Capacity || sum(r.Service) > p.Capacity {
				t.Fatalf("off the grid or out of bounds: %+v\n%s", r, show(p))
			}
		}
		exists, certified := anyOnGrid(p), r.Status == certop.Certified
		if certified && !exists || exists && !certified && len(p.Limits) == 0 ||
			(r.Reason == certop.ReasonRounding) != (!certified && free.Status == certop.Certified) {
			t.Fatalf("an action exists: %v; off the grid %v; got %+v\n%s", exists, free.Status, r, show(p))
		}
		if r.Reason == certop.ReasonRounding {
			rounding++
		}
		if exists && len(p.Limits) > 0 {
			if possible++; !certified {
				missed++
			}
		}
	}
	if possible < 500 || missed > 0 || rounding < 100 {
		t.Errorf("with rows, %d of %d possible actions were missed; %d cases failed for rounding", missed, possible, rounding)
	}
}

func TestRoundingToNearestWouldBreakTheBarrier(t *testing.T) {
	p := port(100, class(24, 0), class(0, 100))
	p.ServiceStep = 10
	r := certify(t, p)
	expectStatus(t, r, certop.Certified, certop.ReasonNone)
	expect(t, "service", r.Service, 30, 70)
	if certop.Check(p, []float64{20, 80}, r.Shed) == nil {
		t.Error("the checker passed the nearest rounding")
	}
}

// A live port has a fine grid, a least target for each queue, and removals
// beyond the slotted model's. Rows should then cost no certificate and few steps.
func TestRowsOnAFineGrid(t *testing.T) {
	d := newDice(6)
	certified, lost := 0, 0
	for range 3000 {
		p := d.problem(2 + d.IntN(15))
		d.addRows(p, 1+d.IntN(3))
		for i := range p.Classes {
			p.Classes[i].MinService = 3.3
		}
		var free certop.Result
		if new(certop.Solver).Certify(p, &free) != nil || free.Status != certop.Certified {
			continue
		}
		p.ServiceStep = p.Capacity / 10000
		certified++
		if r := certify(t, p); r.Status != certop.Certified {
			lost++
		} else if !near(r.Service, free.Service, 100*p.ServiceStep) {
			t.Fatalf("got %v on the grid, %v off it\n%s", r.Service, free.Service, show(p))
		}
	}
	// A few of these problems have a single point, which the grid misses.
	if certified < 1000 || lost > certified/100 {
		t.Errorf("the grid cost %d of %d certificates", lost, certified)
	}
}
