package writes

import (
	"cmp"
	"iter"
	"maps"

	"github.com/p4cert/p4cert/queue"
)

// Belief is what the switch is known to hold for a queue.
type Belief struct {
	// Held is in force in the parts that are Known.
	Held  queue.Setting
	Known Part
	// ContractWrites counts the updates sent to its contract meter.
	ContractWrites uint64

	holdSafe queue.Setting
	// The weight in force lies between these.
	lowest, highest int64
	// round is the last in which the queue had a change.
	round uint64
}

// Add tells p of a queue whose contract meter is as in holdSafe, and which was found with a weight, or else given that of holdSafe.
func (p *Planner) Add(id queue.ID, holdSafe queue.Setting, found int64) {
	if p.queues == nil {
		p.queues = map[queue.ID]*Belief{}
	}
	found = cmp.Or(found, holdSafe.Weight)
	p.queues[id] = &Belief{Held: holdSafe, Known: Contract, holdSafe: holdSafe, lowest: found, highest: found}
}

// Beliefs yields every queue's. The caller must not change them.
func (p *Planner) Beliefs() iter.Seq2[queue.ID, *Belief] { return maps.All(p.queues) }

// suspectHoldSafe forgets what the switch may have replaced. A contract meter
// is the same either way unless a write changed it, and rewriting it would hand
// senders another burst.
func (p *Planner) suspectHoldSafe() {
	for _, q := range p.queues {
		if q.Known &^= Weight; q.Held.Shed.Set || !p.leased() { // a lease's hold-safe only ever opens it
			q.Known &^= Shed
		}
		if q.Held.Contract != q.holdSafe.Contract {
			q.Known = 0
		}
		q.highest = max(q.highest, q.holdSafe.Weight)
	}
}

// compare reports whether a part of want must be written, and whether that may be a decrease.
func (q *Belief) compare(part Part, want *queue.Setting) (differs, lower bool) {
	known := q.Known&part != 0
	if part == Weight {
		differs = !known || want.Weight != q.Held.Weight || want.Ceiling != q.Held.Ceiling
		return differs, want.Weight < q.highest || known && want.Weight == q.Held.Weight && want.Ceiling < q.Held.Ceiling
	}
	old, next := part.Meter(&q.Held), part.Meter(want)
	differs = !known || *old != *next
	return differs, differs && next.Set && (!known || !old.Set || next.Limit.Rate <= old.Limit.Rate)
}
