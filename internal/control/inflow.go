package control

import (
	"time"

	"github.com/p4cert/p4cert/internal/plan"
)

// Inflow is what neighbours have promised to send to a queue, beyond its own envelope.
type Inflow struct {
	plan.Bucket
	// Missing says that part of it is only the plan's figure, which nobody has
	// promised, and Local that part is a bound known at this switch.
	Missing, Local bool
}

// SetInflow sets a class's inflow from the next decision on. A tight queue's delay
// bound rests on the planned inflow, so its arrivals are held against no more than that.
func (p *Port) SetInflow(class int, inflow Inflow) {
	q := &p.queues[class]
	if q.inflow = inflow; q.Tight && q.Delay() > 0 {
		q.inflow.Rate, q.inflow.Burst = min(inflow.Rate, q.Inflow.Rate), min(inflow.Burst, q.Inflow.Burst)
	}
}

// Own returns the part of a class's envelope that is under no neighbour's
// contract, and whether that is known.
func (p *Port) Own(class int) (plan.Envelope, bool) { return p.ownEnvelope(&p.queues[class]) }

// Withdraw voids the unsettled ticks that relied on a class's inflow since from.
// It is no Trouble of the port's own, or a withdrawal would circle a ring for ever.
func (p *Port) Withdraw(class int, from time.Duration) {
	if !p.queues[class].Unbounded() {
		p.void(class, from, never, Breach)
	}
}

// Trouble is what a port's own telemetry has shown to be wrong with a queue.
type Trouble struct {
	Causes Causes
	// From is when the first of it may have begun.
	From time.Duration
}

func (t *Trouble) note(from time.Duration, cause Causes) {
	if cause &= Breach | Tracking | State; cause == 0 {
		return
	}
	if t.Causes == 0 || from < t.From {
		t.From = from
	}
	t.Causes |= cause
}

// TakeTrouble returns a class's trouble since the last call.
func (p *Port) TakeTrouble(class int) Trouble {
	trouble := p.queues[class].trouble
	p.queues[class].trouble = Trouble{}
	return trouble
}
