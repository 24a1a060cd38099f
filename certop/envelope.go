package certop

import (
	"math"
	"slices"
)

// TokenBucket returns the envelope min(burst + rate·ticks, peak·ticks) of
// contracted traffic over a number of ticks. Rate and peak are bytes per tick;
// peak may be infinite.
func TokenBucket(rate, burst, peak, ticks float64) float64 {
	if math.IsInf(peak, 1) {
		return burst + rate*ticks
	}
	return min(burst+rate*ticks, peak*ticks)
}

// Hybrid returns a measured quantile plus a margin, kept between a contracted
// least envelope and a configured most, which prevails.
func Hybrid(quantile, margin, least, most float64) float64 {
	return min(most, max(least, quantile+margin))
}

// quantileWarmup is how many observations a Quantile needs to give a value.
const quantileWarmup = 4

// Quantile tracks a quantile of the most recent observations. It is not safe
// for concurrent use.
type Quantile struct {
	p      float64
	recent []float64 // a ring whose oldest entry, once full, is at next
	next   int
	sorted []float64
}

// NewQuantile tracks the p-quantile, with p cut to [0, 1], of the last window
// observations (at least one).
func NewQuantile(p float64, window int) *Quantile {
	window = max(window, 1)
	return &Quantile{p: clamp(p, 0, 1), recent: make([]float64, window), sorted: make([]float64, 0, window)}
}

// Observe adds x, unless it is NaN or infinite. It costs two binary searches
// and two copies within the window, and never allocates.
func (q *Quantile) Observe(x float64) {
	if math.IsNaN(x) || math.IsInf(x, 0) {
		return
	}
	if len(q.sorted) == len(q.recent) {
		i, _ := slices.BinarySearch(q.sorted, q.recent[q.next])
		q.sorted = slices.Delete(q.sorted, i, i+1)
	}
	i, _ := slices.BinarySearch(q.sorted, x)
	q.sorted = slices.Insert(q.sorted, i, x)
	q.recent[q.next] = x
	q.next = (q.next + 1) % len(q.recent)
}

// Value returns the least observation that is at least as large as a share p
// of the window. It reports false until there are four, or the window is full.
func (q *Quantile) Value() (float64, bool) {
	if len(q.sorted) < min(quantileWarmup, len(q.recent)) {
		return 0, false
	}
	return nearestRank(q.sorted, q.p), true
}

func nearestRank(sorted []float64, p float64) float64 {
	n := float64(len(sorted))
	// The small offset stops 0.07 × 100 from counting as more than 7.
	return sorted[int(clamp(math.Ceil(p*n-1e-9), 1, n))-1]
}

// Kappa estimates the tracking factor from each class's ratios of bytes served
// to target on backlogged ticks: the lowest of their quantiles, less margin,
// at most 1 and at least floor. NaN ratios are skipped.
//
// When floored is true the data do not support the result, which overrates the
// platform: the estimate was below floor, or there were no ratios.
func Kappa(ratiosByClass [][]float64, quantile, margin, floor float64) (kappa float64, floored bool) {
	lowest, measured := math.Inf(1), false
	for _, ratios := range ratiosByClass {
		sorted := slices.DeleteFunc(slices.Clone(ratios), math.IsNaN)
		if len(sorted) > 0 {
			slices.Sort(sorted)
			lowest, measured = min(lowest, nearestRank(sorted, quantile)), true
		}
	}
	if !measured || lowest-margin < floor {
		return floor, true
	}
	return min(1, lowest-margin), false
}
