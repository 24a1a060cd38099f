// Package holdsafe decides, on the switch's side, when each queue follows its
// controller and when it is at hold-safe. It has no clock or I/O: the embedded
// switch and the adapter tell a Guard what they hear, and do as it says.
//
// Every queue starts at hold-safe, and returns there once nothing has been written
// for the silence. It leaves only when it is itself written again. Any other write
// starts the silence afresh, and brings nothing back.
package holdsafe

import (
	"cmp"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// Rates are a queue's weight and ceiling, in bytes per second.
type Rates struct{ Weight, Ceiling int64 }

// Queue is what should be in force for one queue.
type Queue struct {
	ID queue.ID
	Rates
	// MustOpen says that its shed meter is still to be reset. Hold-safe sheds
	// nothing, or a dead agent's last decision could cut a class off for good.
	MustOpen bool

	safe     Rates
	shedding bool
}

// Guard follows one switch. Times are on any one clock. A queue that it was not
// given is ignored. It is not safe for concurrent use.
type Guard struct {
	silence, due time.Duration
	armed        bool
	queues       []Queue
	index        map[queue.ID]int
}

// New returns a Guard with every queue at hold-safe. A silence of zero never ends.
func New(specs []plan.QueueSpec, silence time.Duration) *Guard {
	g := &Guard{silence: silence, index: make(map[queue.ID]int, len(specs))}
	for i, spec := range specs {
		safe := Rates{spec.HoldSafe.Weight, spec.HoldSafe.Ceiling}
		g.queues, g.index[spec.ID] = append(g.queues, Queue{ID: spec.ID, Rates: safe, safe: safe}), i
	}
	return g
}

// Queues returns every queue, in the order given. The caller must not change them.
func (g *Guard) Queues() []Queue { return g.queues }

// Due is when Expire must next be called, if ever.
func (g *Guard) Due() (time.Duration, bool) { return g.due, g.armed }

// Expire applies hold-safe if the silence has run out, and reports whether it did.
func (g *Guard) Expire(now time.Duration) bool {
	if !g.armed || now < g.due {
		return false
	}
	g.armed = false
	for i := range g.queues {
		q := &g.queues[i]
		q.Rates, q.MustOpen = q.safe, q.shedding
	}
	return true
}

// Heard notes a write from the primary, before any of its updates. It reports
// whether the silence had run out unnoticed, in which case it applied hold-safe first.
func (g *Guard) Heard(now time.Duration) (expired bool) {
	expired = g.Expire(now)
	g.due, g.armed = now+g.silence, g.silence > 0
	return expired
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
	g.armed = false
	for i, q := range g.queues {
		g.queues[i] = Queue{ID: q.ID, Rates: q.safe, safe: q.safe}
	}
}
