package certop

import "math"

// Tick is what one class was given during a tick between its newest sample and
// the tick being decided. While a write is unconfirmed, UpperBacklog needs the
// smaller of the old and new Service and, separately, of Shed; LowerBacklog
// needs the larger.
type Tick struct {
	Envelope, Service, Shed float64
}

// UpperBacklog bounds the backlog after the given ticks, oldest first, from a
// sample that may be too low by tolerance. It steps tick by tick, because
// service that an empty queue could not use is lost. NaN in gives NaN out.
func UpperBacklog(sample, tolerance, kappa float64, ticks []Tick) float64 {
	q := sample + tolerance
	for _, t := range ticks {
		q = max(0, q+t.Envelope-kappa*t.Service-t.Shed)
	}
	return q
}

// LowerBacklog is the matching lower bound: nothing arrives, and each tick
// removes all it can. For a class that borrows, Service must be its ceiling.
func LowerBacklog(sample, tolerance float64, ticks []Tick) float64 {
	q := sample - tolerance
	for _, t := range ticks {
		q -= t.Service + t.Shed
	}
	return max(0, q)
}

// AverageBacklogBound returns β/(2·ε_min), which bounds the long-run average of
// the port's total backlog while every tick is certified and valid. Envelope
// must be each class's largest arrival; Cap·C + ShedCap is its largest
// removal. The bound is infinite if some class has no drift margin or threshold.
func AverageBacklogBound(p *Problem) float64 {
	epsilon := math.Inf(1)
	var thresholds, k float64
	for i := range p.Classes {
		c := &p.Classes[i]
		if c.Epsilon <= 0 || math.IsInf(c.QHi, 1) {
			return math.Inf(1)
		}
		epsilon = min(epsilon, c.Epsilon)
		thresholds += c.QHi
		swing := c.Envelope + c.Cap*p.Capacity + c.ShedCap
		k += 2*c.QHi*c.Envelope + swing*swing
	}
	return thresholds + k/(2*epsilon)
}

// DelayBound returns the longest wait, in ticks, in a queue that stays within
// qMax and is owed floorRate (φC) bytes a tick, less allowance bytes, starting
// lag ticks late. Without a floor there is no bound, and ok is false.
func DelayBound(qMax, floorRate, allowance, lag float64) (ticks float64, ok bool) {
	if !(floorRate > 0) || math.IsInf(qMax, 1) {
		return math.Inf(1), false
	}
	return (qMax+allowance)/floorRate + lag, true
}
