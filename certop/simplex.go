package certop

import "math"

// solveStatus is how a solve with extra rows ended.
type solveStatus uint8

const (
	solved    solveStatus = iota
	unmet                 // no point meets the rows
	exhausted             // the budget of steps ran out
)

const (
	// Rows are scaled so that their largest coefficient is 1. An entry of the
	// tableau or a reduced cost below these counts as zero.
	pivotTolerance = 1e-11
	costTolerance  = 1e-10
	// After so many steps of no length, the first candidate is taken instead of
	// the best (Bland's rule), which stops the simplex method from cycling.
	stallSteps = 8
)

// variable is one column of a program. It costs curve·(x − want)²/2.
type variable struct {
	x, lo, hi   float64
	want, curve float64
	basic       bool
}

// program is a problem with bounded variables and a few dense rows. It first
// meets the rows, then maximises sums of variables in turn by the simplex
// method, and then minimises the cost. Every step keeps the bounds, and the
// rows that are met, so it can stop anywhere.
type program struct {
	// vars holds the segments, a slack for each row, and an excess for each row
	// that the start breaks.
	vars  []variable
	owner []int
	// table holds the rows, solved for their basic variables, at a stride that
	// leaves room for every excess.
	table   []float64
	stride  int
	basis   []int
	reduced []float64 // the objective's slope along each variable
	slop    float64
	steps   int // what is left of the budget
	newton
}

// load makes the knapsack's segments the variables. Each class's segments start
// filled in order with its entry of start, which is used up.
func (g *program) load(k *knapsack, start []float64, slop float64) {
	g.vars, g.owner, g.slop = g.vars[:0], k.owner, slop
	for j, width := range k.hi {
		x := clamp(start[k.owner[j]], 0, width)
		start[k.owner[j]] -= x
		g.vars = append(g.vars, variable{x: x, hi: width, want: k.want[j], curve: 1 / k.slope[j]})
	}
}

// setRows adds the limits and the capacity, given the service at the start.
func (g *program) setRows(limits []Limit, capacity float64, service []float64) {
	segments, rows := len(g.vars), len(limits)+1
	g.stride = segments + 2*rows
	resize(&g.table, rows*g.stride)
	clear(g.table)
	resize(&g.basis, rows)
	for range rows {
		g.vars = append(g.vars, variable{hi: math.Inf(1)})
	}
	for r := range rows {
		row := g.table[r*g.stride:][:g.stride]
		var room float64
		if r < len(limits) {
			room = g.limitRow(row, &limits[r], service)
		} else {
			room = g.capacityRow(row, capacity, service)
		}
		row[segments+r], g.basis[r] = 1, segments+r
		if room < -g.slop {
			for j := range row {
				row[j] = -row[j]
			}
			room, row[len(g.vars)], g.basis[r] = -room, 1, len(g.vars)
			g.vars = append(g.vars, variable{hi: math.Inf(1)})
		}
		v := &g.vars[g.basis[r]]
		v.x, v.basic = room, true
	}
	resize(&g.reduced, len(g.vars))
}

func (g *program) limitRow(row []float64, l *Limit, service []float64) (room float64) {
	scale := l.scale()
	if scale == 0 && l.Bound < 0 {
		return -largest
	}
	scale = max(scale, 1e-200)
	for j, i := range g.owner {
		row[j] = l.Coefficients[i] / scale
	}
	room = l.Bound
	for i, c := range l.Coefficients {
		room -= c * service[i]
	}
	return room / scale
}

func (g *program) capacityRow(row []float64, capacity float64, service []float64) (room float64) {
	for j := range g.owner {
		row[j] = 1
	}
	for _, x := range service {
		capacity -= x
	}
	return capacity
}

func (g *program) row(r int) []float64 { return g.table[r*g.stride:][:len(g.vars)] }

// solve runs every stage. Each entry of stages ends a group of variables whose
// sum is maximised, and then held, before the next group's.
func (g *program) solve(stages []int) solveStatus {
	excesses := len(g.owner) + len(g.basis)
	if !g.minimiseSum(excesses, len(g.vars), 1) {
		return exhausted
	}
	for j := excesses; j < len(g.vars); j++ {
		if g.vars[j].x > 16*g.slop {
			return unmet
		}
		g.vars[j].hi = 0
	}
	from := 0
	for _, to := range stages {
		if !g.minimiseSum(from, to, -1) {
			return exhausted
		}
		from = to
	}
	if !g.minimiseCost() {
		return exhausted
	}
	return solved
}

// minimiseSum minimises sign times the sum of a range of variables. It then
// fixes each variable that would worsen the sum, so that later stages keep it.
// It reports false if the budget runs out.
func (g *program) minimiseSum(from, to int, sign float64) bool {
	if from == to {
		return true
	}
	clear(g.reduced)
	for j := from; j < to; j++ {
		g.reduced[j] = sign
	}
	for r, b := range g.basis {
		if b >= from && b < to {
			subtract(g.reduced, sign, g.row(r))
		}
	}
	for stalled := 0; ; {
		j := g.entering(stalled >= stallSteps)
		if j < 0 {
			break
		}
		if g.steps--; g.steps < 0 {
			return false
		}
		if stalled++; g.advance(j) > g.slop {
			stalled = 0
		}
	}
	for j, cost := range g.reduced {
		if v := &g.vars[j]; math.Abs(cost) > costTolerance {
			v.lo, v.hi = v.x, v.x
		}
	}
	return true
}

// improves reports whether v can move against the objective's slope.
func (v *variable) improves(slope float64) bool {
	return !v.basic && (slope < 0 && v.x < v.hi || slope > 0 && v.x > v.lo)
}

// entering returns the variable that improves the sum fastest, or the first
// that does at all, or −1.
func (g *program) entering(first bool) int {
	best, gain := -1, costTolerance
	for j, cost := range g.reduced {
		if math.Abs(cost) > gain && g.vars[j].improves(cost) {
			if best, gain = j, math.Abs(cost); first {
				break
			}
		}
	}
	return best
}

// reach returns how long v can move at a rate other than zero, and the bound
// that stops it.
func (v *variable) reach(rate float64) (length, bound float64) {
	bound = v.lo
	if rate > 0 {
		bound = v.hi
	}
	return clamp((bound-v.x)/rate, 0, math.Inf(1)), bound
}

// advance moves variable j downhill until it, or a basic variable whose place
// it then takes, meets a bound. It returns the length of the step.
func (g *program) advance(j int) float64 {
	direction := -math.Copysign(1, g.reduced[j])
	length, bound := g.vars[j].reach(direction)
	stopped, stoppedRow := j, -1
	for r, b := range g.basis {
		if rate := -direction * g.row(r)[j]; math.Abs(rate) > pivotTolerance {
			if l, at := g.vars[b].reach(rate); l < length || l == length && b < stopped {
				length, bound, stopped, stoppedRow = l, at, b, r
			}
		}
	}
	if math.IsInf(length, 1) { // the sum is bounded, so this slope is rounding error
		g.reduced[j] = 0
		return 0
	}
	g.vars[j].x += direction * length
	for r, b := range g.basis {
		g.vars[b].x -= direction * length * g.row(r)[j]
	}
	g.vars[stopped].x = bound
	if stoppedRow >= 0 {
		g.pivot(stoppedRow, j)
		subtract(g.reduced, g.reduced[j], g.row(stoppedRow))
	}
	return length
}

// pivot makes variable j the basic one of row r.
func (g *program) pivot(r, j int) {
	row := g.row(r)
	scale := 1 / row[j]
	for k := range row {
		row[k] *= scale
	}
	row[j] = 1
	for other := range g.basis {
		if target := g.row(other); other != r && target[j] != 0 {
			subtract(target, target[j], row)
		}
	}
	g.vars[g.basis[r]].basic, g.vars[j].basic, g.basis[r] = false, true, j
}

// subtract takes factor times row from dst.
func subtract(dst []float64, factor float64, row []float64) {
	dst = dst[:len(row)]
	for k, x := range row {
		dst[k] -= factor * x
	}
}
