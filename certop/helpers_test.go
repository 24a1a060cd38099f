package certop_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/format/certifyio"
)

var (
	inf = math.Inf(1)
	nan = math.NaN()
)

// class returns a class with the default options that must remove need bytes
// and is proposed the given service.
func class(need, service float64) certop.Class {
	return certop.Class{
		Backlog: 100, Envelope: need, QMax: 100, QHi: inf, Service: service,
		Cap: 1, Weight: 1, ShedWeight: 1, ShedPenalty: inf,
	}
}

func port(capacity float64, classes ...certop.Class) *certop.Problem {
	return &certop.Problem{Capacity: capacity, Kappa: 1, Classes: classes}
}

func row(bound float64, coefficients ...float64) certop.Limit {
	return certop.Limit{Coefficients: coefficients, Bound: bound}
}

func certify(t testing.TB, p *certop.Problem) *certop.Result {
	t.Helper()
	var r certop.Result
	if err := new(certop.Solver).Certify(p, &r); err != nil {
		t.Fatalf("%v\n%s", err, show(p))
	}
	return &r
}

// show returns p as a line for p4cert certify.
func show(p *certop.Problem) string { return "{" + string(certifyio.AppendProblem(nil, p)) + "}" }

func near(got, want []float64, tolerance float64) bool {
	for i := range want {
		if len(got) != len(want) || !(math.Abs(got[i]-want[i]) <= tolerance) {
			return false
		}
	}
	return true
}

func expect(t *testing.T, what string, got []float64, want ...float64) {
	t.Helper()
	if !near(got, want, 1e-9) {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func expectStatus(t *testing.T, r *certop.Result, status certop.Status, reason certop.Reason) {
	t.Helper()
	if r.Status != status || r.Reason != reason {
		t.Errorf("got %v (%v), want %v (%v): %+v", r.Status, r.Reason, status, reason, *r)
	}
}

func sum(values []float64) (total float64) {
	for _, x := range values {
		total += x
	}
	return total
}

// dice draws test inputs from a fixed seed.
type dice struct{ *rand.Rand }

func newDice(seed uint64) dice { return dice{rand.New(rand.NewPCG(seed, 0x9e3779b9))} }

func (d dice) between(lo, hi float64) float64 { return lo + (hi-lo)*d.Float64() }
func (d dice) chance(p float64) bool          { return d.Float64() < p }
func (d dice) pick(values ...float64) float64 { return values[d.IntN(len(values))] }

// problem draws n classes with every option but grids and extra rows. One in
// three has few distinct values, so that ties and degenerate corners abound.
func (d dice) problem(n int) *certop.Problem {
	p := &certop.Problem{Capacity: 1024, Kappa: d.pick(1, 1, 0.5, 0.875), Metered: d.chance(0.3)}
	coarse, share := d.chance(0.33), p.Capacity/float64(n)*d.pick(0.25, 0.5, 1, 2)
	amount := func(most float64) float64 {
		if coarse {
			return 64 * math.Round(d.between(0, most)/64)
		}
		return math.Round(d.between(0, most))
	}
	for range n {
		c := class(amount(2*share), amount(4*share)-amount(share))
		c.Backlog, c.QMax, c.QHi, c.Epsilon = amount(4*share), amount(6*share)+amount(2*share), amount(8*share), amount(share/4)
		c.Weight, c.Priority, c.Borrow = d.pick(1, 1, 0.25, 8), d.IntN(3), d.chance(0.3)
		if d.chance(0.3) {
			c.Floor = min(1, amount(p.Capacity/float64(n)/2)/p.Capacity)
		}
		if d.chance(0.3) {
			c.Cap = min(1, c.Floor/p.Kappa+amount(4*share)/p.Capacity)
		}
		if d.chance(0.5) {
			c.ShedCap, c.Shed = amount(2*share), amount(2*share)
			c.ShedWeight, c.ShedPenalty = d.pick(1, 0.125, 4), d.pick(inf, inf, 0, 64, 4096)
		}
		if d.chance(0.2) {
			c.MinRemoval, c.MinService = amount(share), amount(p.Capacity/float64(n)/4)
		}
		p.Classes = append(p.Classes, c)
	}
	return p
}

// addRows gives p extra rows: shared resources, ratios, and rows of any signs.
func (d dice) addRows(p *certop.Problem, count int) {
	n := len(p.Classes)
	for range count {
		l := row(64*float64(d.IntN(12)), make([]float64, n)...)
		switch kind := d.IntN(3); {
		case kind == 0 && n > 1:
			pair := d.Perm(n)
			l.Coefficients[pair[0]], l.Coefficients[pair[1]], l.Bound = 1, -d.pick(0.5, 1, 3), 0
		case kind == 1:
			for i := range n {
				l.Coefficients[i] = d.pick(0, 1, 1, 0.5)
			}
		default:
			for i := range n {
				l.Coefficients[i] = d.pick(-1, 0, 0, 1, 2)
			}
		}
		p.Limits = append(p.Limits, l)
	}
}
