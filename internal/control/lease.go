package control

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan"
)

// lease is what a port knows of when hold-safe returns.
type lease struct {
	// Nothing that has been written outlasts ends. Hold-safe may be back from lapses on,
	// and lapsed says that the timelines allow for it.
	ends, lapses time.Duration
	lapsed       bool
	// reflagged says that hold-safe is yet to follow a flag, and edition counts the times that it has.
	reflagged bool
	edition   uint64
}

// leaseEnd is when the lease of the decision for the tick from start runs out. It counts from
// when the samples were taken in, however long the decision and its write then take.
func (p *Port) leaseEnd(start time.Duration) time.Duration { return start + p.Plan.Switch.Silence }

// followFlags has hold-safe keep the flags that are set.
func (p *Port) followFlags() {
	if !p.lease.reflagged {
		return
	}
	p.lease.reflagged = false
	p.lease.edition++
	for i, setting := range p.Plan.HoldSafe(func(class int) bool { return p.queues[class].flagged }) {
		// The switch's side has the old one until it takes a write.
		q := &p.queues[i]
		p.weaken(q, p.now, &q.holdSafe)
		q.holdSafe = setting
	}
}

// deficit is how far q may trail its envelope under tick's lease, given its fluid backlog now.
func (p *Port) deficit(q *queueState, tick *Tick, fluid float64) float64 {
	x := plan.Exposure{Fluid: fluid, Lease: p.leaseEnd(tick.Start) - p.now, Earlier: p.lease.ends - p.now, Service: math.Inf(1)}
	if held := p.kappa.value * float64(q.holdSafe.Weight); held < q.envelope.Rate && q.footing.Kind != plan.Watched {
		x.Earlier, x.Service = never, held // it may grow under hold-safe too
	}
	for _, s := range q.line[q.line.index(p.now):] {
		x.Service = min(x.Service, s.service)
	}
	return q.Deficit(q.envelope, x)
}

// allowForLapse accounts for a switch that may have applied hold-safe by now.
func (p *Port) allowForLapse(now time.Duration) {
	if !p.lease.lapsed && now >= p.lease.lapses {
		p.allowForHoldSafe(p.lease.lapses)
	}
}

func (p *Port) allowForHoldSafe(from time.Duration) {
	for i := range p.queues {
		p.weaken(&p.queues[i], from, &p.queues[i].holdSafe)
	}
	p.lease.lapsed = true
}

// Terms returns those of the last decision's write. They stay valid until the next call, and are nil without a port.
func (s *Switch) Terms() *writes.Terms {
	if len(s.Ports) == 0 {
		return nil
	}
	var edition uint64
	for _, port := range s.Ports {
		port.followFlags()
		edition += port.lease.edition
	}
	t, first := &s.terms, s.Ports[0]
	t.Until, t.Coupled = s.Origin.Add(first.leaseEnd(s.now.Truncate(first.Plan.Tick))), len(s.shared) > 0
	if t.HoldSafe == nil || t.Edition != edition {
		t.HoldSafe, t.Edition = t.HoldSafe[:0], edition
		for _, port := range s.Ports {
			for i := range port.queues {
				t.HoldSafe = append(t.HoldSafe, port.queues[i].holdSafe)
			}
		}
	}
	return t
}

// HoldSafe returns the write that leaves the switch needing no agent, if it lands by a time.
func (s *Switch) HoldSafe(by time.Time) (changes []writes.Change, terms *writes.Terms) {
	if terms = s.Terms(); terms != nil {
		terms.Until = by
	}
	for _, port := range s.Ports {
		for i := range port.queues {
			changes = append(changes, writes.Change{Queue: port.queues[i].ID, Setting: port.queues[i].holdSafe})
		}
	}
	return changes, terms
}

// Keeper is the state of whatever applies hold-safe.
type Keeper uint8

// The states.
const (
	// Keeping: it keeps leases, or is not known not to.
	Keeping Keeper = iota
	// Unleased: it answers, but refuses no stale write.
	Unleased
	// Gone: an adapter has not answered since the last lease ran out.
	Gone
)

// String says what the state means for the promises, or nothing if they stand.
func (k Keeper) String() string {
	return [...]string{
		Unleased: "the switch's side keeps no leases, as an older adapter or one with --silence 0 doesn't, so leased promises are only watched, and hold-safe drops flags",
		Gone:     "the adapter takes no write, so the leased promises have lapsed; the standing ones hold unless it was shut down",
	}[k]
}

// Footing says what a class's promises rest on just now. Only an agent that certifies makes any.
func (s *Switch) Footing(port *Port, class int) (footing plan.Footing, made bool) {
	switch q := &port.queues[class]; {
	case s.Mode != Certify || s.DryRun:
		return footing, false
	case q.flagged && port.Plan.Policers == nil && float64(q.holdSafe.Weight) < q.LeastWeight(q.Declared(), 0, port.Plan.Kappa):
		return plan.Footing{Kind: plan.Watched, RestsOn: "its traffic fitting its flagged cap"}, true
	case q.footing.Kind == plan.Leased && s.Keeper != Keeping:
		return plan.Unleased, true
	default:
		return q.footing, true
	}
}
