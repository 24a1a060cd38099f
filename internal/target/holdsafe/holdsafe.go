// Package holdsafe decides, on the switch's side, when each queue follows its
// controller and when it is at hold-safe. It has no clock or I/O: the embedded
// switch and the adapter tell a Guard what they hear, and do as it says.
//
// Every queue starts at hold-safe, and returns there when its controller's lease runs out. A
// controller that gives no lease has one for the silence after each write. A queue leaves
// hold-safe only when it is itself written again; no other write brings anything back.
package holdsafe

import (
	"cmp"
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// UnleasedWarning is what a switch's side says once its Guard is Unleased.
const UnleasedWarning = "weights came without a lease, as an older agent's do: a late write can't be refused, so leased promises are only watched"

// Rates are a queue's weight and ceiling, in bytes per second.
type Rates struct{ Weight, Ceiling int64 }

// Queue is what should be in force for one queue.
type Queue struct {
	ID queue.ID
	Rates
	// MustOpen says that its shed meter is still to be reset. Hold-safe sheds
	// nothing, or a dead agent's last decision could cut a class off for good.
	MustOpen bool

	// safe is hold-safe as the last lease gave it, and planned as the topology does.
	safe, planned Rates
	shedding      bool
}

// Guard follows one switch. Times are on any one clock. A queue that it was not
// given is ignored. It is not safe for concurrent use.
type Guard struct {
	silence, due time.Duration
	armed        bool
	// run is the run of leases in force, or zero, and covered says that one of its batches is landing.
	run     time.Duration
	covered bool
	// tenanted says that hold-safe is as a lease gave it.
	tenanted bool
	unleased bool
	// heard is when the last batch began.
	heard  time.Duration
	queues []Queue
	index  map[queue.ID]int
}

// New returns a Guard with every queue at hold-safe. A silence of zero never ends.
func New(specs []plan.QueueSpec, silence time.Duration) *Guard {
	g := &Guard{silence: silence, index: make(map[queue.ID]int, len(specs))}
	for i, spec := range specs {
		safe := Rates{spec.HoldSafe.Weight, spec.HoldSafe.Ceiling}
		g.queues, g.index[spec.ID] = append(g.queues, Queue{ID: spec.ID, Rates: safe, safe: safe, planned: safe}), i
	}
	return g
}

// Queues returns every queue, in the order given. The caller must not change them.
func (g *Guard) Queues() []Queue { return g.queues }

// Due is when Expire must next be called, if ever.
func (g *Guard) Due() (time.Duration, bool) { return g.due, g.armed }

// Leases reports whether g keeps leases. With a silence that never ends, it doesn't.
func (g *Guard) Leases() bool { return g.silence > 0 }

// Expire applies hold-safe if it is due, and reports whether it did.
func (g *Guard) Expire(now time.Duration) bool {
	if !g.armed || now < g.due {
		return false
	}
	g.Revert()
	return true
}

// Revert applies hold-safe now.
func (g *Guard) Revert() {
	g.armed, g.run = false, 0
	for i := range g.queues {
		q := &g.queues[i]
		q.Rates, q.MustOpen = q.safe, q.shedding
	}
}

// Stale reports whether a batch with a lease, which may be nil, must be refused whole.
func (g *Guard) Stale(now time.Duration, l *writes.Lease) bool {
	return l != nil && (now >= l.Until || !l.Opens() && (l.Run != g.run || now >= g.due))
}

// Begin notes a batch from the primary that is not Stale, before any of its updates.
// It reports whether it applied hold-safe first.
func (g *Guard) Begin(now time.Duration, l *writes.Lease) (reverted bool) {
	reverted, g.heard, g.covered = g.Expire(now), now, l != nil
	switch {
	case l == nil && g.run == 0:
		g.due, g.armed = now+g.silence, g.Leases()
	case l != nil && l.Opens():
		for _, c := range l.HoldSafe {
			if i, ok := g.index[c.Queue]; ok {
				g.queues[i].safe = Rates{c.Setting.Weight, c.Setting.Ceiling}
			}
		}
		g.Revert()
		g.run, g.due, g.armed, g.tenanted, reverted = l.Run, l.Until, true, true, true
	}
	return reverted
}

// End notes that the batch is over, and whether all of it landed.
func (g *Guard) End(l *writes.Lease, landed bool) {
	if g.covered = false; l != nil && l.Renews && landed && g.run == l.Run {
		g.due = l.Until
	}
}

// Weighing precedes SetRates. A weight without a lease ends the run in force, whose other weights
// were not chosen to go with it, and the hold-safe that came with it. It reports whether it applied hold-safe.
func (g *Guard) Weighing() (reverted bool) {
	if g.covered || !g.tenanted {
		return false
	}
	for i := range g.queues {
		g.queues[i].safe = g.queues[i].planned
	}
	g.Revert()
	g.Begin(g.heard, nil)
	g.tenanted = false
	return true
}

// Unleased reports whether a weight other than hold-safe's has come without a lease, though g keeps them.
func (g *Guard) Unleased() bool { return g.unleased && g.Leases() }

// Succeed takes over the hold-safe that a lease gave old, if both have the same plan.
func (g *Guard) Succeed(old *Guard) {
	if !slices.EqualFunc(g.queues, old.queues, func(a, b Queue) bool { return a.ID == b.ID && a.planned == b.planned }) {
		return
	}
	g.tenanted = old.tenanted
	for i := range g.queues {
		g.queues[i].safe, g.queues[i].Rates = old.queues[i].safe, old.queues[i].safe
	}
}

// SetRates notes a queue's new entry, or with nil that its entry was deleted.
// It returns what should then be in force.
func (g *Guard) SetRates(id queue.ID, r *Rates) Rates {
	i, ok := g.index[id]
	if !ok {
		return Rates{}
	}
	q := &g.queues[i]
	q.Rates = *cmp.Or(r, &q.safe)
	g.unleased = g.unleased || !g.covered && q.Rates != q.planned
	return q.Rates
}

// SetShedding notes that a queue's shed meter was set or reset, by anyone.
func (g *Guard) SetShedding(id queue.ID, shedding bool) {
	if i, ok := g.index[id]; ok {
		g.queues[i].shedding, g.queues[i].MustOpen = shedding, false
	}
}

// Reset notes that the switch has lost its entries and meters.
func (g *Guard) Reset() {
	g.armed, g.run, g.tenanted = false, 0, false
	for i, q := range g.queues {
		g.queues[i] = Queue{ID: q.ID, Rates: q.planned, safe: q.planned, planned: q.planned}
	}
}
