package plan

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
)

// Envelope bounds a queue's arrivals: at most Burst + Rate·t in any time t.
type Envelope struct {
	Rate, Burst float64
	// Watched is the part of Rate that no meter enforces. It is an assumption,
	// which telemetry must confirm.
	Watched float64
}

// Declared is the widest envelope that the topology gives q, inflow included.
func (q *Queue) Declared() Envelope { return q.port.Join(q.Own(), q.Inflow) }

// Own is the part of Declared that is under no neighbour's contract. A purely
// measured envelope has no rate until there is traffic.
func (q *Queue) Own() Envelope {
	if q.Envelope.Kind == config.Quantile {
		return q.port.Measured(0)
	}
	e := Envelope{Rate: q.Envelope.Rate, Burst: q.Envelope.Burst}
	if !q.Envelope.Enforce {
		e.Watched = e.Rate
	}
	return e
}

// Measured is the envelope of a class whose arrivals stay within rate in each
// tick, and may all come in one half of it.
func (p *Port) Measured(rate float64) Envelope {
	return Envelope{Rate: rate, Burst: rate*p.Tick.Seconds()/2 + p.Packet, Watched: rate}
}

// Headroom is what is added to q's measured rate. One packet a tick keeps the
// first packet of an idle class from being a breach.
func (q *Queue) Headroom() float64 {
	return max(q.Envelope.Margin, q.port.Packet/q.port.Tick.Seconds())
}

// Carrying is q's envelope while it measures rate. Only a purely measured one
// differs from Declared.
func (q *Queue) Carrying(rate float64) Envelope {
	if q.Envelope.Kind != config.Quantile {
		return q.Declared()
	}
	return q.port.Join(q.port.Measured(rate+q.Headroom()), q.Inflow)
}

// WatchSpan is the longest time between samples that still confirms an envelope.
func (p *Port) WatchSpan() time.Duration { return p.Switch.SampleInterval * 3 / 2 }

// Burst is the largest burst that can reach the queue under e. Samples can't
// see how watched traffic bunches between them, at either end of a window.
func (p *Port) Burst(e Envelope) float64 {
	return e.Burst + e.Rate*p.Jitter.Seconds() + 2*e.Watched*p.WatchSpan().Seconds()
}

// Burst is Port.Burst for a delay bound. Each further pipe has a meter of its own,
// whose excess samples may not see.
func (q *Queue) Burst(e Envelope) float64 {
	p := q.port
	return p.Burst(e) + float64(p.Pipes-1)*(q.Envelope.Burst+2*q.Envelope.Rate*p.WatchSpan().Seconds())
}

// ShedBurst is the least bucket of a meter that sheds q. A class that is owed something has one that
// passes its bursts, if its cap has room. Otherwise it is small, so that its rate can change every tick.
func (q *Queue) ShedBurst(e Envelope) float64 {
	if q.PassesBursts(e) {
		return q.port.Burst(e) + q.port.Packet
	}
	return max(2*q.port.Packet, e.Rate*q.port.Tick.Seconds()/16)
}

// PassesBursts reports whether the meter that keeps q's cap sheds no more from a burst than it may.
func (q *Queue) PassesBursts(e Envelope) bool {
	p := q.port
	burst, lagged := p.Burst(e), e.Rate*p.Lag().Seconds()
	return q.ShedsByMeter() && !q.OwedNothing() && q.QMax >= burst+q.Allowance+lagged+max(burst, lagged)+2*(burst+p.Packet)+p.Packet
}

// CutsBursts reports whether q is owed something, but its cap is too tight for a shed meter that
// passes its bursts. It then has no promise of loss.
func (q *Queue) CutsBursts() bool {
	e := q.Declared()
	return q.ShedsByMeter() && !q.OwedNothing() && q.mostShed(e) > 0 && !q.PassesBursts(e)
}

// margin is how far the true backlog can rise above the fluid one, which sees
// arrivals at the envelope's rate and service at exactly κ times the weight.
func (q *Queue) margin(e Envelope) float64 {
	p := q.port
	margin := p.Burst(e) + q.Allowance
	if q.ShedsByMeter() {
		// A lower weight may land before the tighter meter does, so for up to one lag
		// the queue can grow at the envelope's full rate.
		margin += e.Rate*p.Lag().Seconds() + q.ShedBurst(e)
	}
	return margin
}

// reopening is how far the fluid backlog can jump while a meter sheds q: the
// contract's bucket fills meanwhile, and the shed meter has a bucket too. What
// the last trade of service for shedding may have let in also stays in the bound
// until a sample shows otherwise.
func (q *Queue) reopening(e Envelope) float64 {
	if !q.ShedsByMeter() {
		return 0
	}
	return max(q.port.Burst(e), e.Rate*q.port.Lag().Seconds()) + q.ShedBurst(e)
}

// LeastCap is the smallest backlog cap that q can keep under e.
func (q *Queue) LeastCap(e Envelope) float64 {
	switch {
	case !q.Overflows():
		return q.margin(e) + q.reopening(e)
	case !q.Unbounded(): // from here on the cap is also the buffer
		return q.port.Room(q.margin(e))
	case q.Floor > 0 || q.MaxDelay > 0: // what its floor covers must fit
		return q.port.Room(max(q.Envelope.Burst, q.port.Packet) + q.Allowance)
	}
	return q.port.Room(q.port.Packet)
}

// Hold is the fluid backlog that the operator doesn't let q pass.
func (q *Queue) Hold(e Envelope) float64 {
	if q.Unbounded() {
		return q.QMax
	}
	return max(0, q.Most-q.margin(e)-q.reopening(e))
}

// Compile fills in class for a tick in which q arrives within e and may trail that by deficit,
// and whose fluid backlog is at most fluid until the action is in force. For a queue that is
// Unbounded, fluid is the backlog that was last measured.
func (q *Queue) Compile(e Envelope, fluid, deficit float64, class *certop.Class) {
	p := q.port
	class.Envelope = e.Rate * p.Tick.Seconds()
	class.ShedCap = q.mostShed(e) * p.Tick.Seconds()
	if q.Unbounded() {
		class.Backlog, class.QMax, class.QHi = fluid, math.Inf(1), math.Inf(1)
		return
	}
	if fluid < 1e-3 { // floating-point error must not tip a queue that is held at its bound
		fluid = 0
	}
	margin, hold := q.margin(e), q.Hold(e)
	class.QHi = margin + max(1, q.DriftThreshold*hold)
	if class.Backlog = margin + fluid; q.Overflows() && margin <= q.Most {
		class.Backlog = min(class.Backlog, q.Most)
	}
	// This is never more than the envelope, which is what keeps a feasible port feasible.
	class.MinRemoval = max(0, class.Envelope-deficit*p.Tick.Seconds())
	// Each write refills a small shed meter. A class that is owed nothing pays for
	// that with more shedding; any other must be served the difference.
	if q.ShedsByMeter() && !q.OwedNothing() && !q.PassesBursts(e) && class.ShedCap > 0 {
		class.Epsilon += q.ShedBurst(e)
	}
}

// gateShare is how many of a shed meter's buckets a backlog bound may count at once.
const gateShare = 4

// GateBurst is the bucket of a shed meter that keeps q's cap, when its fluid backlog and the bucket
// in force come to taken. It passes bursts while there is room under the drift threshold.
func (q *Queue) GateBurst(e Envelope, taken float64) float64 {
	if room := (q.DriftThreshold*q.Hold(e) - taken) / gateShare; room > q.ShedBurst(e) {
		return room
	}
	return q.ShedBurst(e)
}
