package central

import "container/heap"

// claim is traffic that needs the same rate of each of some resources.
type claim struct {
	weight    float64
	resources []int
}

// maxMin returns the weighted max-min fair rate of each claim: none can have
// more without taking from one that has no more for its weight. Weights must be
// positive. A claim on no resource gets zero.
//
// All rates rise together, and stop as a resource of theirs fills. The level at
// which a resource fills only goes up as others stop, so a stale entry in the
// heap is merely put back.
func maxMin(capacities []float64, claims []claim) []float64 {
	type resource struct {
		left   float64
		claims []int
	}
	resources := make([]resource, len(capacities))
	for i, c := range claims {
		for _, r := range c.resources {
			resources[r].claims = append(resources[r].claims, i)
		}
	}
	var filling levels
	for r := range resources {
		resources[r].left = capacities[r]
		if len(resources[r].claims) > 0 {
			filling = append(filling, level{resource: r})
		}
	}
	rates, stopped := make([]float64, len(claims)), make([]bool, len(claims))
	for len(filling) > 0 {
		first := &filling[0]
		r := &resources[first.resource]
		// Summing afresh, unlike subtracting, is exact when weights differ widely.
		var rising float64
		for _, i := range r.claims {
			if !stopped[i] {
				rising += claims[i].weight
			}
		}
		full := max(0, r.left) / rising
		if rising > 0 && full > first.at {
			first.at = full
			heap.Fix(&filling, 0)
			continue
		}
		for _, i := range r.claims {
			if stopped[i] {
				continue
			}
			rates[i], stopped[i] = full*claims[i].weight, true
			for _, other := range claims[i].resources {
				resources[other].left -= rates[i]
			}
		}
		heap.Pop(&filling)
	}
	return rates
}

// level is a lower bound on the rate for each unit of weight at which a resource fills.
type level struct {
	at       float64
	resource int
}

// levels is a heap, lowest first.
type levels []level

func (l levels) Len() int           { return len(l) }
func (l levels) Less(i, j int) bool { return l[i].at < l[j].at }
func (l levels) Swap(i, j int)      { l[i], l[j] = l[j], l[i] }
func (l *levels) Push(x any)        { *l = append(*l, x.(level)) }

// Pop returns nothing, since maxMin has read the entry already.
func (l *levels) Pop() any {
	*l = (*l)[:len(*l)-1]
	return nil
}
