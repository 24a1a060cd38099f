package certop

import (
	"fmt"
	"math"
)

const (
	// overshoot inflates each sweep, so that an iteration that rises towards
	// the fixed point passes it, and can stop at a sound point.
	overshoot = 1e-12
	// The budgets of sweeps for one cycle.
	risingSweeps  = 10000
	fallingSweeps = 100
)

// Closure is a sound solution of a Network.
type Closure struct {
	// X satisfies Φ(X) ≤ X as computed, so it is at least the least fixed
	// point. An entry is +Inf where nothing bounds it.
	X []float64
	// Residual is the largest X − Φ(X) among finite entries.
	Residual float64
	// Iterations is the most sweeps that a component took: 1 without cycles.
	Iterations int
	// Enlarged lists, as indexes into Cycles, those that failed the spectral
	// test or did not settle. Their members are bounded only through ceilings.
	Enlarged []int
}

// Close bounds the least fixed point of Φ(x) = min(ceiling, a + Gx) from above.
// It goes through the components in order, so an acyclic network takes one
// pass. A ceiling is a bound that holds regardless, such as a link's rate; nil
// means none. Entries of a and ceiling may be +Inf, but not negative.
func (w *Network) Close(a, ceiling []float64) (Closure, error) {
	n := len(w.order)
	if len(a) != n || ceiling != nil && len(ceiling) != n {
		return Closure{}, fmt.Errorf("%d inputs and %d ceilings for %d unknowns", len(a), len(ceiling), n)
	}
	s := system{w, a, ceiling, make([]float64, n), make([]float64, n)}
	for i := range a {
		if !(a[i] >= 0 && s.limit(i) >= 0) {
			return Closure{}, fmt.Errorf("unknown %d: input %g and ceiling %g must be at least 0", i, a[i], s.limit(i))
		}
	}
	result := Closure{X: s.x, Iterations: 1}
	for _, p := range w.parts {
		if p.cycle < 0 {
			s.x[p.members[0]] = s.phi(p.members[0])
			continue
		}
		sweeps, settled := 0, false
		if w.cycles[p.cycle].Contracts() {
			sweeps, settled = s.rise(p.members)
		}
		if !settled {
			sweeps += s.fall(p.members)
			result.Enlarged = append(result.Enlarged, p.cycle)
		}
		result.Iterations = max(result.Iterations, sweeps)
	}
	for i, x := range s.x {
		if !math.IsInf(x, 1) {
			result.Residual = max(result.Residual, x-s.phi(i))
		}
	}
	return result, nil
}

// system is the state of one call of Close.
type system struct {
	*Network
	a, ceiling []float64
	x, step    []float64
}

func (s *system) limit(i int) float64 {
	if s.ceiling == nil {
		return math.Inf(1)
	}
	return s.ceiling[i]
}

func (s *system) phi(i int) float64 {
	sum := s.a[i]
	for _, g := range s.into(i) {
		sum += g.Value * s.x[g.From]
	}
	return min(sum, s.limit(i))
}

func (s *system) sound(members []int) bool {
	for _, i := range members {
		if !(s.phi(i) <= s.x[i]) {
			return false
		}
	}
	return true
}

// rise iterates a contracting cycle up from zero until it is sound and has
// stopped moving. Near a gain of 1 the steps shrink slowly but geometrically,
// so once their ratio is steady it jumps to the sum of the series.
func (s *system) rise(members []int) (sweeps int, settled bool) {
	var lastMove, lastRatio float64
	for sweeps = 1; sweeps < risingSweeps; sweeps++ {
		move, still := 0.0, true
		for _, i := range members {
			next := min(s.phi(i)*(1+overshoot), s.limit(i))
			s.step[i] = 0
			if next != s.x[i] { // Inf − Inf would be NaN
				s.step[i] = next - s.x[i]
			}
			s.x[i] = next
			move += s.step[i]
			still = still && math.Abs(s.step[i]) <= 100*overshoot*next
		}
		if still && s.sound(members) {
			return sweeps, true
		}
		ratio := move / lastMove
		if ratio > 0.5 && math.Abs(ratio-lastRatio) < (1-ratio)/100 {
			for _, i := range members {
				s.x[i] = clamp(s.x[i]+s.step[i]*ratio/(1-ratio), 0, s.limit(i))
			}
			move, ratio = 0, 0
		}
		lastMove, lastRatio = move, ratio
	}
	return sweeps, s.sound(members)
}

// fall iterates a cycle down from its ceilings. Φ is monotone, so every point
// on the way is sound.
func (s *system) fall(members []int) (sweeps int) {
	for _, i := range members {
		s.x[i] = s.limit(i)
	}
	for moved := true; moved && sweeps < fallingSweeps; sweeps++ {
		moved = false
		for _, i := range members {
			next := s.phi(i)
			moved = moved || next < s.x[i]*(1-overshoot)
			s.x[i] = next
		}
	}
	return sweeps
}
