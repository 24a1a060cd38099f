package certop

import "math"

// knapsack shares a budget among segments. At price p, segment j takes
//
//	clamp(want[j] − p·slope[j], 0, width[j])
//
// so the total is piecewise linear and falls as the price rises.
type knapsack struct {
	owner              []int
	want, slope, width []float64
	open               []int // scratch for the breakpoint search
}

// newtonSteps is how long Newton's method gets before the breakpoint search,
// which is slower but always ends, takes over.
const newtonSteps = 12

func (k *knapsack) reset() {
	k.owner, k.want, k.slope, k.width = k.owner[:0], k.want[:0], k.slope[:0], k.width[:0]
}

func (k *knapsack) add(owner int, want, slope, width float64) {
	k.owner = append(k.owner, owner)
	k.want = append(k.want, want)
	k.slope = append(k.slope, slope)
	k.width = append(k.width, width)
}

func (k *knapsack) take(j int, price float64) float64 {
	return clamp(k.want[j]-price*k.slope[j], 0, k.width[j])
}

// demand returns the total taken at a price, and how fast it falls there.
func (k *knapsack) demand(price float64) (total, slope float64) {
	for j, want := range k.want {
		switch x := want - price*k.slope[j]; {
		case x > k.width[j]:
			total += k.width[j]
		case x > 0:
			total += x
			slope += k.slope[j]
		}
	}
	return total, slope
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
	lo, hi, price := minPrice, math.Inf(1), 0.0
	for range newtonSteps {
		total, slope := k.demand(price)
		excess := total - budget
		if math.Abs(excess) <= slop || excess < 0 && price == minPrice {
			for j, owner := range k.owner {
				service[owner] += k.take(j, price)
			}
			return
		}
		if excess > 0 {
			lo = price
		} else {
			hi = price
		}
		if price += excess / slope; !(price > lo && price < hi) {
			break
		}
	}
	lo, hi = k.narrow(budget, lo, hi)
	k.interpolate(service, budget, lo, hi)
}

// narrow shrinks a bracket of prices until no breakpoint lies inside it. Each
// round tries one breakpoint, picked pseudo-randomly, and drops the segments
// that have become linear, so the expected time is linear.
func (k *knapsack) narrow(budget, lo, hi float64) (float64, float64) {
	resize(&k.open, len(k.want))
	open := k.open
	for j := range open {
		open[j] = j
	}
	var want, slope float64 // the dropped segments take want − p·slope together
	for seed := uint64(1); ; {
		kept := open[:0]
		for _, j := range open {
			switch full, empty := k.breakpoints(j); {
			case empty <= lo:
			case full >= hi:
				want += k.width[j]
			case full <= lo && empty >= hi:
				want += k.want[j]
				slope += k.slope[j]
			default:
				kept = append(kept, j)
			}
		}
		if open = kept; len(open) == 0 {
			return lo, hi
		}
		seed = seed*6364136223846793005 + 1442695040888963407
		price, empty := k.breakpoints(open[(seed>>33)%uint64(len(open))])
		if price <= lo || empty < hi && seed>>32&1 == 0 {
			price = empty
		}
		total := want - price*slope
		for _, j := range open {
			total += k.take(j, price)
		}
		if total > budget {
			lo = price
		} else {
			hi = price
		}
	}
}

// breakpoints returns the prices up to which segment j is full, and from
// which it is empty.
func (k *knapsack) breakpoints(j int) (full, empty float64) {
	return (k.want[j] - k.width[j]) / k.slope[j], k.want[j] / k.slope[j]
}

// interpolate shares the budget between two prices with no breakpoint between
// them. Mixing the two allocations meets the budget exactly, even where a
// segment is so steep that no floating-point price does.
func (k *knapsack) interpolate(service []float64, budget, lo, hi float64) {
	most, _ := k.demand(lo)
	least, _ := k.demand(hi)
	if least > budget { // rounding misplaced the bracket
		lo, hi, most, least = hi, math.Inf(1), least, 0
	}
	mix := clamp((budget-least)/(most-least), 0, 1)
	for j, owner := range k.owner {
		x := k.take(j, hi)
		service[owner] += x + mix*(k.take(j, lo)-x)
	}
}
