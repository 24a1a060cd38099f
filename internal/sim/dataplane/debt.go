package dataplane

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
)

// debt is how many bytes a queue has fallen behind a rate.
type debt struct{ rate, allowance, bytes float64 }

// grow lets time pass, and returns how often the allowance was used up. Each alarm
// writes that much off, so it doesn't count against the time after it.
func (d *debt) grow(seconds float64) uint64 {
	if d.bytes += d.rate * seconds; d.bytes <= d.allowance {
		return 0
	}
	alarms := d.bytes / d.allowance
	d.bytes = math.Mod(d.bytes, d.allowance)
	return uint64(alarms)
}

// debts is a queue's debt counter. It sees a slow scheduler however quickly the
// queue turns over, which samples can't.
type debts struct {
	// waiting has a debt for each plan.Owed, which grows while the queue holds a packet.
	waiting [len(plan.QueueSpec{}.Owed)]debt
	// leaving carries the first of them on while the packet that emptied the queue is
	// on the wire, since a delay bound covers that time too.
	leaving debt
	// The second takes on the rate raised at raiseAt.
	raised           float64
	raiseAt, charged time.Duration
}

// countsDebt reports whether the plan has told the switch what the queue is owed.
func (q *classQueue) countsDebt() bool { return q.spec.Owed[0].Allowance > 0 }

// charge brings the debts up to now. It must precede a reading, a dequeue,
// an arrival at an empty queue and a change of weight.
func (q *classQueue) charge(now time.Duration) {
	if weighted := &q.waiting[1]; q.raised > weighted.rate && now >= q.raiseAt {
		q.chargeUntil(q.raiseAt)
		weighted.rate = q.raised
	}
	q.chargeUntil(now)
}

func (q *classQueue) chargeUntil(t time.Duration) {
	elapsed := seconds(t - q.charged)
	q.charged = t
	q.counters.Alarms += q.leaving.grow(elapsed)
	for i := 0; i < len(q.waiting) && q.depth > 0; i++ {
		q.counters.Alarms += q.waiting[i].grow(elapsed)
	}
}

// owe sets the debts' rates for the weight now in force. Priority classes may take their
// bursts just as it rises, so a backlog bound counts on a raise only after that time.
func (q *classQueue) owe() {
	weight, owed, floor, weighted := min(q.weight, q.ceiling), &q.spec.Owed, &q.waiting[0], &q.waiting[1]
	if q.raised <= weighted.rate { // no raise is waiting
		q.raiseAt = q.charged + q.spec.Vacation
	}
	q.raised = owed[1].Rate(weight)
	floor.rate, floor.allowance = owed[0].Rate(weight), owed[0].Allowance
	weighted.rate, weighted.allowance = min(weighted.rate, q.raised), owed[1].Allowance
}

// repay takes off a packet that has just left the queue.
func (q *classQueue) repay(size float64) {
	for i := range q.waiting {
		q.waiting[i].bytes = max(0, q.waiting[i].bytes-size)
	}
	if q.depth == 0 {
		q.leaving = q.waiting[0]
		for i := range q.waiting {
			q.waiting[i].bytes = 0
		}
	}
}
