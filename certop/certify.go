package certop

// Solver certifies problems. The zero value is ready for use. It keeps its
// memory between calls, so it soon stops allocating, and it must not be used
// by two goroutines at once.
type Solver struct {
	capacity, slop        float64 // the capacity on the grid, and its rounding noise
	serviceGrid, shedGrid grid
	spans                 []span
	order                 []int
	sack                  knapsack
	shedders              []shedder

	// The rest serves extra rows.
	program                program
	stages                 []int
	rest, optimum, targets []float64
	saved                  []span
	branches               int // what the search of the grid has left
	budget                 int // unless zero, replaces the usual budget of steps
}

// Certify sets r to the action for p: the certified action nearest to the
// proposal, the emergency action if there is none, or the hold-safe action if
// an input is missing. The status is Certified only if Check has passed the
// action as it stands in r.
//
// The error is for a problem that is out of range, or whose extra rows no
// action within floors and caps can meet. Then r holds no action.
func (s *Solver) Certify(p *Problem, r *Result) error {
	if s.quick(p, r) {
		r.Status = Certified
		return nil
	}
	return s.certify(p, r)
}

// certify is Certify for any problem.
func (s *Solver) certify(p *Problem, r *Result) error {
	r.Status, r.Reason = MissingStateBound, ReasonNone
	if err := p.validate(); err != nil {
		return err
	}
	if _, missing := p.missing(); missing {
		if s.hold(p, r) == unmet && s.offGrid(p) == unmet {
			return errLimits
		}
		return nil
	}
	s.begin(p, r)
	reason := s.compile(p, r)
	s.project(p, r)
	result := s.enforce(p, aim{need: r.Need}, r.Service)
	for i := range s.spans {
		sp := &s.spans[i]
		r.Shed[i] = sp.shed
		if lack := r.Need[i] - p.Kappa*r.Service[i]; lack > sp.shed+s.slop {
			r.Shed[i] = min(s.shedGrid.up(lack), sp.shedCap)
		}
	}
	s.report(p, r)
	if reason == ReasonNone && Check(p, r.Service, r.Shed) == nil {
		clear(r.Slack)
		r.Status = Certified
		return nil
	}
	if result == unmet && s.offGrid(p) == unmet {
		return errLimits
	}
	r.Status, r.Reason = Infeasible, s.explain(p, r, reason, result)
	return nil
}

// explain says why an action is not certified, given what compile found.
func (s *Solver) explain(p *Problem, r *Result, compiled Reason, result solveStatus) Reason {
	switch {
	case compiled == ReasonNone && result == exhausted:
		return ReasonBudget
	case (p.ServiceStep != 0 || p.ShedStep != 0) && s.fitsOffGrid(p, r):
		return ReasonRounding
	case compiled != ReasonNone:
		return compiled
	case len(p.Limits) > 0:
		return ReasonLimits
	}
	return ReasonRounding
}

// fitsOffGrid reports whether the grid alone empties the certified set.
func (s *Solver) fitsOffGrid(p *Problem, r *Result) bool {
	s.dropGrid(p)
	if s.compile(p, r) != ReasonNone {
		return false
	}
	for i := range s.spans {
		s.spans[i].floor = s.spans[i].safe
	}
	return s.meetLimits(p) == solved
}

// offGrid says whether the extra rows can be met if the grid is left aside.
func (s *Solver) offGrid(p *Problem) solveStatus {
	s.dropGrid(p)
	s.compileBounds(p)
	return s.meetLimits(p)
}

func (s *Solver) dropGrid(p *Problem) {
	s.serviceGrid, s.shedGrid, s.capacity = grid{}, grid{}, p.Capacity
}

// report derives slack, shortfalls and exports from the action and r.Need.
func (s *Solver) report(p *Problem, r *Result) {
	for i := range p.Classes {
		c, served := &p.Classes[i], p.Kappa*r.Service[i]
		r.Slack[i] = s.beyondNoise(r.Need[i] - served - r.Shed[i])
		r.FloorShortfall[i] = s.beyondNoise(c.Floor*p.Capacity - served)
		r.Export[i] = r.Service[i]
		if c.Borrow {
			r.Export[i] = max(r.Service[i], c.Cap*p.Capacity)
		}
		if usable(c.Backlog) && usable(c.Envelope) {
			r.Export[i] = min(r.Export[i], c.Backlog+c.Envelope)
		}
	}
}

func (s *Solver) beyondNoise(x float64) float64 {
	if x > 4*s.slop {
		return x
	}
	return 0
}
