// Package plan turns a topology's promises into the numbers that a live port
// works with, and says whether they can be kept.
//
// Rates are bytes per second and sizes are bytes. docs/live-ports.md derives
// the margins.
package plan

import (
	"math"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// Port is the plan for one certified egress port.
type Port struct {
	Switch *config.Switch
	Config *config.Port
	Tick   time.Duration
	// Rate is the capacity and Packet the largest frame.
	Rate, Packet float64
	Platform
	Queues []Queue
	// Rows hold the limits on its weights.
	Rows []Row
	// Network and Link are nil in a topology without contracts.
	Network *Network
	Link    *network.Port
	// MeterPeriod is the least time between two proposals that a policed port follows.
	MeterPeriod time.Duration

	topology *config.Topology
	// links bounds all that the links which feed the port can carry.
	links Bucket
}

// Queue is the plan for one class on a port. The embedded Class has the
// preset's values, and a floor for its delay target, filled in.
type Queue struct {
	config.Class
	ID queue.ID
	// QMax caps the true backlog, and Buffer is the queue's physical size.
	QMax, Buffer float64
	// Inflow is what neighbours are planned to send here, and Export what the
	// queue then promises in turn.
	Inflow Bucket
	Export Export
	// Policer is set only where the port has meters only.
	Policer Policer
}

// BestEffort reports whether all of the class's traffic beyond its floor may be shed.
func (q *Queue) BestEffort() bool { return q.Shed >= 1 }

// OwedNothing reports whether the class is best effort and has no floor.
func (q *Queue) OwedNothing() bool { return q.BestEffort() && q.Floor == 0 }

// Switch plans every certified port of sw.
func Switch(t *config.Topology, sw *config.Switch) []*Port {
	if t.Contracts != nil {
		return newNetwork(t).of(sw)
	}
	var ports []*Port
	for _, port := range sw.Certified() {
		ports = append(ports, new(Port).fill(t, sw, port, nil))
	}
	divideLimits(ports)
	return ports
}

// fill plans a port for the inflows of like, which may be nil.
func (p *Port) fill(t *config.Topology, sw *config.Switch, port *config.Port, like []Queue) *Port {
	p.Switch, p.Config, p.Tick, p.Rate, p.Packet, p.topology = sw, port, t.Tick, port.Rate, float64(t.MaxPacket), t
	p.Platform = platformOf(p)
	p.Queues = make([]Queue, len(port.Classes))
	copy(p.Queues, like)
	for i := range p.Queues {
		p.Queues[i].ID = queue.ID{Port: port.Number, Class: i}
		p.resize(i, p.Queues[i].Inflow)
	}
	p.planLimits()
	if p.Policing() {
		p.planPolicers()
	}
	return p
}

// size settles a queue's cap, floor and buffer.
func (p *Port) size(q *Queue) {
	preset := presets[q.Preset]
	if q.DriftThreshold == 0 {
		q.DriftThreshold = preset.threshold
	}
	if q.DriftMargin == 0 {
		q.DriftMargin = preset.margin
	}
	q.Borrow = q.Borrow && !p.Virtual

	// A class that is measured may be expected to use its floor.
	envelope := p.carrying(q, q.Floor*p.Rate)
	workable := p.LeastCap(q, envelope) + p.Packet
	if q.BestEffort() && q.Inflow.Rate > 0 {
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
		q.QMax = p.capForDelay(q, q.MaxDelay)
		if q.MaxBacklog > 0 {
			q.QMax = min(q.QMax, q.MaxBacklog)
		}
	case q.MaxBacklog > 0:
		q.QMax = q.MaxBacklog
	case q.Floor > 0:
		q.QMax = max(workable, p.capForDelay(q, preset.delay))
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

// capForDelay is the largest cap for which DelayBound is at most delay.
func (p *Port) capForDelay(q *Queue, delay time.Duration) float64 {
	return max(0, q.Floor*p.Rate*(delay-p.transit()).Seconds()-p.Allowance)
}

// DelayBound is the longest that a packet of q waits on valid ticks. There is
// none without a floor, or where the queue is virtual and holds no packet.
func (p *Port) DelayBound(q *Queue) (time.Duration, bool) {
	if q.Floor == 0 || p.Virtual {
		return 0, false
	}
	drain := (q.QMax + p.Allowance) / (q.Floor * p.Rate)
	return time.Duration(drain*float64(time.Second)) + p.transit(), true
}

// Problem resets problem to the parts that don't depend on telemetry. Each
// class still needs Compile, and its proposal.
func (p *Port) Problem(problem *certop.Problem) {
	tick := p.Tick.Seconds()
	problem.Capacity, problem.Kappa = p.Rate*tick, p.Kappa
	problem.ServiceStep = p.RateStep * tick
	p.setLimits(problem, p.Rows)
	problem.Classes = slices.Grow(problem.Classes[:0], len(p.Queues))
	for i := range p.Queues {
		q := &p.Queues[i]
		class := certop.Class{
			Backlog: math.NaN(), Envelope: math.NaN(),
			QMax: q.QMax, QHi: q.QMax, Epsilon: q.DriftMargin * problem.Capacity,
			Floor: q.Floor, Cap: q.Cap, MinService: p.MinRate * tick,
			Weight: q.Weight, ShedWeight: q.Weight, ShedPenalty: math.Inf(1),
			Priority: len(p.Queues) - i,
			Contract: (q.Envelope.Rate + q.Inflow.Rate) * tick,
			Borrow:   q.Borrow,
		}
		if q.BestEffort() {
			// Otherwise its overload would take the share meant for the others.
			class.ShedWeight, class.ShedPenalty = q.Weight/100, 0
		}
		problem.Classes = append(problem.Classes, class)
	}
}

// Setting is the switch's form of a service target, in bytes per tick, for a
// class that may send up to the share limit of the port. It sheds nothing.
func (p *Port) Setting(q *Queue, service, limit float64) queue.Setting {
	weight := math.Round(service/p.Tick.Seconds()/p.RateStep) * p.RateStep
	ceiling := weight
	if q.Borrow {
		ceiling = max(weight, math.Floor(limit*p.Rate/p.RateStep)*p.RateStep)
	}
	return queue.Setting{Weight: onWire(weight), Ceiling: onWire(ceiling), Contract: contractMeter(q)}
}

// onGrid rounds a rate up to a weight that the scheduler can hold.
func (p *Port) onGrid(rate float64) float64 { return math.Ceil(rate/p.RateStep-1e-9) * p.RateStep }

func onWire(rate float64) int64 { return int64(math.Round(rate/queue.RateStep)) * queue.RateStep }

func contractMeter(q *Queue) queue.Meter {
	if !q.Envelope.Enforce {
		return queue.Meter{}
	}
	limit := queue.Bucket{Rate: int64(q.Envelope.Rate), Burst: int64(q.Envelope.Burst)}
	meter := queue.Meter{Set: true, Limit: limit}
	if q.ECN {
		meter.Mark = queue.Bucket{Rate: limit.Rate * 9 / 10, Burst: limit.Burst / 2}
	}
	return meter
}

// HoldSafe returns each queue's setting under the hold-safe action.
func (p *Port) HoldSafe() []queue.Setting {
	if p.Policing() {
		return p.policingHoldSafe()
	}
	var problem certop.Problem
	var result certop.Result
	p.Problem(&problem)
	certop.HoldSafe(&problem, &result)
	settings := make([]queue.Setting, len(p.Queues))
	for i := range p.Queues {
		settings[i] = p.Setting(&p.Queues[i], result.Service[i], p.Queues[i].Cap)
	}
	return settings
}
