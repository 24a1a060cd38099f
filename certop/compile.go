package certop

// span is one class's compiled range of service targets, all on the grid and
// with floor ≤ safe ≤ knee ≤ ceiling.
type span struct {
	// floor and ceiling are the hard bounds.
	floor, ceiling float64
	// Below safe the class lacks removal even when it sheds all it may.
	// Below knee it must shed more than it would by choice.
	safe, knee float64
	// shed is what it sheds by choice, and shedCap the most it may.
	shed, shedCap float64
}

// need returns the removal ℓ that the barrier and the drift rule ask for, or
// zero if an input is missing.
func (c *Class) need() float64 {
	if !usable(c.Backlog) || !usable(c.Envelope) {
		return 0
	}
	need := max(0, c.Backlog-c.QMax+c.Envelope, c.MinRemoval)
	if c.Backlog >= c.QHi {
		need = max(need, c.Envelope+c.Epsilon)
	}
	return need
}

// shedCap returns the most that c may shed, on the grid.
func (s *Solver) shedCap(p *Problem, c *Class) float64 {
	if p.Metered && c.Envelope < c.ShedCap {
		return s.shedGrid.down(max(0, c.Envelope))
	}
	return s.shedGrid.down(c.ShedCap)
}

// begin sizes the memory for p and sets the grids.
func (s *Solver) begin(p *Problem, r *Result) {
	r.reset(len(p.Classes))
	resize(&s.spans, len(p.Classes))
	s.slop = noise * p.Capacity
	s.serviceGrid = grid{p.ServiceStep, min(s.slop, p.ServiceStep/4)}
	s.shedGrid = grid{p.ShedStep, min(s.slop, p.ShedStep/4)}
	s.capacity = s.serviceGrid.down(p.Capacity)
}

// least returns the least target that the scheduler takes for c.
func (s *Solver) least(c *Class, ceiling float64) float64 {
	return min(s.serviceGrid.up(c.MinService), ceiling)
}

// compileBounds sets each span's floor and ceiling, and reports whether the
// floors fit. If not, they are cut to their caps and then to the capacity.
func (s *Solver) compileBounds(p *Problem) (fit bool) {
	fit = true
	var floors, leasts float64
	for i := range p.Classes {
		c, sp := &p.Classes[i], &s.spans[i]
		sp.ceiling = s.serviceGrid.down(c.Cap * p.Capacity)
		floor := s.serviceGrid.up(c.Floor * p.Capacity / p.Kappa)
		fit = fit && floor <= sp.ceiling+s.slop
		least := s.least(c, sp.ceiling)
		sp.floor = clamp(floor, least, sp.ceiling)
		sp.safe, sp.knee = sp.floor, sp.floor
		floors += sp.floor
		leasts += least
	}
	if floors <= s.capacity+s.slop {
		return fit
	}
	// A scheduler cannot go below its least targets, so those shrink last.
	for i := range p.Classes {
		sp := &s.spans[i]
		least := s.least(&p.Classes[i], sp.ceiling)
		if leasts >= s.capacity {
			sp.floor = least * s.capacity / max(leasts, smallest)
		} else {
			sp.floor = least + (sp.floor-least)*(s.capacity-leasts)/(floors-leasts)
		}
		sp.floor = s.serviceGrid.down(sp.floor)
		sp.safe, sp.knee = sp.floor, sp.floor
	}
	return false
}

// compile fills in the spans and r.Need, and says why the certified set is
// empty, leaving extra rows aside. It returns ReasonNone if it has a point.
func (s *Solver) compile(p *Problem, r *Result) Reason {
	floorsFit := s.compileBounds(p)
	reachable, total := true, 0.0
	for i := range p.Classes {
		c, sp := &p.Classes[i], &s.spans[i]
		need := c.need()
		r.Need[i] = need
		sp.shedCap, sp.shed = s.shedCap(p, c), 0
		if sp.shedCap > 0 {
			sp.shed = clamp(c.Shed, 0, c.ShedCap)
			if c.ShedPenalty > 0 {
				sp.shed -= c.ShedPenalty / (2 * c.ShedWeight)
			}
			sp.shed = s.shedGrid.down(clamp(sp.shed, 0, sp.shedCap))
		}
		safe := s.serviceGrid.up((need - sp.shedCap) / p.Kappa)
		reachable = reachable && safe <= sp.ceiling+s.slop
		sp.safe = clamp(safe, sp.floor, sp.ceiling)
		sp.knee = clamp(s.serviceGrid.up((need-sp.shed)/p.Kappa), sp.safe, sp.ceiling)
		total += sp.safe
	}
	switch {
	case !floorsFit:
		return ReasonFloors
	case !reachable || total > s.capacity+s.slop:
		return ReasonOverload
	}
	return ReasonNone
}
