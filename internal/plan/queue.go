package plan

import (
	"cmp"
	"math"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

// Discipline says how a class is served, and so what keeps it within its cap.
type Discipline int

// The disciplines.
const (
	// Protected: the operator gives it what its envelope needs, less the share that Shed allows.
	Protected Discipline = iota
	// Priority: it goes before the others, and its meter or its ceiling keeps it from starving them.
	Priority
	// BestEffort: it is owed only its floor, and what doesn't fit under its cap is refused.
	BestEffort
)

// Queue is the plan for one class on a port. The embedded Class has the
// preset's values, and a floor for its delay target, filled in. A priority
// class's floor is its envelope's rate.
type Queue struct {
	config.Class
	ID         queue.ID
	Discipline Discipline
	// QMax caps the true backlog, and Buffer is the queue's physical size.
	QMax, Buffer float64
	// Tight says that its service always covers its envelope, so that it never holds
	// more than a burst. Most is the backlog on which its promises rest: that, or QMax,
	// or what a queue that Overflows can hold of the frames that take most cells.
	Tight bool
	Most  float64
	// Allowance is how far its service may trail the weights that a bound relies on.
	Allowance float64
	// Inflow is what neighbours are planned to send here, and Export what the
	// queue then promises in turn.
	Inflow Bucket
	Export Export
	// Policer is set only where the port has meters only.
	Policer Policer

	port *Port
	// However the port is shared, it is served at rate after at most latency, in seconds.
	rate, latency float64
	// A priority class has a rank, from 0, and a weight that is set aside for it.
	rank     int
	reserved float64
	// bucket is its shaper's, and zero where the scheduler's usual one will do.
	bucket float64
}

// Overflows reports whether the queue's limit does its shedding, at its cap.
func (q *Queue) Overflows() bool { return q.Shed > 0 && !q.Tight && !q.port.FixedLimits }

// ShedsByMeter reports whether a meter has to do that instead.
func (q *Queue) ShedsByMeter() bool { return q.Shed > 0 && !q.Tight && q.port.FixedLimits }

// Unbounded reports whether the queue needs no envelope, and no bound on its backlog.
func (q *Queue) Unbounded() bool { return q.Discipline == BestEffort && q.Overflows() }

// OwedNothing reports whether the class is best effort and has no floor.
func (q *Queue) OwedNothing() bool { return q.Discipline == BestEffort && q.Floor == 0 }

// PriorityShaper is a priority class's lowest ceiling, and the bucket that lets its bursts past that.
// It is zero for any other class, and where only the link holds it back.
func (q *Queue) PriorityShaper() Bucket {
	if q.Discipline != Priority || q.Borrow && min(q.Cap, q.FlaggedCap) >= 1 {
		return Bucket{}
	}
	// The shaper charges overhead too, so this is what it passes of the smallest frames.
	p := q.port
	share := max(p.efficiency, p.Kappa)
	return Bucket{Rate: share * (q.CapNow(true, p.Kappa)*p.Rate - p.RateStep/2), Burst: share * q.bucket}
}

// MostRelied is the highest rate of service that a bound on q may count on, given its Allowance.
func (q *Queue) MostRelied() float64 {
	switch floor := q.Floor * q.port.Rate; {
	case q.Discipline == Priority:
		return ceilingRoom * floor
	case q.Tight && q.port.Vacation > 0:
		return floor
	}
	return math.Inf(1)
}

// size plans every queue afresh for its Inflow, and keeps its Export.
func (p *Port) size() {
	// ahead is what the priority classes so far can send, in the scheduler's terms.
	var ahead Bucket
	p.ranks, p.Vacation = 0, 0
	for i := range p.Queues {
		if q := &p.Queues[i]; q.reset() == Priority {
			q.sizePriority(&ahead)
		}
	}
	if p.left = max(p.RateStep, p.Rate-ahead.Rate); p.ranks > 0 && !p.Virtual {
		p.Vacation = (ahead.Burst + p.Turn) / p.left
	}
	for i := range p.Queues {
		q := &p.Queues[i]
		if q.Discipline != Priority {
			q.sizeWeighted()
		}
		q.sizeBuffer()
	}
}

// reset returns q to what the topology says of it.
func (q *Queue) reset() Discipline {
	p := q.port
	*q = Queue{Class: p.Config.Classes[q.ID.Class], ID: q.ID, Inflow: q.Inflow, Export: q.Export, port: p}
	if p.Link != nil && !p.Link.Sourced {
		// No host's traffic is routed here, and a closed meter keeps it so.
		q.Envelope = config.Envelope{Kind: config.TokenBucket, Enforce: true}
	}
	q.fitEnvelope()
	preset := presets[q.Preset]
	q.DriftThreshold, q.DriftMargin = cmp.Or(q.DriftThreshold, preset.threshold), cmp.Or(q.DriftMargin, preset.margin)
	// A class that borrowed could send more than its weight, and so than a limit on it.
	q.Borrow = q.Borrow && !p.Virtual && !slices.ContainsFunc(p.Config.Limits, func(l config.Limit) bool { return l.Max > 0 && l.Of[q.ID.Class] != 0 })
	switch {
	case q.Priority:
		q.Discipline = Priority
	case q.Shed >= 1:
		q.Discipline = BestEffort
	}
	return q.Discipline
}

// ceilingRoom is how far a priority class's ceiling is above its envelope's rate.
// Without it, a queue that a fault had left would never drain.
const ceilingRoom = 1.05

func (q *Queue) sizePriority(ahead *Bucket) {
	p, e := q.port, q.Declared()
	q.Tight, q.Floor, q.rank = true, e.Rate/p.Rate, p.ranks
	p.ranks++
	q.rate = p.Kappa * max(p.RateStep, p.Rate-ahead.Rate)
	q.latency = (p.Kappa*ahead.Burst + p.Turn) / q.rate
	q.Allowance = p.Allowance + ceilingRoom*e.Rate*q.latency
	q.QMax = cmp.Or(q.MaxBacklog, q.margin(e)+p.Packet)

	// The bucket must pass a burst even after the queue has waited its turn.
	q.bucket = p.shaperBucket((q.Burst(e) + e.Rate*q.latency + p.Turn) / p.Kappa)
	sends := Bucket{Rate: e.Rate / p.Kappa, Burst: q.Burst(e) / p.Kappa}
	// No one meter holds what comes from a neighbour or through several pipes, so a ceiling does.
	// A rate cap is a ceiling too, and must leave the same room.
	q.Borrow = q.Borrow && e.Watched == 0 && q.Inflow == (Bucket{}) && p.Pipes == 1 && (q.Cap >= 1 || q.Cap*p.Rate >= ceilingRoom*sends.Rate)
	if !q.Borrow {
		sends = Bucket{Rate: ceilingRoom * sends.Rate, Burst: q.bucket}
	}
	q.reserved = p.OnGrid(max(sends.Rate, p.RateStep))
	ahead.Add(Bucket{q.reserved, sends.Burst})
}

func (q *Queue) sizeWeighted() {
	p := q.port
	q.rank, q.Allowance = p.ranks, p.Allowance+p.left*p.Vacation
	if p.Vacation > 0 { // or its ceiling would keep it from making up for the time that it waited
		q.bucket = p.shaperBucket(p.Allowance + min(p.left, q.Cap*p.Rate)*p.Vacation)
	}
	// A class that is measured may be expected to use its floor.
	e := q.Carrying(q.Floor * p.Rate)
	if q.MaxDelay > 0 && q.Floor == 0 {
		q.Floor = p.OnGrid(q.floorFor(q.MaxDelay, e)) / p.Rate
	}
	if q.rate = q.Floor * p.Rate; q.rate > 0 {
		q.latency = p.Allowance/q.rate + p.Vacation
		if q.Tight = q.mayBeTight() && q.covers(e.Rate); q.Tight {
			// Its floor leaves nothing to shed, and no bound relies on more than that.
			q.Discipline, q.Allowance = Protected, q.rate*q.latency
		}
	}
	switch workable := q.workable(e); {
	case q.MaxDelay > 0 && q.Tight:
		q.QMax = min(max(workable, q.capForDelay(q.MaxDelay)), cmp.Or(q.MaxBacklog, math.Inf(1)))
	case q.MaxDelay > 0:
		q.QMax = min(q.capForDelay(q.MaxDelay), cmp.Or(q.MaxBacklog, math.Inf(1)))
	case q.MaxBacklog > 0:
		q.QMax = q.MaxBacklog
	case q.Floor > 0:
		q.QMax = max(workable, q.capForDelay(presets[q.Preset].delay))
	default:
		q.QMax = max(workable, p.Rate*presets[q.Preset].delay.Seconds())
	}
}

func (q *Queue) sizeBuffer() {
	p := q.port
	q.QMax = math.Floor(q.QMax + 1e-6)
	q.Buffer = cmp.Or(p.Config.Buffer, max(2*q.QMax, 2*p.Packet, p.Room(max(q.QMax, p.Packet))))
	if q.Overflows() {
		if q.MaxBacklog == 0 {
			q.QMax = min(q.QMax, q.Buffer)
		}
		q.Buffer = min(q.Buffer, math.Floor(q.QMax/p.Cell)*p.Cell)
	}
	if q.Most = q.QMax; q.Tight && !p.Virtual {
		q.Most = min(q.QMax, q.margin(q.Declared()))
	} else if q.Overflows() && p.swell > 1 {
		q.Most = q.Buffer / p.swell
	}
}

// workable is the least cap that leaves a proposer a packet's room.
func (q *Queue) workable(e Envelope) float64 {
	p := q.port
	workable := q.LeastCap(e) + p.Room(p.Packet)
	switch {
	case q.Unbounded():
		workable = max(workable, p.Room(q.Envelope.Burst+q.Allowance+p.Packet))
	case q.Discipline == BestEffort && q.Inflow.Rate > 0:
		// Its neighbours may send at their full rate from an old sample until the next
		// action lands. With no room for that it would be policed even when idle.
		workable += e.Rate * (p.Tick + 2*p.Lag() + 2*p.Switch.SampleInterval).Seconds()
	}
	return workable
}
