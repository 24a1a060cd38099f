package certop

import (
	"cmp"
	"slices"
)

// The objective is lexicographic: least slack for each priority level, then
// least last-resort shedding, then least distance. Without extra rows capacity
// is the only thing shared, so it goes to those aims in turn. The first aim
// that it cannot meet in full becomes one knapsack, which distance decides.

// lastResort reports whether c sheds only when nothing else will do.
func (c *Class) lastResort() bool { return c.ShedPenalty > largest }

// addPlain adds the targets from lo to hi of class i, over which its shedding
// is constant.
func (s *Solver) addPlain(p *Problem, i int, lo, hi float64) {
	if hi > lo {
		c := &p.Classes[i]
		s.sack.add(i, clamp(c.Service, 0, p.Capacity)-lo, 1/c.Weight, hi-lo)
	}
}

// addShedding adds the targets of class i between safe and knee, where
// δ = ℓ − κμ, at the given penalty for each byte shed.
func (s *Solver) addShedding(p *Problem, i int, need, penalty float64) {
	c, sp := &p.Classes[i], &s.spans[i]
	if sp.knee > sp.safe {
		k, shed := p.Kappa, need-p.Kappa*sp.safe
		slope := 1 / (c.Weight + c.ShedWeight*k*k)
		pull := c.Weight*(clamp(c.Service, 0, p.Capacity)-sp.safe) +
			k*(c.ShedWeight*(shed-clamp(c.Shed, 0, c.ShedCap))+penalty/2)
		s.sack.add(i, pull*slope, slope, sp.knee-sp.safe)
	}
}

// project sets r.Service to the optimum, leaving extra rows aside.
func (s *Solver) project(p *Problem, r *Result) {
	var safe, held float64
	for i := range p.Classes {
		sp := &s.spans[i]
		safe += sp.safe
		if p.Classes[i].lastResort() {
			held += sp.knee
		} else {
			held += sp.safe
		}
	}
	s.sack.reset(0)
	switch {
	case safe > s.capacity+s.slop:
		s.ration(p, r)
	case held > s.capacity+s.slop:
		// Every byte of capacity saves the same shedding, so the penalty drops out.
		for i := range p.Classes {
			r.Service[i] = s.spans[i].safe
			if p.Classes[i].lastResort() {
				s.addShedding(p, i, r.Need[i], 0)
			}
		}
		s.sack.fill(r.Service, s.capacity-safe, s.slop)
	default:
		for i := range p.Classes {
			c, sp := &p.Classes[i], &s.spans[i]
			r.Service[i] = sp.knee
			if !c.lastResort() {
				r.Service[i] = sp.safe
				s.addShedding(p, i, r.Need[i], c.ShedPenalty)
			}
			s.addPlain(p, i, sp.knee, sp.ceiling)
		}
		s.sack.offer(r.Service, s.capacity-held, s.slop)
	}
}

// ration is the emergency action: after the floors, each priority level in
// turn is made safe, and the level at which capacity runs out shares the rest.
func (s *Solver) ration(p *Problem, r *Result) {
	rest := s.startAtFloors(r)
	for level := range s.rank(p).levels {
		wanted := 0.0
		for _, i := range level {
			wanted += s.spans[i].safe - s.spans[i].floor
		}
		if wanted > rest+s.slop {
			for _, i := range level {
				s.addPlain(p, i, s.spans[i].floor, s.spans[i].safe)
			}
			s.sack.fill(r.Service, rest, s.slop)
			return
		}
		for _, i := range level {
			r.Service[i] = s.spans[i].safe
		}
		rest -= wanted
	}
}

// startAtFloors gives each class its floor and returns the capacity left.
func (s *Solver) startAtFloors(r *Result) float64 {
	rest := s.capacity
	for i := range s.spans {
		r.Service[i] = s.spans[i].floor
		rest -= s.spans[i].floor
	}
	return max(rest, 0)
}

// ranking lists class indexes by falling priority.
type ranking struct {
	classes []Class
	order   []int
}

func (s *Solver) rank(p *Problem) ranking {
	resize(&s.order, len(p.Classes))
	for i := range s.order {
		s.order[i] = i
	}
	slices.SortFunc(s.order, func(a, b int) int {
		return cmp.Compare(p.Classes[b].Priority, p.Classes[a].Priority)
	})
	return ranking{p.Classes, s.order}
}

// levels iterates over the classes of each priority, highest first.
func (k ranking) levels(yield func([]int) bool) {
	for rest := k.order; len(rest) > 0; {
		n := 1
		for n < len(rest) && k.classes[rest[n]].Priority == k.classes[rest[0]].Priority {
			n++
		}
		if !yield(rest[:n]) {
			return
		}
		rest = rest[n:]
	}
}
