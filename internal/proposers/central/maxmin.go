package central

import (
	"container/heap"
	"slices"
)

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
	users, left := usersOf(len(capacities), claims), slices.Clone(capacities)
	// weights holds those of the claims still rising, and zero for the others.
	rates, weights, rising := make([]float64, len(claims)), make([]float64, len(claims)), 0
	for i, c := range claims {
		if len(c.resources) > 0 {
			weights[i] = c.weight
			rising++
		}
	}
	// Summing afresh, unlike subtracting, is exact when weights differ widely.
	fillsAt := func(r int) (level float64, used bool) {
		var sum float64
		for _, i := range users[r] {
			sum += weights[i]
		}
		return max(0, left[r]) / sum, sum > 0
	}
	filling := make(levels, 0, len(capacities))
	for r := range capacities {
		if at, used := fillsAt(r); used {
			filling = append(filling, level{at, r})
		}
	}
	for heap.Init(&filling); rising > 0; {
		first := &filling[0]
		at, used := fillsAt(first.resource)
		if used && at > first.at {
			first.at = at
			heap.Fix(&filling, 0)
			continue
		}
		for _, i := range users[first.resource] {
			if weights[i] == 0 {
				continue
			}
			rates[i], weights[i] = at*weights[i], 0
			rising--
			for _, r := range claims[i].resources {
				left[r] -= rates[i]
			}
		}
		heap.Pop(&filling)
	}
	return rates
}

// usersOf lists the claims on each of n resources, in one block of memory.
func usersOf(n int, claims []claim) [][]int32 {
	counts, total := make([]int, n), 0
	for _, c := range claims {
		total += len(c.resources)
		for _, r := range c.resources {
			counts[r]++
		}
	}
	users, block := make([][]int32, n), make([]int32, total)
	for r, count := range counts {
		users[r], block = block[:0:count], block[count:]
	}
	for i, c := range claims {
		for _, r := range c.resources {
			users[r] = append(users[r], int32(i))
		}
	}
	return users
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
