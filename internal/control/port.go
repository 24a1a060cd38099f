// Package control is one port's share of the tick loop: it bounds the backlog
// from samples and confirmed writes, decides each tick, and settles verdicts.
//
// It has no clock, goroutine or I/O, so that the agent and the simulator run
// the same code. In each tick the caller calls Advance, Observe for each new
// sample, Settle, Decide and Wrote, in that order. docs/live-ports.md has the
// reasoning.
package control

import (
	"math"
	"slices"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// Options configure a Port.
type Options struct {
	Mode Mode
	// DryRun says that decisions are never written, so none is certified.
	DryRun bool
	// Origin is the start of tick 0. All other times count from it.
	Origin time.Time
	// Tolerance is how far a sample's depth may be from the truth, in bytes.
	// Samples with such an error must count admitted bytes themselves.
	Tolerance float64
}

// Port controls one egress port. It is not safe for concurrent use.
type Port struct {
	Plan *plan.Port
	Options

	now    time.Duration
	queues []queueState
	solver certop.Solver
	kappa  kappaWatch
	link   link
	claims []*claim
	// caps and limited are shared by every Tick.
	caps    []float64
	limited []bool
	// policing is used only where the plan has meters only.
	policing policing
	// next is the first tick not yet decided or missed.
	next int64
	// pending ticks await their verdict, oldest first; spare ones await reuse.
	pending, spare []*Tick
	// landed is the end of the last tick whose certified action landed in time.
	landed time.Duration
	lease  lease
}

// queueState is what a Port knows of one queue.
type queueState struct {
	*plan.Queue
	line     timeline
	footing  plan.Footing
	holdSafe queue.Setting
	// heard is when the last confirmed write began.
	heard time.Duration
	// trusted is the time from which the contract meter is known to have been
	// in force, without a refill.
	trusted time.Duration

	// bound is valid where bounded is set. It is doubted, and so not carried past
	// the next depth sample, when a source without depth saw an assumption break.
	bound            bound
	bounded, doubted bool
	// Samples have told the depth up to depthSeen.
	depthSeen time.Duration
	coverage
	streams []stream
	view    View

	envelope plan.Envelope
	history  arrivalHistory
	inflow   Inflow
	trouble  Trouble
	flagged  bool
	// gated says that the last decision had the shed meter closed.
	// prepaid says that the meter's rate was lowered by its refill.
	gated, prepaid bool
	// fluid is the bound that the last decision used.
	fluid float64
	// gate is that meter's bucket. One that a proposer asked for is not made tighter before tighten.
	gate    queue.Bucket
	tighten time.Duration
}

const never = time.Duration(math.MaxInt64 / 2)

// New returns the controller for a planned port.
func New(p *plan.Port, options Options) *Port {
	port := &Port{Plan: p, Options: options, queues: make([]queueState, len(p.Queues))}
	port.kappa = newKappaWatch(p)
	port.link.capacity = p.Rate
	port.lease = lease{ends: never, lapsed: true}
	for i, spec := range plan.Specs(p) {
		q, holdSafe := &port.queues[i], spec.HoldSafe
		*q = queueState{Queue: &p.Queues[i], line: newTimeline(), footing: p.Queues[i].Footing(), holdSafe: holdSafe, trusted: never}
		port.caps, port.limited = append(port.caps, q.QMax), append(port.limited, q.Overflows())
		q.history = newArrivalHistory(p, q.Queue)
		q.inflow = Inflow{Bucket: q.Inflow, Missing: q.Inflow != plan.Bucket{}}
		if options.DryRun || options.Mode == Fixed {
			// Nothing is certified, so the switch may be taken to be at hold-safe.
			q.trusted, q.line[0].service = 0, p.Kappa*float64(holdSafe.Weight)
		}
	}
	return port
}

// patience is how long a port waits for telemetry: a bound with no newer
// sample is dropped, and a tick with none is void.
func (p *Port) patience() time.Duration {
	return max(3*p.Plan.Tick, 3*p.Plan.Switch.SampleInterval)
}

// Advance moves the port's clock to now, and counts the ticks that passed
// without a decision.
func (p *Port) Advance(now time.Duration) {
	p.now = now
	for current := int64(now / p.Plan.Tick); p.next < current; {
		tick := p.begin(p.next)
		tick.Missed, tick.Causes = true, Late
	}
	p.allowForLapse(now)
	for i := range p.queues {
		q := &p.queues[i]
		if q.bounded && now-q.bound.at > p.patience() {
			q.bounded = false
		}
		q.line.forget(p.memory())
	}
}

// memory is the earliest time that the timelines still describe.
func (p *Port) memory() time.Duration { return p.now - 2*p.patience() }

// begin adds tick index to the pending ones.
func (p *Port) begin(index int64) *Tick {
	var tick *Tick
	if n := len(p.spare); n > 0 {
		tick, p.spare = p.spare[n-1], p.spare[:n-1]
	} else {
		n := len(p.queues)
		tick = &Tick{Settings: make([]queue.Setting, n), Served: make([]float64, n), ClassCauses: make([]Causes, n)}
	}
	start := time.Duration(index) * p.Plan.Tick
	*tick = Tick{
		Port: p.Plan.Config.Number, Index: index, Start: start, End: start + p.Plan.Tick,
		Caps: p.caps, Limited: p.limited,
		Problem: tick.Problem, Result: tick.Result, Settings: tick.Settings, Served: tick.Served, ClassCauses: tick.ClassCauses,
	}
	clear(tick.Served)
	clear(tick.ClassCauses)
	p.pending = append(p.pending, tick)
	p.next = index + 1
	return tick
}

// Void gives cause to every unsettled tick that overlaps [from, to].
func (p *Port) Void(class int, from, to time.Duration, cause Causes) {
	p.queues[class].trouble.note(from, cause)
	p.void(class, from, to, cause)
}

func (p *Port) void(class int, from, to time.Duration, cause Causes) {
	for _, tick := range p.pending {
		if tick.End > from && tick.Start < to {
			tick.Causes |= cause
			tick.ClassCauses[class] |= cause
		}
	}
}

// Settle passes each tick whose verdict is now known to report, in order. The
// Tick is reused once report returns.
func (p *Port) Settle(report func(*Tick)) {
	settled := 0
	for _, tick := range p.pending {
		overdue := p.now > tick.End+p.patience()
		if !p.observed(tick, overdue) && !overdue {
			break
		}
		p.kappa.count(tick)
		report(tick)
		settled++
	}
	p.spare = append(p.spare, p.pending[:settled]...)
	p.pending = p.pending[:copy(p.pending, p.pending[settled:])]
}

// observed reports whether samples cover tick. If final, it voids the tick where they don't.
func (p *Port) observed(tick *Tick, final bool) bool {
	all := true
	for i := range p.queues {
		q := &p.queues[i]
		if p.covered(q, tick.End) {
			continue
		}
		all = false
		if final {
			p.Void(i, tick.Start, tick.End, Unobserved)
		}
	}
	return all
}

// View is what a proposer or an operator may know of a queue.
type View struct {
	// Backlog is the newest measured depth, in bytes.
	Backlog float64
	// Arrivals is the rate at which bytes last joined the queue, Offered the
	// rate before the meters, and Envelope the rate assumed, in bytes per second.
	Arrivals, Offered, Envelope float64
	Flagged                     bool
}

// View describes a class's queue.
func (p *Port) View(class int) View {
	q := &p.queues[class]
	view := q.view
	view.Offered = max(view.Offered, view.Arrivals)
	view.Envelope, view.Flagged = q.envelope.Rate, q.flagged
	return view
}

// NeedsOffered reports whether a measured envelope lies behind a closed shed meter,
// so that only a count of what is offered can keep it true.
func (p *Port) NeedsOffered() bool {
	return slices.ContainsFunc(p.queues, func(q queueState) bool { return q.gated && q.history.quantile != nil })
}

// Flag puts a class under its flagged cap from the next decision, or lifts that.
func (p *Port) Flag(class int, flagged bool) {
	if q := &p.queues[class]; q.flagged != flagged {
		q.flagged, p.lease.reflagged = flagged, true
	}
}
