// Package benchcase makes the seeded problems on which certop's speed is
// measured, so that the Go benchmarks and their rivals in bench/ solve the same.
package benchcase

import (
	"math"
	"math/rand/v2"

	"github.com/p4cert/p4cert/certop"
)

// Count is how many different problems a case has.
const Count = 256

// capacity is a 10 ms tick at 1 Gbit/s.
const capacity = 1.25e6

// Kinds maps the name of each kind of problem to its maker. Every problem can
// be certified, and its proposal asks for more than the capacity.
var Kinds = map[string]func(rng *rand.Rand, n int) certop.Problem{
	"plain": plain, "full": full, "rows": rows, "live": live,
	"ties": ties, "breakpoints": breakpoints, "magnitudes": magnitudes,
}

// Problems returns the problems of one of the Kinds, with n classes each.
func Problems(kind string, n int) []certop.Problem {
	rng := rand.New(rand.NewPCG(uint64(n), 7))
	problems := make([]certop.Problem, Count)
	for k := range problems {
		problems[k] = Kinds[kind](rng, n)
	}
	return problems
}

func between(rng *rand.Rand, lo, hi float64) float64 { return lo + (hi-lo)*rng.Float64() }

// plain has the barrier and the drift rule, each at work in a random part of
// the classes, and a random proposal of 1.2 to 2 times the capacity.
func plain(rng *rand.Rand, n int) certop.Problem {
	p := certop.Problem{Capacity: capacity, Kappa: 0.95, Classes: make([]certop.Class, n)}
	share, asked := capacity/float64(n), 0.0
	for i := range p.Classes {
		qMax := share * between(rng, 1, 3)
		p.Classes[i] = certop.Class{
			Backlog: qMax * rng.Float64(), Envelope: share * between(rng, 0.1, 0.85),
			QMax: qMax, QHi: qMax * between(rng, 0.5, 1), Epsilon: share * 0.02,
			Cap: 1, Weight: 1, ShedWeight: 1, ShedPenalty: math.Inf(1), Service: rng.Float64(),
		}
		asked += p.Classes[i].Service
	}
	scale := capacity * between(rng, 1.2, 2) / asked
	for i := range p.Classes {
		p.Classes[i].Service *= scale
	}
	return p
}

// full adds floors, caps and weights. Every other class or so gets more than it
// can be served, and sheds: as a last resort, or at a price.
func full(rng *rand.Rand, n int) certop.Problem {
	p := plain(rng, n)
	share, overload := capacity/float64(n), between(rng, 1, 8)
	for i := range p.Classes {
		c := &p.Classes[i]
		c.Weight, c.Priority = between(rng, 0.5, 2), rng.IntN(3)
		c.Floor = max(0, between(rng, -0.5, 0.6)) / float64(n)
		c.Cap = min(1, between(rng, 1.1, 3)/float64(n))
		if i == 0 || rng.IntN(2) == 0 {
			c.Backlog, c.Envelope = c.QMax*between(rng, 0.7, 1), share*overload*between(rng, 0.5, 1)
			c.ShedCap, c.Shed = c.Envelope, c.Envelope*rng.Float64()/2
			if rng.IntN(4) == 0 {
				c.ShedPenalty = share * rng.Float64()
			}
		}
	}
	return p
}

// rows adds three dense rows to full, one of them with both signs. Each cuts
// off the optimum without rows, but admits a point that is safe.
func rows(rng *rand.Rand, n int) certop.Problem {
	p := full(rng, n)
	var optimum certop.Result
	if err := new(certop.Solver).Certify(&p, &optimum); err != nil {
		panic(err)
	}
	for len(p.Limits) < 3 {
		limit := certop.Limit{Coefficients: make([]float64, n)}
		var atOptimum, atSafe float64
		for i, c := range p.Classes {
			x := between(rng, 0, 2)
			if len(p.Limits) == 0 {
				x -= 0.7
			}
			limit.Coefficients[i] = x
			atOptimum += x * optimum.Service[i]
			atSafe += x * max(c.Floor*capacity, optimum.Need[i]-c.ShedCap) / p.Kappa
		}
		if atSafe < atOptimum {
			limit.Bound = atSafe + (atOptimum-atSafe)*between(rng, 0.6, 0.95)
			p.Limits = append(p.Limits, limit)
		}
	}
	return p
}

// live is full as a live port poses it: on grids, metered, with least targets.
func live(rng *rand.Rand, n int) certop.Problem {
	p := full(rng, n)
	p.ServiceStep, p.ShedStep, p.Metered = capacity/65535, 1, true
	for i := range p.Classes {
		c := &p.Classes[i]
		c.MinService, c.MinRemoval, c.Borrow = 0.02*capacity/float64(n), c.Envelope/10, true
	}
	return p
}

// ties has only three different classes, repeated in random order.
func ties(rng *rand.Rand, n int) certop.Problem {
	p := plain(rng, n)
	few := [3]certop.Class(p.Classes)
	for i := range p.Classes {
		p.Classes[i] = few[rng.IntN(len(few))]
		p.Classes[i].Service += capacity / float64(n)
	}
	return p
}

// breakpoints makes every class reach its need at the same price, and leaves
// so little capacity that the answer lies on or just beside that price.
func breakpoints(rng *rand.Rand, n int) certop.Problem {
	p := plain(rng, n)
	price, total := capacity/float64(n)*between(rng, 0.5, 2), 0.0
	for i := range p.Classes {
		c := &p.Classes[i]
		c.Backlog, c.QHi, c.Weight = c.QMax, math.Inf(1), between(rng, 0.5, 2)
		c.Service = c.Envelope/p.Kappa + price/c.Weight
		total += c.Envelope / p.Kappa
	}
	p.Capacity = total * (1 + 1e-9*float64(rng.IntN(2)))
	return p
}

// magnitudes spreads sizes, and separately weights, over twelve orders.
func magnitudes(rng *rand.Rand, n int) certop.Problem {
	p := plain(rng, n)
	var arrivals float64
	for i := range p.Classes {
		c, size := &p.Classes[i], math.Pow(10, between(rng, -6, 6))
		c.Backlog, c.Envelope, c.Epsilon = c.Backlog*size, c.Envelope*size, c.Epsilon*size
		c.QMax, c.QHi, c.Weight = c.QMax*size, c.QHi*size, math.Pow(10, between(rng, -6, 6))
		c.Service = (c.Envelope + c.Epsilon) * between(rng, 1.5, 4)
		arrivals += c.Envelope + c.Epsilon
	}
	p.Capacity = arrivals * between(rng, 1.1, 1.4)
	return p
}
