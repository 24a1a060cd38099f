package plan

import (
	"cmp"
	"time"

	"github.com/p4cert/p4cert/agent/config"
)

// docs/guarantees.md gives these bounds. All of them come from one figure: a queue
// is served at its rate after at most its latency.

// transit is the delay that a packet may suffer besides waiting in its queue, in seconds.
func (p *Port) transit() float64 { return p.Jitter.Seconds() + (p.Packet+p.Overhead)/p.Rate }

// delay is the longest, in seconds, that a packet takes through the port behind
// so many bytes, itself included. The queue must have a rate.
func (q *Queue) delay(ahead float64) float64 { return ahead/q.rate + q.latency + q.port.transit() }

// PriorityService is what a priority class's delay bound rests on: while it is busy it sends at
// rate, less allowance bytes. The rate is zero for any other class.
func (q *Queue) PriorityService() (rate, allowance float64) {
	if q.Discipline != Priority || q.port.Virtual {
		return 0, 0
	}
	return q.rate, q.rate * q.delay(0)
}

// capCredit is how much of a full queue is allowance, which the latency counts already.
// It is taken only for a measured envelope, whose margins leave it little other room.
func (q *Queue) capCredit() float64 {
	if q.Envelope.Kind == config.Quantile && q.Shed == 0 {
		return q.port.Allowance
	}
	return 0
}

// ahead is the most bytes that a packet can find before it, itself included.
func (q *Queue) ahead() float64 {
	if q.Tight {
		return q.Burst(q.Declared())
	}
	return max(0, q.QMax-q.capCredit())
}

// Delay is the longest that a packet takes through the port. It is zero where there
// is no bound: without a floor or priority, or where the queue holds no packet.
func (q *Queue) Delay() time.Duration {
	if q.rate == 0 || q.port.Virtual {
		return 0
	}
	return duration(q.delay(q.ahead()))
}

// LeastDelay is the shortest Delay that a cap could give q at its floor.
func (q *Queue) LeastDelay() time.Duration {
	if q.Tight {
		return duration(q.delay(q.ahead()))
	}
	return duration(q.delay(q.LeastCap(q.Carrying(0)) - q.capCredit()))
}

// MissesDelay reports whether no cap would let q keep its delay target.
func (q *Queue) MissesDelay() bool {
	return q.MaxDelay > 0 && q.LeastDelay() > q.MaxDelay+time.Microsecond
}

func duration(seconds float64) time.Duration {
	return time.Duration(min(seconds, 1e6) * float64(time.Second))
}

// draining is how much of a delay, in seconds, is left for the queue to drain in.
func (p *Port) draining(delay time.Duration) float64 {
	return max(delay.Seconds()-p.transit()-p.Vacation, 1e-6)
}

// capForDelay is the largest cap behind which a packet takes at most delay.
func (q *Queue) capForDelay(delay time.Duration) float64 {
	return max(0, q.rate*q.port.draining(delay)-q.port.Allowance+q.capCredit())
}

// floorFor is the least floor with which q keeps a delay target under e. It either
// drains a full queue in that time, or covers the envelope and drains one burst.
func (q *Queue) floorFor(delay time.Duration, e Envelope) float64 {
	p := q.port
	floor := (cmp.Or(q.MaxBacklog, q.workable(e)) + p.Allowance) / p.draining(delay)
	if q.mayBeTight() {
		return min(floor, max(e.Rate, (q.Burst(e)+p.Allowance)/p.draining(delay)))
	}
	return floor
}

// mayBeTight reports whether the plan knows all that can arrive at q.
func (q *Queue) mayBeTight() bool {
	p := q.port
	return q.Envelope.Kind != config.Quantile && (q.Inflow == Bucket{} || !p.Network.unplanned[q.ID.Class])
}
