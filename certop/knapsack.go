package certop

import "math"

// knapsack shares a budget among segments. At a price, segment j takes
//
//	clamp(want[j] − price·slope[j], lo[j], hi[j])
//
// with 0 ≤ lo ≤ hi, so the total is piecewise linear and falls as the price rises.
type knapsack struct {
	want, slope, lo, hi []float64
	owner               []int // the class of each segment that add made
	taken               []float64
	open                []kinks // scratch for the breakpoint search
}

// newtonSteps is how long Newton's method gets before the breakpoint search,
// which is slower but always ends, takes over.
const newtonSteps = 24

// reset makes n segments, with stale values, and room for as many again.
func (k *knapsack) reset(n int) {
	if min(cap(k.want), cap(k.slope), cap(k.lo), cap(k.hi)) < 2*n {
		for _, column := range []*[]float64{&k.want, &k.slope, &k.lo, &k.hi} {
			*column = make([]float64, 2*n)
		}
	}
	k.extend(n)
	k.owner = k.owner[:0]
}

// extend sets the number of segments, within the room that reset left.
func (k *knapsack) extend(n int) {
	k.want, k.slope, k.lo, k.hi = k.want[:n], k.slope[:n], k.lo[:n], k.hi[:n]
}

// add appends a segment that starts at zero.
func (k *knapsack) add(owner int, want, slope, width float64) {
	k.owner, k.want, k.slope = append(k.owner, owner), append(k.want, want), append(k.slope, slope)
	k.lo, k.hi = append(k.lo, 0), append(k.hi, width)
}

// offer adds to each owner's service what its segments take of at most budget.
func (k *knapsack) offer(service []float64, budget, slop float64) {
	k.share(service, budget, slop, 0)
}

// fill is offer for a budget that must be used up, at a negative price if need be.
func (k *knapsack) fill(service []float64, budget, slop float64) {
	k.share(service, budget, slop, math.Inf(-1))
}

func (k *knapsack) share(service []float64, budget, slop, minPrice float64) {
	if budget <= 0 {
		return
	}
	resize(&k.taken, len(k.want))
	k.solve(k.taken, budget, slop, minPrice, 0)
	for j, owner := range k.owner {
		service[owner] += k.taken[j]
	}
}

// demand sets what each segment takes at a price, and returns the total and
// how fast it falls there.
func (k *knapsack) demand(taken []float64, price float64) (total, slope float64) {
	taken = taken[:len(k.want)]
	done := vectorised(len(taken))
	if done > 0 {
		total, slope = demandVector(k, &taken[0], done, price)
	}
	for j := done; j < len(taken); j++ {
		x, rate := ordinal(k.want[j]-price*k.slope[j]), ordinal(k.slope[j])
		t := min(max(x, ordinal(k.lo[j])), ordinal(k.hi[j]))
		if t != x {
			rate = 0
		}
		taken[j] = number(t)
		total += number(t)
		slope += number(rate)
	}
	return total, slope
}

// solve sets taken at the least price, from minPrice up, at which the total is
// within budget. The search starts at the given price.
func (k *knapsack) solve(taken []float64, budget, slop, minPrice, price float64) {
	lo, hi := math.Inf(-1), math.Inf(1)
	var over, under float64 // the excess at lo and at hi
	for range newtonSteps {
		total, slope := k.demand(taken, price)
		excess := total - budget
		switch {
		case excess > slop:
			lo, over = price, excess
		case excess < -slop && price > minPrice:
			hi, under = price, excess
		default:
			return
		}
		if price += excess / slope; price < minPrice {
			price = minPrice
		}
		if !(price > lo && price < hi) {
			if price = lo + (hi-lo)*(over/(over-under)); !(price > lo && price < hi) {
				break
			}
		}
	}
	lo, hi = k.narrow(budget, max(lo, minPrice), hi)
	k.interpolate(taken, budget, lo, hi)
}

// kinks holds the prices up to which a segment is full, and from which it is
// at its least.
type kinks struct {
	full, least float64
	segment     int
}

// narrow shrinks a bracket of prices until no breakpoint lies inside it. Each
// round tries one breakpoint, picked pseudo-randomly, and drops the segments
// that have become linear, so the expected time is linear.
func (k *knapsack) narrow(budget, lo, hi float64) (float64, float64) {
	resize(&k.open, len(k.want))
	open := k.open
	for j := range open {
		open[j] = kinks{(k.want[j] - k.hi[j]) / k.slope[j], (k.want[j] - k.lo[j]) / k.slope[j], j}
	}
	var want, slope float64 // the dropped segments take want − p·slope together
	for seed := uint64(1); ; {
		kept := open[:0]
		for _, g := range open {
			switch {
			case g.least <= lo:
				want += k.lo[g.segment]
			case g.full >= hi:
				want += k.hi[g.segment]
			case g.full <= lo && g.least >= hi:
				want += k.want[g.segment]
				slope += k.slope[g.segment]
			default:
				kept = append(kept, g)
			}
		}
		if open = kept; len(open) == 0 {
			return lo, hi
		}
		seed = seed*6364136223846793005 + 1442695040888963407
		pick := open[(seed>>33)%uint64(len(open))]
		price := pick.full
		if price <= lo || pick.least < hi && seed>>32&1 == 0 {
			price = pick.least
		}
		total := want - price*slope
		for _, g := range open {
			total += k.take(g.segment, price)
		}
		if total > budget {
			lo = price
		} else {
			hi = price
		}
	}
}

func (k *knapsack) take(j int, price float64) float64 {
	return number(min(max(ordinal(k.want[j]-price*k.slope[j]), ordinal(k.lo[j])), ordinal(k.hi[j])))
}

// interpolate shares the budget between two prices with no breakpoint between
// them. Mixing the two allocations meets the budget exactly, even where a
// segment is so steep that no floating-point price does.
func (k *knapsack) interpolate(taken []float64, budget, lo, hi float64) {
	most, _ := k.demand(taken, lo)
	least, _ := k.demand(taken, hi)
	if least > budget { // rounding misplaced the bracket
		lo, most = hi, least
		least, _ = k.demand(taken, math.Inf(1))
	}
	mix := clamp((budget-least)/(most-least), 0, 1)
	for j := range k.want {
		taken[j] += mix * (k.take(j, lo) - taken[j])
	}
}
