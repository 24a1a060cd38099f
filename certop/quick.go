package certop

import "math"

// quick certifies the usual problem: every input in range, no grid, a certified
// set with a point, and no extra row in the way. It finds the same action as
// compile and project in fewer passes, with no branch that depends on the
// traffic. Where it reports false, they decide.
func (s *Solver) quick(p *Problem, r *Result) bool {
	n, c := len(p.Classes), p.Capacity
	if n == 0 || p.ServiceStep != 0 || p.ShedStep != 0 || !within(c, smallest, largest) || !within(p.Kappa, smallest, 1) {
		return false
	}
	if len(p.Hold)+len(p.Limits) > 0 && p.validatePort() != nil {
		return false
	}
	r.reset(n)
	resize(&s.sack.segments, n)
	totals, ok := quickCompile(p, s.sack.segments, r)
	switch {
	case !ok:
		return false
	case totals.sheds:
		if !s.quickShed(p, r) {
			return false
		}
	case totals.least > c+noise*c:
		return false
	default:
		clear(r.Shed)
		// This price would be right if no bound held, and is usually near.
		s.sack.solve(r.Service, c, noise*c, 0, clamp((totals.want-c)/totals.slope, 0, math.MaxFloat64))
	}
	quickExport(p, r)
	return brokenLimit(p.Limits, r.Service, noise*c) == nil && Check(p, r.Service, r.Shed) == nil
}

// quickTotals sums the segments, and says whether any class may shed.
type quickTotals struct {
	want, slope, least float64
	sheds              bool
}

// The bits of a number, unsigned, are at most those of a positive bound only
// if it lies between 0 and that bound. One comparison thus tests a range.
const (
	bitsSmallest = 0x39b4484bfeebc2a0
	bitsOne      = 0x3ff0000000000000
	bitsLargest  = 0x46293e5939a08cea
	bitsInfinity = 0x7ff0000000000000
)

// quickCompile sets r.Need, and gives each class the segment that it has if it
// sheds nothing. It reports false for an input that is missing or out of range.
func quickCompile(p *Problem, segments []segment, r *Result) (quickTotals, bool) {
	classes := p.Classes
	segments, needs := segments[:len(classes)], r.Need[:len(classes)]
	capacity, perKappa := p.Capacity, 1/p.Kappa
	var want, slope, least float64
	var sheds uint64
	for i := range classes {
		c, bits := &classes[i], math.Float64bits
		if bits(c.Backlog) > bitsLargest || bits(c.Envelope) > bitsLargest || bits(c.Epsilon) > bitsLargest ||
			bits(c.MinService) > bitsLargest || bits(c.ShedCap) > bitsLargest || bits(c.ShedWeight) > bitsLargest ||
			bits(c.Contract) > bitsLargest || bits(c.MinRemoval)&math.MaxInt64 > bitsLargest ||
			bits(c.Weight) > bitsLargest || bits(c.Weight) < bitsSmallest ||
			bits(c.Floor) > bitsOne || bits(c.Cap) > bitsOne ||
			bits(c.QMax) > bitsInfinity || bits(c.QHi) > bitsInfinity || bits(c.ShedPenalty) > bitsInfinity {
			return quickTotals{}, false
		}
		sheds |= bits(c.ShedCap)

		need := ordinal(c.Envelope + c.Epsilon)
		if ordinal(c.Backlog) < ordinal(c.QHi) {
			need = 0
		}
		need = max(need, ordinal(c.Backlog-c.QMax+c.Envelope), ordinal(c.MinRemoval))
		needs[i] = number(need)

		hi := c.Cap * capacity
		lo := max(ordinal(number(max(need, ordinal(c.Floor*capacity)))*perKappa), min(ordinal(c.MinService), ordinal(hi)))
		g := &segments[i]
		g.want, g.slope, g.lo, g.hi = proposed(c.Service, capacity), 1/c.Weight, number(lo), hi
		want += g.want
		slope += g.slope
		least += g.lo
	}
	return quickTotals{want, slope, least, sheds != 0}, true
}

// proposed is clamp(x, 0, most) without a branch.
func proposed(x, most float64) float64 {
	bits := math.Float64bits(x)
	if bits > bitsInfinity {
		bits = 0
	}
	return math.Float64frombits(min(bits, math.Float64bits(most)))
}

// shedder is a class that may shed: by choice up to shed, by need up to most.
type shedder struct {
	class      int
	shed, most float64
}

// quickShed sets the action where classes may shed, and reports false if even
// that cannot make room. The class's own segment then starts at its knee, and
// a second one, which takes zero at the knee, runs from there down to safe.
func (s *Solver) quickShed(p *Problem, r *Result) bool {
	n, capacity, kappa, perKappa := len(p.Classes), p.Capacity, p.Kappa, 1/p.Kappa
	resize(&s.shedders, n)
	count := 0
	for i := range p.Classes {
		s.shedders[count].class = i
		count += int(min(math.Float64bits(p.Classes[i].ShedCap), 1))
	}
	shedders := s.shedders[:count]
	s.sack.segments = append(s.sack.segments, make([]segment, count)...)
	own, second := s.sack.segments[:n], s.sack.segments[n:]
	var priced, lastResort float64 // the room that shedding of each kind can make
	for j := range shedders {
		d := &shedders[j]
		c, g, need := &p.Classes[d.class], &own[d.class], r.Need[d.class]
		d.most = c.ShedCap
		if p.Metered {
			d.most = number(min(ordinal(d.most), ordinal(c.Envelope)))
		}
		asked := proposed(c.Shed, c.ShedCap)
		d.shed = proposed(asked-c.ShedPenalty/(2*c.ShedWeight+math.SmallestNonzeroFloat64), d.most)
		floor := max(ordinal(c.Floor*capacity*perKappa), min(ordinal(c.MinService), ordinal(g.hi)))
		safe := number(max(floor, ordinal((need-d.most)*perKappa)))
		g.lo = number(max(ordinal(safe), min(ordinal((need-d.shed)*perKappa), ordinal(g.hi))))

		width, penalty := ordinal(g.lo-safe), ordinal(c.ShedPenalty)
		pricedWidth := width
		if penalty > bitsLargest {
			pricedWidth, penalty = 0, 0
		}
		priced += number(pricedWidth)
		lastResort += number(width - pricedWidth)
		slope := 1 / (c.Weight + c.ShedWeight*kappa*kappa)
		pull := c.Weight*(g.want-safe) + kappa*(c.ShedWeight*(need-kappa*safe-asked)+number(penalty)/2)
		second[j] = segment{pull * slope, slope, 0, number(width)}
	}
	var knees float64
	for i := range own {
		knees += own[i].lo
	}
	slop, room := noise*capacity, capacity-(knees-priced-lastResort)
	if room < -slop || knees > 16*capacity { // beyond that, the sums lose digits
		return false
	}
	resize(&s.sack.taken, n+count)
	taken := s.sack.taken
	if room+slop >= lastResort {
		s.shedPriced(p, capacity+priced+lastResort, slop)
	} else {
		s.shedLastResort(p, max(room, 0), slop)
	}
	copy(r.Service, taken)
	clear(r.Shed)
	for j, d := range shedders {
		service := number(max(0, ordinal(taken[d.class]+(taken[n+j]-second[j].hi))))
		shed, lack := ordinal(d.shed), ordinal(r.Need[d.class]-kappa*service)
		if lack > ordinal(d.shed+slop) {
			shed = lack
		}
		r.Service[d.class], r.Shed[d.class] = service, number(min(shed, ordinal(d.most)))
	}
	return true
}

// shedPriced shares the budget when no class has to shed as its last resort.
func (s *Solver) shedPriced(p *Problem, budget, slop float64) {
	second := s.sack.segments[len(p.Classes):]
	for j := range second {
		g := &second[j]
		lo := ordinal(g.hi)
		if ordinal(p.Classes[s.shedders[j].class].ShedPenalty) <= bitsLargest {
			lo = 0
		}
		g.lo = number(lo)
	}
	s.sack.solve(s.sack.taken, budget, slop, 0, 0)
}

// shedLastResort gives all the room to the classes that shed as a last resort.
func (s *Solver) shedLastResort(p *Problem, room, slop float64) {
	all, n := s.sack.segments, len(p.Classes)
	for i := range n {
		s.sack.taken[i] = all[i].lo
	}
	second := all[n:]
	for j := range second {
		d, g := &s.shedders[j], &second[j]
		hi := ordinal(g.hi)
		if ordinal(p.Classes[d.class].ShedPenalty) <= bitsLargest {
			hi = 0
		}
		s.sack.taken[d.class] -= g.hi - number(hi)
		g.hi = number(hi)
	}
	s.sack.segments = second
	s.sack.solve(s.sack.taken[n:], room, slop, math.Inf(-1), 0)
	s.sack.segments = all
}

// quickExport completes r for a certified action.
func quickExport(p *Problem, r *Result) {
	classes := p.Classes
	n := len(classes)
	service, export, slack, shortfall := r.Service[:n], r.Export[:n], r.Slack[:n], r.FloorShortfall[:n]
	for i := range classes {
		c := &classes[i]
		sent := service[i]
		if c.Borrow {
			sent = c.Cap * p.Capacity
		}
		export[i] = number(min(ordinal(sent), ordinal(c.Backlog+c.Envelope)))
		slack[i], shortfall[i] = 0, 0
	}
}
