package certop

import "math"

// segment takes clamp(want − price·slope, lo, hi) of a budget, with 0 ≤ lo ≤ hi.
type segment struct{ want, slope, lo, hi float64 }

// knapsack shares a budget among segments. Their total is piecewise linear in
// the price, and falls as it rises.
type knapsack struct {
	segments []segment
	owner    []int // the class of each segment
	taken    []float64
	open     []kinks // scratch for the breakpoint search
}

// newtonSteps is how long Newton's method gets before the breakpoint search,
// which is slower but always ends, takes over.
const newtonSteps = 12

func (k *knapsack) reset() { k.segments, k.owner = k.segments[:0], k.owner[:0] }

// add appends a segment that starts at zero.
func (k *knapsack) add(owner int, want, slope, width float64) {
	k.segments = append(k.segments, segment{want, slope, 0, width})
	k.owner = append(k.owner, owner)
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
	resize(&k.taken, len(k.segments))
	k.solve(k.taken, budget, slop, minPrice, 0)
	for j, owner := range k.owner {
		service[owner] += k.taken[j]
	}
}

// demand sets what each segment takes at a price, and returns the total and
// how fast it falls there. Which bound holds a segment is unpredictable, so
// the loop compares ordinals, which needs no branch.
func demand(segments []segment, taken []float64, price float64) (total, slope float64) {
	taken = taken[:len(segments)]
	for j := range segments {
		g := &segments[j]
		x, rate := ordinal(g.want-price*g.slope), ordinal(g.slope)
		t := min(max(x, ordinal(g.lo)), ordinal(g.hi))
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
		total, slope := demand(k.segments, taken, price)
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
	*segment
}

// narrow shrinks a bracket of prices until no breakpoint lies inside it. Each
// round tries one breakpoint, picked pseudo-randomly, and drops the segments
// that have become linear, so the expected time is linear.
func (k *knapsack) narrow(budget, lo, hi float64) (float64, float64) {
	resize(&k.open, len(k.segments))
	open := k.open
	for j := range open {
		g := &k.segments[j]
		open[j] = kinks{(g.want - g.hi) / g.slope, (g.want - g.lo) / g.slope, g}
	}
	var want, slope float64 // the dropped segments take want − p·slope together
	for seed := uint64(1); ; {
		kept := open[:0]
		for _, g := range open {
			switch {
			case g.least <= lo:
				want += g.lo
			case g.full >= hi:
				want += g.hi
			case g.full <= lo && g.least >= hi:
				want += g.want
				slope += g.slope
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
			total += g.take(price)
		}
		if total > budget {
			lo = price
		} else {
			hi = price
		}
	}
}

func (g *segment) take(price float64) float64 {
	return number(min(max(ordinal(g.want-price*g.slope), ordinal(g.lo)), ordinal(g.hi)))
}

// interpolate shares the budget between two prices with no breakpoint between
// them. Mixing the two allocations meets the budget exactly, even where a
// segment is so steep that no floating-point price does.
func (k *knapsack) interpolate(taken []float64, budget, lo, hi float64) {
	most, _ := demand(k.segments, taken, lo)
	least, _ := demand(k.segments, taken, hi)
	if least > budget { // rounding misplaced the bracket
		lo, most = hi, least
		least, _ = demand(k.segments, taken, math.Inf(1))
	}
	mix := clamp((budget-least)/(most-least), 0, 1)
	for j := range k.segments {
		taken[j] += mix * (k.segments[j].take(lo) - taken[j])
	}
}
