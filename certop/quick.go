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
	s.sack.reset(n)
	var t quickTotals
	done := vectorised(n)
	if done > 0 && !compileVector(p, &s.sack, r, done, &t) || done < n && !compileScalar(p, &s.sack, r, done, &t) {
		return false
	}
	switch {
	case t.shedCaps > 0:
		if !s.quickShed(p, r, t.least) {
			return false
		}
	case t.least > c+noise*c:
		return false
	default:
		// This price would be right if no bound held, and is usually near.
		s.sack.solve(r.Service, c, noise*c, 0, clamp((t.want-c)/t.slope, 0, math.MaxFloat64))
	}
	quickExport(p, r)
	if len(p.Limits) > 0 && brokenLimit(p.Limits, r.Service, noise*c) != nil {
		return false
	}
	return Check(p, r.Service, r.Shed) == nil
}

// quickTotals sums the segments' want, slope and lo, and the classes' ShedCap.
type quickTotals struct{ want, slope, least, shedCaps float64 }

// compileScalar gives each class from the first given the segment that it has
// if it sheds nothing, and adds it to t. It sets the class's need in r, and
// clears its shedding, slack and shortfall. It reports false if an input is
// missing or out of range, and may for one at the edge of its range.
func compileScalar(p *Problem, k *knapsack, r *Result, first int, t *quickTotals) bool {
	capacity, perKappa := p.Capacity, 1/p.Kappa
	for i := first; i < len(p.Classes); i++ {
		c := &p.Classes[i]
		if !c.plain() {
			return false
		}
		need := ordinal(c.Envelope + c.Epsilon)
		if c.Backlog < c.QHi {
			need = 0
		}
		need = max(need, ordinal(c.Backlog-c.QMax+c.Envelope), ordinal(c.MinRemoval))
		hi := c.Cap * capacity
		lo := number(max(ordinal(number(max(need, ordinal(c.Floor*capacity)))*perKappa), min(ordinal(c.MinService), ordinal(hi))))
		want, slope := proposed(c.Service, capacity), 1/c.Weight
		k.want[i], k.slope[i], k.lo[i], k.hi[i] = want, slope, lo, hi
		r.Need[i], r.Shed[i], r.Slack[i], r.FloorShortfall[i] = number(need), 0, 0, 0
		*t = quickTotals{t.want + want, t.slope + slope, t.least + lo, t.shedCaps + c.ShedCap}
	}
	return true
}

// proposed is clamp(x, 0, most) without a branch.
func proposed(x, most float64) float64 {
	bits := math.Float64bits(x)
	if bits > math.Float64bits(math.Inf(1)) { // negative, or NaN
		bits = 0
	}
	return math.Float64frombits(min(bits, math.Float64bits(most)))
}

// shedder is a class that may shed: by choice up to shed, by need up to most.
// Width is its knee less safe, and priced is that too unless it sheds as a last resort.
type shedder struct {
	class                     int
	shed, most, width, priced float64
}

// quickShed sets the action where classes may shed, and reports false if even
// that cannot make room. Such a class's own segment starts at its knee, and a
// second one takes what it gets between safe and the knee.
func (s *Solver) quickShed(p *Problem, r *Result, least float64) bool {
	k, n := &s.sack, len(p.Classes)
	if least > 16*p.Capacity { // beyond that, the sums below lose digits
		return false
	}
	shedders := s.findShedders(p)
	k.extend(n + len(shedders))
	lowered, widths, priced := addShedders(p, k, r.Need, shedders)
	slop, knees := noise*p.Capacity, least-lowered
	if knees-widths > p.Capacity+slop {
		return false
	}
	minPrice := 0.0
	if knees-priced > p.Capacity+slop {
		// All the room goes to those that shed as a last resort.
		minPrice = math.Inf(-1)
		copy(k.hi[:n], k.lo)
		for j, d := range shedders {
			k.lo[n+j], k.hi[n+j] = 0, d.width-d.priced
		}
	}
	resize(&k.taken, len(k.want))
	k.solve(k.taken, p.Capacity+widths, slop, minPrice, 0)
	copy(r.Service, k.taken)
	for j, second := range k.taken[n:] {
		d := &shedders[j]
		service := number(max(0, ordinal(r.Service[d.class]+(second-d.width))))
		shed, lack := ordinal(d.shed), ordinal(r.Need[d.class]-p.Kappa*service)
		if lack <= ordinal(d.shed+slop) {
			lack = shed
		}
		r.Service[d.class], r.Shed[d.class] = service, number(min(lack, ordinal(d.most)))
	}
	return true
}

func (s *Solver) findShedders(p *Problem) []shedder {
	resize(&s.shedders, len(p.Classes))
	shedders, count := s.shedders, 0
	for i := range p.Classes {
		shedders[count].class = i
		count += int(uint64(-ordinal(p.Classes[i].ShedCap)) >> 63) // 1 if positive
	}
	return shedders[:count]
}

// addShedders lowers each one's own segment to its knee and fills in its second,
// held full if it sheds as a last resort. It returns three sums: of how far it
// lowered them, of the widths, and of the priced widths.
func addShedders(p *Problem, k *knapsack, needs []float64, shedders []shedder) (lowered, widths, priced float64) {
	n, kappa, perKappa := len(p.Classes), p.Kappa, 1/p.Kappa
	all := len(k.want)
	wants, slopes, los, his := k.want, k.slope[:all], k.lo[:all], k.hi[:all]
	for j := range shedders {
		d := &shedders[j]
		c, need, hi := &p.Classes[d.class], needs[d.class], ordinal(his[d.class])
		most, asked := c.ShedCap, proposed(c.Shed, c.ShedCap)
		if p.Metered {
			most = number(min(ordinal(most), ordinal(c.Envelope)))
		}
		shed := number(min(max(0, ordinal(asked-c.ShedPenalty/(2*c.ShedWeight+tiny))), ordinal(most)))
		safe := max(ordinal(c.Floor*p.Capacity*perKappa), min(ordinal(c.MinService), hi), ordinal((need-most)*perKappa))
		knee := number(max(safe, min(ordinal((need-shed)*perKappa), hi)))
		width := knee - number(safe)
		pricedWidth, penalty := ordinal(width), ordinal(c.ShedPenalty)
		if penalty > ordinal(largest) {
			pricedWidth = 0
		}
		if pricedWidth == 0 {
			penalty = 0
		}
		slope := 1 / (c.Weight + c.ShedWeight*kappa*kappa)
		pull := c.Weight*(wants[d.class]-number(safe)) + kappa*(c.ShedWeight*(need-kappa*number(safe)-asked)+number(penalty)/2)
		lowered += los[d.class] - knee
		widths += width
		priced += number(pricedWidth)
		los[d.class] = knee
		wants[n+j], slopes[n+j], los[n+j], his[n+j] = pull*slope, slope, width-number(pricedWidth), width
		d.shed, d.most, d.width, d.priced = shed, most, width, number(pricedWidth)
	}
	return lowered, widths, priced
}

// tiny keeps a zero penalty over a zero weight from being NaN.
const tiny = 1e-300

// quickExport sets the exports of a certified action.
func quickExport(p *Problem, r *Result) {
	classes := p.Classes
	service, export := r.Service[:len(classes)], r.Export[:len(classes)]
	for i := range classes {
		c, sent := &classes[i], service[i]
		if c.Borrow {
			sent = c.Cap * p.Capacity
		}
		export[i] = number(min(ordinal(sent), ordinal(c.Backlog+c.Envelope)))
	}
}
