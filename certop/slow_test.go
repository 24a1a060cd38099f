package certop_test

import (
	"math"
	"slices"

	"github.com/p4cert/p4cert/certop"
)

// This file solves the problem as docs/certificate.md states it, over μ, δ and
// ξ, by textbook methods that know nothing of its structure.

// inequality is a·x ≤ b.
type inequality struct {
	a []float64
	b float64
}

// solveSlowly returns the action and the total slack, or false if no action
// meets the hard constraints. The floors must fit.
func solveSlowly(p *certop.Problem) (service, shed []float64, slack float64, ok bool) {
	n := len(p.Classes)
	terms := func(entries map[int]float64) []float64 {
		a := make([]float64, 3*n)
		for k, x := range entries {
			a[k] = x
		}
		return a
	}
	type at = map[int]float64
	hard := []inequality{{append(ones(n), make([]float64, 2*n)...), p.Capacity}}
	for _, l := range p.Limits {
		hard = append(hard, inequality{append(slices.Clone(l.Coefficients), make([]float64, 2*n)...), l.Bound})
	}
	var soft []inequality
	need, lastResort := make([]float64, n), make([]float64, 3*n)
	target, weight := make([]float64, 2*n), make([]float64, 2*n)
	for i, c := range p.Classes {
		if need[i] = max(0, c.Backlog+c.Envelope-c.QMax, c.MinRemoval); c.Backlog >= c.QHi {
			need[i] = max(need[i], c.Envelope+c.Epsilon)
		}
		shedCap := c.ShedCap
		if p.Metered {
			shedCap = min(shedCap, c.Envelope)
		}
		hard = append(hard,
			inequality{terms(at{i: 1}), c.Cap * p.Capacity},
			inequality{terms(at{i: -1}), -max(c.Floor*p.Capacity/p.Kappa, min(c.MinService, c.Cap*p.Capacity))},
			inequality{terms(at{n + i: 1}), shedCap},
			inequality{terms(at{n + i: -1}), 0})
		soft = append(soft, inequality{terms(at{i: -p.Kappa, n + i: -1, 2*n + i: -1}), -need[i]})
		target[i], weight[i] = min(max(c.Service, 0), p.Capacity), c.Weight
		target[n+i], weight[n+i] = min(max(c.Shed, 0), c.ShedCap), c.ShedWeight
		if math.IsInf(c.ShedPenalty, 1) {
			lastResort[n+i] = 1
		} else {
			target[n+i] -= c.ShedPenalty / (2 * c.ShedWeight)
		}
	}

	for priority := 2; priority >= 0; priority-- {
		cost, members := make([]float64, 3*n), []int{}
		for i, c := range p.Classes {
			if c.Priority == priority {
				cost[2*n+i], members = 1, append(members, i)
			}
		}
		least, feasible := minimiseLinear(cost, slices.Concat(hard, soft))
		if !feasible {
			return nil, nil, 0, false
		}
		slack += least
		// Σ max(0, ℓ − κμ − δ) ≤ least holds if it does for every subset without the max.
		for subset := 1; subset < 1<<len(members); subset++ {
			sum := inequality{make([]float64, 3*n), least + 1e-10}
			for k, i := range members {
				if subset>>k&1 == 1 {
					sum.a[i], sum.a[n+i], sum.b = -p.Kappa, -1, sum.b-need[i]
				}
			}
			hard = append(hard, sum)
		}
	}
	least, _ := minimiseLinear(lastResort, hard)
	x := nearest(target, weight, append(hard, inequality{lastResort, least + 1e-10}))
	return x[:n], x[n:], slack, true
}

// minimiseLinear minimises cost·x over x ≥ 0 by the dual simplex method with
// Bland's rule. The cost must not be negative.
func minimiseLinear(cost []float64, rows []inequality) (least float64, feasible bool) {
	const tiny = 1e-9
	width := len(cost) + len(rows)
	table, basis := make([][]float64, len(rows)+1), make([]int, len(rows))
	for r := range table {
		table[r] = make([]float64, width+1)
	}
	for r, row := range rows {
		copy(table[r], row.a)
		basis[r], table[r][len(cost)+r], table[r][width] = len(cost)+r, 1, row.b
	}
	objective := table[len(rows)]
	copy(objective, cost)
	for {
		r, j := -1, -1
		for k := range rows {
			if table[k][width] < -10*tiny && (r < 0 || basis[k] < basis[r]) {
				r = k
			}
		}
		if r < 0 {
			return -objective[width], true
		}
		for k, a := range table[r][:width] {
			if a < -tiny && (j < 0 || objective[k]/-a < objective[j]/-table[r][j]-tiny) {
				j = k
			}
		}
		if j < 0 {
			return 0, false
		}
		pivot := table[r][j]
		for k := range table[r] {
			table[r][k] /= pivot
		}
		for other, row := range table {
			if factor := row[j]; other != r && factor != 0 {
				for k := range row {
					row[k] -= factor * table[r][k]
				}
			}
		}
		basis[r] = j
	}
}

// nearest projects target onto the rows by Hildreth's method: it corrects one
// row's price at a time until nothing moves.
func nearest(target, weight []float64, rows []inequality) []float64 {
	x, prices := slices.Clone(target), make([]float64, len(rows))
	for moved, sweeps := true, 0; moved && sweeps < 2e6; sweeps++ {
		moved = false
		for r, row := range rows {
			excess, norm := -row.b, 0.0
			for k := range x {
				excess += row.a[k] * x[k]
				norm += row.a[k] * row.a[k] / weight[k]
			}
			if change := max(excess/norm, -prices[r]); norm > 0 && change != 0 {
				prices[r] += change
				for k := range x {
					x[k] -= change * row.a[k] / weight[k]
				}
				moved = moved || math.Abs(change) > 1e-8
			}
		}
	}
	return x
}
