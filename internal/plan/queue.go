package plan

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

// Discipline says how a class is kept within its backlog cap.
type Discipline int

// The disciplines.
const (
	// Protected: it is served enough, and loses at most the share that Shed allows.
	Protected Discipline = iota
	// BestEffort: all of its traffic beyond its floor may be shed.
	BestEffort
)

// Queue is the plan for one class on a port. The embedded Class has the
// preset's values, and a floor for its delay target, filled in.
type Queue struct {
	config.Class
	ID         queue.ID
	Discipline Discipline
	// QMax caps the true backlog, and Buffer is the queue's physical size.
	QMax, Buffer float64
	// Inflow is what neighbours are planned to send here, and Export what the
	// queue then promises in turn.
	Inflow Bucket
	Export Export
	// Policer is set only where the port has meters only.
	Policer Policer

	port *Port
}

// OwedNothing reports whether the class is best effort and has no floor.
func (q *Queue) OwedNothing() bool { return q.Discipline == BestEffort && q.Floor == 0 }

// resize plans q afresh for an inflow, and keeps its Export.
func (q *Queue) resize(inflow Bucket) *Queue {
	q.Class, q.Inflow, q.Discipline = q.port.Config.Classes[q.ID.Class], inflow, Protected
	if q.Shed >= 1 {
		q.Discipline = BestEffort
	}
	if link := q.port.Link; link != nil && !link.Sourced {
		// No host's traffic is routed here, and a closed meter keeps it so.
		q.Envelope = config.Envelope{Kind: config.TokenBucket, Enforce: true}
	}
	q.fitEnvelope()
	q.size()
	return q
}

// size settles a queue's cap, floor and buffer.
func (q *Queue) size() {
	p := q.port
	preset := presets[q.Preset]
	if q.DriftThreshold == 0 {
		q.DriftThreshold = preset.threshold
	}
	if q.DriftMargin == 0 {
		q.DriftMargin = preset.margin
	}
	q.Borrow = q.Borrow && !p.Virtual

	// A class that is measured may be expected to use its floor.
	envelope := q.Carrying(q.Floor * p.Rate)
	workable := q.LeastCap(envelope) + p.Packet
	if q.Discipline == BestEffort && q.Inflow.Rate > 0 {
		// Its neighbours may send at their full rate from an old sample until the next
		// action lands. With no room for that it would be policed even when idle.
		workable += envelope.Rate * (p.Tick + 2*p.Lag() + 2*p.Switch.SampleInterval).Seconds()
	}
	switch {
	case q.MaxDelay > 0 && q.Floor == 0:
		// Only a floor bounds delay, so a delay target implies one.
		q.QMax = workable
		if q.MaxBacklog > 0 {
			q.QMax = q.MaxBacklog
		}
		drain := max(q.MaxDelay-p.transit(), time.Microsecond).Seconds()
		q.Floor = math.Ceil(1000*(q.QMax+p.Allowance)/drain/p.Rate) / 1000
	case q.MaxDelay > 0:
		q.QMax = q.capForDelay(q.MaxDelay)
		if q.MaxBacklog > 0 {
			q.QMax = min(q.QMax, q.MaxBacklog)
		}
	case q.MaxBacklog > 0:
		q.QMax = q.MaxBacklog
	case q.Floor > 0:
		q.QMax = max(workable, q.capForDelay(preset.delay))
	default:
		q.QMax = max(workable, p.Rate*preset.delay.Seconds())
	}
	q.QMax = math.Floor(q.QMax)
	q.Buffer = p.Config.Buffer
	if q.Buffer == 0 {
		q.Buffer = 2 * max(q.QMax, p.Packet)
	}
}

// transit is the delay that a packet may suffer besides waiting in its queue.
func (p *Port) transit() time.Duration {
	return p.Jitter + time.Duration(p.Packet/p.Rate*float64(time.Second))
}

// delay is the longest that a packet takes through the port while q's backlog
// stays within a bound. There is no such time without a floor.
func (q *Queue) delay(backlog float64) (time.Duration, bool) {
	if q.Floor == 0 {
		return 0, false
	}
	drain := (backlog + q.port.Allowance) / (q.Floor * q.port.Rate)
	return time.Duration(min(drain, longestDelay)*float64(time.Second)) + q.port.transit(), true
}

// longestDelay keeps durations from overflowing, in seconds.
const longestDelay = 1e6

// capForDelay is the inverse of delay.
func (q *Queue) capForDelay(delay time.Duration) float64 {
	return max(0, q.Floor*q.port.Rate*(delay-q.port.transit()).Seconds()-q.port.Allowance)
}
