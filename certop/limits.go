package certop

import (
	"errors"
	"math"
)

// errLimits is for a configuration that no tick can mend.
var errLimits = errors.New("no action within floors, caps and capacity meets the limits")

// brokenLimit returns the first extra row that service breaks, or nil.
func brokenLimit(limits []Limit, service []float64, slop float64) *Limit {
	for j := range limits {
		var sum float64
		for i, c := range limits[j].Coefficients {
			sum += c * service[i]
		}
		if excess := sum - limits[j].Bound; excess > 0 && excess > 16*slop*limits[j].scale() {
			return &limits[j]
		}
	}
	return nil
}

// scale returns the size of the largest coefficient.
func (l *Limit) scale() float64 {
	var scale int64
	for _, c := range l.Coefficients {
		scale = max(scale, ordinal(math.Abs(c)))
	}
	return number(scale)
}

// aim is what an action with extra rows is to be near: the proposal, with the
// removals in need, or else the hold-safe targets.
type aim struct{ need, hold []float64 }

// enforce takes service from the optimum without extra rows to the optimum
// with them, and puts it on the grid. Floors, caps and capacity hold whatever
// the outcome.
func (s *Solver) enforce(p *Problem, a aim, service []float64) solveStatus {
	if len(p.Limits) == 0 {
		s.serviceGrid.round(service)
		return solved
	}
	s.grantBudget(p)
	result := solved
	if brokenLimit(p.Limits, service, s.slop) != nil {
		result = s.optimise(p, a, service)
	}
	if result != solved || p.ServiceStep == 0 || !s.searchGrid(p, a, service) {
		s.serviceGrid.round(service)
	}
	return result
}

// meetLimits says whether any action within the spans meets the extra rows.
func (s *Solver) meetLimits(p *Problem) solveStatus {
	if len(p.Limits) == 0 {
		return solved
	}
	resize(&s.targets, len(s.spans))
	resize(&s.optimum, len(s.spans))
	clear(s.targets)
	clear(s.optimum)
	s.grantBudget(p)
	return s.optimise(p, aim{hold: s.targets}, s.optimum)
}

// grantBudget sets the steps allowed for one call, the search of the grid
// included. A solve usually takes fewer steps than there are classes and rows.
func (s *Solver) grantBudget(p *Problem) {
	s.program.steps = 2000 + 40*(len(p.Classes)+len(p.Limits))
	if s.budget > 0 {
		s.program.steps = s.budget
	}
}

// optimise moves service to the optimum within the spans and all rows. Each
// class becomes up to three variables, which convexity fills in order: from
// floor to safe, from safe to knee, and from knee to ceiling.
func (s *Solver) optimise(p *Problem, a aim, service []float64) solveStatus {
	s.sack.reset(0)
	s.stages = s.stages[:0]
	if a.hold != nil {
		for i, sp := range s.spans {
			if sp.ceiling > sp.floor {
				s.sack.add(i, a.hold[i]-sp.floor, 1, sp.ceiling-sp.floor)
			}
		}
	} else {
		s.addStages(p, a.need)
	}

	g := &s.program
	resize(&s.rest, len(service))
	for i, sp := range s.spans {
		service[i] = clamp(service[i], sp.floor, sp.ceiling)
		s.rest[i] = service[i] - sp.floor
	}
	g.load(&s.sack, s.rest, s.slop)
	g.setRows(p.Limits, s.capacity, service)
	result := g.solve(s.stages)
	for i, sp := range s.spans {
		service[i] = sp.floor
	}
	for j, i := range s.sack.owner {
		service[i] = min(service[i]+max(0, g.vars[j].x), s.spans[i].ceiling)
	}
	return result
}

// addStages adds every segment. Those whose sum is to be made as large as
// possible come first, and s.stages lists where each such group ends.
func (s *Solver) addStages(p *Problem, need []float64) {
	for level := range s.rank(p).levels {
		for _, i := range level {
			s.addPlain(p, i, s.spans[i].floor, s.spans[i].safe)
		}
		s.stages = append(s.stages, len(s.sack.owner))
	}
	for i := range p.Classes {
		if p.Classes[i].lastResort() {
			s.addShedding(p, i, need[i], 0)
		}
	}
	s.stages = append(s.stages, len(s.sack.owner))
	for i := range p.Classes {
		if c := &p.Classes[i]; !c.lastResort() {
			s.addShedding(p, i, need[i], c.ShedPenalty)
		}
		s.addPlain(p, i, s.spans[i].knee, s.spans[i].ceiling)
	}
}

// searchGrid looks near service for a point of the grid that meets every row,
// first among those that leave each class as safe as rounding down would. If
// it finds none, service is as it was.
func (s *Solver) searchGrid(p *Problem, a aim, service []float64) bool {
	s.optimum = append(s.optimum[:0], service...)
	s.saved = append(s.saved[:0], s.spans...)
	for i := range s.spans {
		sp := &s.spans[i]
		sp.floor = clamp(s.serviceGrid.down(service[i]), sp.floor, sp.safe)
	}
	for range 2 {
		s.branches = 32 + 2*len(service)
		found := s.branch(p, a, service)
		copy(s.spans, s.saved)
		if found {
			return true
		}
		copy(service, s.optimum)
	}
	return false
}

// branch is a depth-first search from the optimum in service. If no simple
// rounding meets the rows, it holds one class to either side of its value in
// turn and solves again.
func (s *Solver) branch(p *Problem, a aim, service []float64) bool {
	broken := s.roundWithin(p, service)
	if broken == nil {
		return true
	}
	class, harm := -1, 0.0
	for i, c := range broken.Coefficients {
		if x := service[i]; x-s.serviceGrid.down(x) > s.slop && math.Abs(c*(s.rest[i]-x)) > harm {
			class, harm = i, math.Abs(c*(s.rest[i]-x))
		}
	}
	if s.branches--; class < 0 || s.branches < 0 {
		return false
	}
	whole, x := s.spans[class], service[class]
	sides := [...]span{whole.cut(whole.floor, s.serviceGrid.down(x)), whole.cut(s.serviceGrid.up(x), whole.ceiling)}
	if broken.Coefficients[class] < 0 {
		sides[0], sides[1] = sides[1], sides[0]
	}
	for _, side := range sides {
		s.spans[class] = side
		if s.optimise(p, a, service) == solved && s.branch(p, a, service) {
			return true
		}
	}
	s.spans[class] = whole
	return false
}

// roundWithin rounds service if the nearest rounding, or rounding down, meets
// every row. If not, it returns a row that the values left in s.rest break.
func (s *Solver) roundWithin(p *Problem, service []float64) *Limit {
	s.rest = append(s.rest[:0], service...)
	s.serviceGrid.round(s.rest)
	if brokenLimit(p.Limits, s.rest, s.slop) != nil {
		for i, x := range service {
			s.rest[i] = s.serviceGrid.down(x)
		}
		if broken := brokenLimit(p.Limits, s.rest, s.slop); broken != nil {
			return broken
		}
	}
	copy(service, s.rest)
	return nil
}

// cut returns the part of the span from lo to hi.
func (sp span) cut(lo, hi float64) span {
	sp.floor, sp.safe, sp.knee, sp.ceiling = lo, clamp(sp.safe, lo, hi), clamp(sp.knee, lo, hi), hi
	return sp
}
