package plan

import (
	"math"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/queue"
)

// Problem resets problem to the parts that don't depend on telemetry. Each
// class still needs Compile, and its proposal.
func (p *Port) Problem(problem *certop.Problem) {
	tick := p.Tick.Seconds()
	problem.Capacity, problem.Kappa = p.Rate*tick, p.Kappa
	problem.ServiceStep = p.RateStep * tick
	p.setLimits(problem, p.Rows)
	problem.Classes = slices.Grow(problem.Classes[:0], len(p.Queues))
	for i := range p.Queues {
		problem.Classes = append(problem.Classes, p.Queues[i].class())
	}
}

func (q *Queue) class() certop.Class {
	p, tick := q.port, q.port.Tick.Seconds()
	class := certop.Class{
		Backlog: math.NaN(), Envelope: math.NaN(),
		QMax: q.Most, QHi: q.Most, Epsilon: q.DriftMargin * p.Rate * tick,
		Floor: min(1, q.Floor), Cap: q.Cap, MinService: p.MinRate * tick,
		Weight: q.Weight, ShedWeight: q.Weight, ShedPenalty: math.Inf(1),
		Priority: len(p.Queues) - q.ID.Class,
		Contract: (q.Envelope.Rate + q.Inflow.Rate) * tick,
		Borrow:   q.Borrow,
	}
	if q.Envelope.Kind == config.Quantile { // hold-safe can't know what it needs
		class.Contract += p.Rate * tick / float64(len(p.Queues))
	}
	switch q.Discipline {
	case Priority:
		// Its weight only keeps that much of the port from the others.
		class.MinService, class.Cap = q.reserved*tick, q.CapNow(false, p.Kappa)
		class.Priority += len(p.Queues)
	case BestEffort:
		// Otherwise its overload would take the share meant for the others.
		class.ShedWeight, class.ShedPenalty = q.Weight/100, 0
		if q.Unbounded() { // under hold-safe, such classes share what the others leave
			class.Priority, class.Contract = 0, p.Rate*tick
		}
	}
	return class
}

// CapNow is the share of the port that q may use, given the κ in use. A flag never
// takes it below its floor, rounding included.
func (q *Queue) CapNow(flagged bool, kappa float64) float64 {
	p, limit := q.port, q.Cap
	if flagged {
		limit = min(q.Cap, max(q.FlaggedCap, max(q.Floor/kappa, q.reserved/p.Rate)+p.RateStep/p.Rate))
	}
	if q.Discipline == Priority && !q.Borrow {
		limit = min(limit, (q.reserved+p.RateStep/2)/p.Rate)
	}
	return limit
}

// Setting is the switch's form of a service target, in bytes per tick, for a
// class that may send up to the share limit of the port. It sheds nothing.
func (q *Queue) Setting(service, limit float64) queue.Setting {
	p := q.port
	weight := math.Round(service/p.Tick.Seconds()/p.RateStep) * p.RateStep
	ceiling := weight
	if q.Borrow {
		ceiling = max(weight, math.Floor(limit*p.Rate/p.RateStep)*p.RateStep)
	}
	return queue.Setting{Weight: onWire(weight), Ceiling: onWire(ceiling), Contract: contractMeter(q)}
}

// OnGrid rounds a rate up to a weight that the scheduler can hold.
func (p *Port) OnGrid(rate float64) float64 { return math.Ceil(rate/p.RateStep-1e-9) * p.RateStep }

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

// QueueSpec is all that a scheduler is told of a queue.
type QueueSpec struct {
	ID queue.ID
	// Limit is the depth beyond which arrivals are dropped.
	Limit int64
	// Rank is its place in the order of service, from 0. Each priority class has its own,
	// and the queues that share by weight all have the last.
	Rank int
	// Burst is its shaper's bucket, and zero on a port without priority classes.
	Burst int64
	// Vacation is how long those may keep a queue that shares by weight waiting.
	Vacation time.Duration
	// HoldSafe is what the queue starts with, and returns to when the agent falls silent.
	HoldSafe queue.Setting
	// Owed is what a scheduler that counts debt holds itself to.
	Owed [2]Owed
}

// Specs describes the queues of the ports, in order.
func Specs(ports ...*Port) (specs []QueueSpec) {
	for _, p := range ports {
		for i, holdSafe := range p.HoldSafe(func(int) bool { return false }) {
			q := &p.Queues[i]
			spec := QueueSpec{ID: q.ID, Limit: int64(q.Buffer), Rank: q.rank, Burst: int64(q.bucket), HoldSafe: holdSafe}
			if spec.Owed = q.owed(); q.Discipline != Priority {
				spec.Vacation = duration(p.Vacation)
			}
			specs = append(specs, spec)
		}
	}
	return specs
}

// HoldSafe returns the settings that keep every promise with no agent, while these classes are flagged.
func (p *Port) HoldSafe(flagged func(class int) bool) []queue.Setting {
	if p.Policers != nil {
		return p.Policers.holdSafe(flagged)
	}
	var problem certop.Problem
	var result certop.Result
	p.Problem(&problem)
	tick, total := p.Tick.Seconds(), 0.0
	least := make([]float64, len(p.Queues))
	for i := range p.Queues {
		q, class := &p.Queues[i], &problem.Classes[i]
		class.Cap = q.CapNow(flagged(i), p.Kappa)
		least[i] = max(class.MinService, q.LeastWeight(q.Declared(), 0, p.Kappa)*tick)
		total += max(least[i], p.OnGrid(q.Floor*p.Rate/p.Kappa)*tick)
	}
	// On a port that is overbooked, floors go first.
	for i := 0; i < len(least) && total <= problem.Capacity*(1+1e-9); i++ {
		problem.Classes[i].MinService = least[i]
	}
	certop.HoldSafe(&problem, &result)
	settings := make([]queue.Setting, len(p.Queues))
	for i := range p.Queues {
		q := &p.Queues[i]
		settings[i] = q.Setting(result.Service[i], problem.Classes[i].Cap)
		if e, served := q.Declared(), p.Kappa*float64(settings[i].Weight); !p.Leases() && q.ShedsByMeter() && served < e.Rate {
			gate := queue.Bucket{Rate: int64(served), Burst: int64(q.ShedBurst(e))}
			settings[i].Shed = queue.Meter{Set: true, Limit: p.Meters().Down(gate)}
		}
	}
	return settings
}
