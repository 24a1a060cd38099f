package certop

import "sync"

// solvers lends working memory to the functions that take no Solver.
var solvers = sync.Pool{New: func() any { return new(Solver) }}

func withSolver(action func(*Solver, *Problem, *Result), p *Problem, r *Result) {
	s := solvers.Get().(*Solver)
	action(s, p, r)
	solvers.Put(s)
}

// HoldSafe sets r to the action for a port that cannot be certified. It
// ignores the proposal, needs no backlog or envelope, sheds nothing, lies on
// the grid, and honours floors, caps and capacity. It honours extra rows too,
// unless they are malformed or it finds no such action that meets them.
//
// It is the nearest such action to p.Hold. Without p.Hold it gives the floors,
// then Contract/κ in priority order, then equal shares of the rest. The status
// is MissingEnvelope if only envelopes are missing, else MissingStateBound.
func HoldSafe(p *Problem, r *Result) { withSolver((*Solver).holdSafe, p, r) }

// Direct sets r to the proposal, scaled down if it exceeds the capacity and
// put on the grid. It ignores backlog, floors, caps, MinService and extra
// rows. The status is the zero one, which certifies nothing.
func Direct(p *Problem, r *Result) { withSolver((*Solver).direct, p, r) }

// Clip is Direct with the proposal first clamped to floors, caps and
// MinService. Only the part above the floors is scaled, so they still hold.
func Clip(p *Problem, r *Result) { withSolver((*Solver).clip, p, r) }

func (s *Solver) holdSafe(p *Problem, r *Result) {
	if len(p.Limits) > 0 && p.validatePort() != nil {
		bare := *p
		bare.Limits = nil
		p = &bare
	}
	s.hold(p, r)
}

func (s *Solver) hold(p *Problem, r *Result) solveStatus {
	s.begin(p, r)
	s.compileBounds(p)
	rest := s.startAtFloors(r)
	s.sack.reset(0)
	resize(&s.targets, len(p.Classes))
	if len(p.Hold) == len(p.Classes) {
		for i, sp := range s.spans {
			s.targets[i] = clamp(p.Hold[i], 0, p.Capacity)
			s.sack.add(i, s.targets[i]-sp.floor, 1, sp.ceiling-sp.floor)
		}
		s.sack.offer(r.Service, rest, s.slop)
	} else {
		rest = s.grantContracts(p, r, rest)
		for i, sp := range s.spans {
			s.sack.add(i, rest, 1, max(0, sp.ceiling-r.Service[i]))
		}
		s.sack.offer(r.Service, rest, s.slop)
		copy(s.targets, r.Service)
	}
	result := s.enforce(p, aim{hold: s.targets}, r.Service)
	clear(r.Shed)
	s.describe(p, r)
	r.Status, _ = p.missing()
	return result
}

// grantContracts raises classes to their contracts, level by level and in
// proportion within a level, and returns what is left of rest.
func (s *Solver) grantContracts(p *Problem, r *Result, rest float64) float64 {
	raise := func(i int) float64 {
		sp := &s.spans[i]
		return clamp(p.Classes[i].Contract/p.Kappa, sp.floor, sp.ceiling) - sp.floor
	}
	for level := range s.rank(p).levels {
		wanted := 0.0
		for _, i := range level {
			wanted += raise(i)
		}
		share := clamp(rest/wanted, 0, 1)
		for _, i := range level {
			r.Service[i] += share * raise(i)
		}
		rest = max(0, rest-wanted)
	}
	return rest
}

func (s *Solver) direct(p *Problem, r *Result) {
	s.begin(p, r)
	for i := range s.spans {
		s.spans[i] = span{ceiling: s.capacity}
	}
	s.rescale(p, r)
}

func (s *Solver) clip(p *Problem, r *Result) {
	s.begin(p, r)
	s.compileBounds(p)
	s.rescale(p, r)
}

// rescale clamps the proposal to the spans and scales it into the capacity.
func (s *Solver) rescale(p *Problem, r *Result) {
	raise := func(i int) float64 {
		sp := &s.spans[i]
		return clamp(p.Classes[i].Service, sp.floor, sp.ceiling) - sp.floor
	}
	rest, wanted := s.startAtFloors(r), 0.0
	for i := range p.Classes {
		wanted += raise(i)
	}
	share := clamp(rest/wanted, 0, 1)
	for i := range p.Classes {
		c := &p.Classes[i]
		r.Service[i] += share * raise(i)
		r.Shed[i] = s.shedGrid.down(clamp(c.Shed, 0, s.shedCap(p, c)))
	}
	s.serviceGrid.round(r.Service)
	s.describe(p, r)
}

// describe completes r for an action that was not compiled from the needs.
func (s *Solver) describe(p *Problem, r *Result) {
	for i := range p.Classes {
		r.Need[i] = p.Classes[i].need()
	}
	s.report(p, r)
}
