package control

import (
	"math"
	"slices"
	"time"
)

// segment is what can be relied on for one queue from a moment until the next
// segment. Rates are bytes per second.
type segment struct {
	from time.Duration
	// service is the least rate owed, κ included, and ceiling the most allowed.
	service, ceiling float64
	// rate and burst bound the arrivals.
	rate, burst float64
	// gateRate and gateBurst bound what the shed meter admits; gateRate is
	// infinite while it may be open.
	gateRate, gateBurst float64
	// refill is the shed meter's refill by a write that was confirmed at from.
	refill float64
}

// timeline is a queue's recent past and known future. It is never empty, and
// its first and last segments extend for ever.
type timeline []segment

func newTimeline() timeline {
	return timeline{{from: math.MinInt64, ceiling: math.Inf(1), gateRate: math.Inf(1)}}
}

// index returns the segment in force at t.
func (l timeline) index(t time.Duration) int {
	i := len(l) - 1
	for i > 0 && l[i].from > t {
		i--
	}
	return i
}

// since returns the segments from t onwards, for the caller to change.
func (l *timeline) since(t time.Duration) []segment {
	i := l.index(t)
	if (*l)[i].from < t {
		next := (*l)[i]
		next.from, next.refill = t, 0
		i++
		*l = slices.Insert(*l, i, next)
	}
	return (*l)[i:]
}

// forget drops the segments that ended before t.
func (l *timeline) forget(t time.Duration) {
	if i := l.index(t); i > 0 {
		*l = slices.Delete(*l, 0, i)
	}
}

// span returns the part of segment i within [from, to], in seconds.
func (l timeline) span(i int, from, to time.Duration) float64 {
	if i > 0 {
		from = max(from, l[i].from)
	}
	if i+1 < len(l) {
		to = min(to, l[i+1].from)
	}
	return float64(max(0, to-from)) * 1e-9
}

// totals sums a timeline over an interval, in bytes, with its extremes.
type totals struct {
	service, allowed, arrivals float64
	// growth is the arrivals in excess of service, segment by segment.
	growth                        float64
	topService, topRate, topBurst float64
}

func (l timeline) totals(from, to time.Duration) (t totals) {
	for i := l.index(from); i < len(l) && l[i].from <= to; i++ {
		s, dt := &l[i], l.span(i, from, to)
		t.topService, t.topRate, t.topBurst = max(t.topService, s.service), max(t.topRate, s.rate), max(t.topBurst, s.burst)
		if dt > 0 {
			t.service += s.service * dt
			t.allowed += s.ceiling * dt
			t.arrivals += s.rate * dt
			t.growth += max(0, s.rate-s.service) * dt
		}
	}
	return t
}

// bound is an upper bound on a queue at one moment, the packet allowance aside.
// Each figure is the backlog plus what one meter would still let in at once,
// so a burst is counted once however many ticks the bound is carried.
type bound struct {
	at time.Duration
	// contract counts the envelope's bucket, and gate the shed meter's.
	contract, gate float64
}

// peaks are the highest values that a bound took on its way.
type peaks struct {
	// backlog bounds the true backlog, the allowance aside. fluid leaves out
	// the envelope's burst as well.
	backlog, fluid float64
}

// advance carries b forward to a later time, segment by segment so that unused
// service is never credited.
func (l timeline) advance(b *bound, to time.Duration) (top peaks) {
	from := b.at
	to = max(to, from)
	first := l.index(from)
	for i := first; i < len(l) && l[i].from <= to; i++ {
		s, dt := &l[i], l.span(i, from, to)
		if i > first {
			b.gate += s.refill
			b.contract += max(0, s.burst-l[i-1].burst)
		}
		b.contract = max(b.contract, s.burst)
		if math.IsInf(s.gateRate, 1) {
			b.gate = math.Inf(1)
		} else {
			b.gate = min(b.gate, b.contract+s.gateBurst)
		}
		top.include(b, s)

		b.contract = max(s.burst, b.contract+(s.rate-s.service)*dt)
		if !math.IsInf(s.gateRate, 1) {
			b.gate = max(s.gateBurst, b.gate+(s.gateRate-s.service)*dt)
			b.contract = min(b.contract, b.gate+s.burst)
		}
		top.include(b, s)
	}
	b.at = to
	return top
}

func (p *peaks) include(b *bound, s *segment) {
	// A refill may land before the confirmation at which it is counted.
	p.backlog = max(p.backlog, min(b.contract, b.gate+s.gateBurst))
	p.fluid = max(p.fluid, b.contract-s.burst)
}
