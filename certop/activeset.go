package certop

import (
	"math"
	"slices"
)

// This file is the last stage of a program: an active-set method on the
// simplex tableau. The free variables take Newton steps and the basic ones
// follow by their rows, so the rows hold however badly the weights are scaled.

// newton is the memory of that stage.
type newton struct {
	free     []int     // variables that are neither basic nor held at a bound
	move     []float64 // the step of each free variable
	curved   []int     // rows whose basic variable has a cost
	coupling []float64 // those rows' entries for the free variables
	system   []float64 // a square matrix over those rows, and a right-hand side
	rates    []float64 // the step of each basic variable
}

// polishSteps is how often a step is repeated to remove its rounding error.
const polishSteps = 4

// minimiseCost reports false if the budget runs out.
func (g *program) minimiseCost() bool {
	g.free = g.free[:0]
	for j := range g.owner {
		if v := &g.vars[j]; !v.basic && v.x > v.lo && v.x < v.hi {
			g.free = append(g.free, j)
		}
	}
	g.gradient()
	for stalled, polished := 0, 0; ; {
		if g.steps--; g.steps < 0 {
			return false
		}
		size := g.direction()
		length := g.step(size)
		g.gradient()
		if stalled++; length*size > g.slop {
			stalled = 0
		}
		if length < 1 || g.release(stalled >= stallSteps) {
			polished = 0
		} else if polished++; size <= 100*g.slop || polished > polishSteps {
			return true
		}
	}
}

// gradient sets the cost's slope along each variable, with the basic ones following.
func (g *program) gradient() {
	for j := range g.vars {
		v := &g.vars[j]
		g.reduced[j] = v.curve * (v.x - v.want)
	}
	for r, b := range g.basis {
		if slope := g.reduced[b]; slope != 0 {
			subtract(g.reduced, slope, g.row(r))
		}
	}
}

// direction sets the Newton step of the free variables and returns its largest
// entry. Their Hessian is a diagonal D plus TᵀBT, for the rows T and the basic
// variables' curves B. By Woodbury's identity it is enough to solve
// (B⁻¹ + TD⁻¹Tᵀ)y = TD⁻¹z, which has one equation for each row.
func (g *program) direction() (size float64) {
	g.curved = g.curved[:0]
	for r, b := range g.basis {
		if g.vars[b].curve > 0 {
			g.curved = append(g.curved, r)
		}
	}
	m, n := len(g.curved), len(g.free)
	resize(&g.move, n)
	resize(&g.coupling, m*n)
	resize(&g.system, m*(m+1))
	for a, r := range g.curved {
		row, scaled, equation := g.row(r), g.coupling[a*n:][:n], g.system[a*(m+1):][:m+1]
		equation[m] = 0
		for k, j := range g.free {
			scaled[k] = row[j] / g.vars[j].curve
			equation[m] += scaled[k] * g.reduced[j]
		}
		for b := a; b < m; b++ {
			other, sum := g.row(g.curved[b]), 0.0
			for k, j := range g.free {
				sum += scaled[k] * other[j]
			}
			equation[b] = sum
		}
		equation[a] += 1 / g.vars[g.basis[r]].curve
	}
	solveSymmetric(g.system, m)
	for k, j := range g.free {
		move := -g.reduced[j] / g.vars[j].curve
		for a := range m {
			move += g.coupling[a*n+k] * g.system[a*(m+1)+m]
		}
		g.move[k], size = move, max(size, math.Abs(move))
	}
	if !(size <= math.MaxFloat64) { // singular to working precision: stay put
		return 0
	}
	return size
}

// solveSymmetric solves m positive definite equations, given by their upper
// triangle and a last column, which becomes the solution.
func solveSymmetric(system []float64, m int) {
	equation := func(a int) []float64 { return system[a*(m+1):][:m+1] }
	for a := range m {
		top := equation(a)
		for b := a + 1; b < m; b++ {
			subtract(equation(b)[b:], top[b]/top[a], top[b:])
		}
	}
	for a := m - 1; a >= 0; a-- {
		e := equation(a)
		for b := a + 1; b < m; b++ {
			e[m] -= e[b] * equation(b)[m]
		}
		e[m] /= e[a]
	}
}

// step follows the direction as far as the bounds allow, and returns the share
// of it taken. A variable that stops it is held at its bound.
func (g *program) step(size float64) float64 {
	if size <= g.slop {
		return 1
	}
	length, bound, stoppedFree, stoppedRow := 1.0, 0.0, -1, -1
	for k, j := range g.free {
		if g.move[k] != 0 {
			if l, at := g.vars[j].reach(g.move[k]); l < length {
				length, bound, stoppedFree = l, at, k
			}
		}
	}
	resize(&g.rates, len(g.basis))
	for r, b := range g.basis {
		row, rate := g.row(r), 0.0
		for k, j := range g.free {
			rate -= row[j] * g.move[k]
		}
		if g.rates[r] = rate; math.Abs(rate) > pivotTolerance*size {
			if l, at := g.vars[b].reach(rate); l < length {
				length, bound, stoppedRow = l, at, r
			}
		}
	}
	for k, j := range g.free {
		g.vars[j].x += length * g.move[k]
	}
	for r, b := range g.basis {
		g.vars[b].x += length * g.rates[r]
	}
	switch {
	case stoppedRow >= 0:
		g.vars[g.basis[stoppedRow]].x = bound
		row, best := g.row(stoppedRow), 0
		for k, j := range g.free {
			if math.Abs(row[j]) > math.Abs(row[g.free[best]]) {
				best = k
			}
		}
		g.pivot(stoppedRow, g.free[best])
		g.free = slices.Delete(g.free, best, best+1)
	case stoppedFree >= 0:
		g.vars[g.free[stoppedFree]].x = bound
		g.free = slices.Delete(g.free, stoppedFree, stoppedFree+1)
	}
	return length
}

// release frees the held variable along which the cost falls fastest, or the
// first along which it falls at all, and reports whether there is one.
func (g *program) release(first bool) bool {
	best, gain := -1, 0.0
	for j, slope := range g.reduced {
		v := &g.vars[j]
		if math.Abs(slope) > gain && (v.x <= v.lo || v.x >= v.hi) && v.improves(slope) &&
			math.Abs(slope) > g.slopeError(j) && !slices.Contains(g.free, j) {
			if best, gain = j, math.Abs(slope); first {
				break
			}
		}
	}
	if best < 0 {
		return false
	}
	if g.vars[best].curve == 0 {
		// A slack has no cost to set its step, so it changes places with a
		// basic variable that has.
		r, entry := -1, 0.0
		for other, b := range g.basis {
			if x := math.Abs(g.row(other)[best]); g.vars[b].curve > 0 && x > entry {
				r, entry = other, x
			}
		}
		if r < 0 {
			return false
		}
		leaving := g.basis[r]
		g.pivot(r, best)
		g.gradient()
		best = leaving
	}
	g.free = append(g.free, best)
	return true
}

// slopeError bounds the rounding error in the slope along variable j.
func (g *program) slopeError(j int) float64 {
	blur := func(v *variable) float64 { return v.curve * (g.slop + noise*math.Abs(v.want)) }
	sum := blur(&g.vars[j])
	for r, b := range g.basis {
		entry := math.Abs(g.row(r)[j])
		if entry <= pivotTolerance {
			sum += 2 * entry * math.Abs(g.vars[b].curve*(g.vars[b].x-g.vars[b].want))
		}
		sum += entry * blur(&g.vars[b])
	}
	return sum
}
