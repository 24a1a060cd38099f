package truth

import (
	"time"

	"github.com/p4cert/p4cert/internal/plan"
)

// Fate is what became of a packet that was bound for a queue.
type Fate int

// The fates.
const (
	// Queued: it joined the queue.
	Queued Fate = iota
	// Policed: the meter that enforces the envelope refused it.
	Policed
	// Dropped: it passed that meter, and was then shed or found the queue full.
	Dropped
)

// losses follows what a queue drops of the traffic that keeps its envelope.
type losses struct {
	// envelope is charged with what the real meter passes, so it never holds more
	// tokens than that should. guaranteed passes a steady flow at the promised rate.
	envelope, guaranteed tokens
	lost, owed           drift
	lostAt               time.Duration
}

// tokens is a token bucket that starts full.
type tokens struct {
	at   time.Duration
	used float64
}

func (t *tokens) left(b plan.Bucket, at time.Duration) float64 {
	t.at, t.used = at, max(0, min(t.used, b.Burst)-b.Rate*(at-t.at).Seconds())
	return b.Burst - t.used
}

// Arrived records a packet's fate. One that came from a neighbour under a contract
// is not held against the envelope.
func (q *Queue) Arrived(at time.Duration, size float64, contracted bool, fate Fate) {
	loss := q.Promise.Loss
	if loss == nil {
		return
	}
	if loss.Within != nil && !contracted {
		spare := q.envelope.left(*loss.Within, at) - size
		if fate == Policed && spare < roundoff {
			return
		}
		if q.envelope.used += size; spare < -roundoff {
			return
		}
	}
	if fate != Queued {
		q.Lost(at, at, size)
	}
	if loss.Most.Rate == 0 || q.Promise.Rate == 0 {
		return
	}
	// Where something may be shed, the guaranteed rate must get through all the same.
	var owed float64
	if q.guaranteed.left(plan.Bucket{Rate: q.Promise.Rate, Burst: loss.Packet}, at) >= size {
		owed, q.guaranteed.used = size, q.guaranteed.used+size
	}
	if fate == Queued {
		owed -= size
	}
	q.owed.add(q.Ledger, Loss, at, 0, loss.Slack)
	q.owed.add(q.Ledger, Loss, at, owed, loss.Slack)
}

// Counted records the bytes that passed the meters and that didn't, from one
// time to another. A refusal is judged only if the envelope had room throughout.
func (q *Queue) Counted(from, to time.Duration, admitted, refused float64) {
	loss := q.Promise.Loss
	if loss == nil || loss.Within == nil {
		return
	}
	if room := q.envelope.left(*loss.Within, max(from, q.envelope.at)) - admitted - loss.Packet; room > 0 && refused > 0 {
		q.Lost(from, to, min(refused, room))
	}
	q.envelope.left(*loss.Within, to)
	q.envelope.used += admitted
}

// Lost records bytes within the envelope that were lost from one time to another.
func (q *Queue) Lost(from, to time.Duration, bytes float64) {
	if loss := q.Promise.Loss; loss != nil {
		from, to = max(from, q.lostAt), max(to, q.lostAt)
		q.lost.add(q.Ledger, Loss, from, -loss.Most.Rate*(from-q.lostAt).Seconds(), loss.Most.Burst)
		q.lost.add(q.Ledger, Loss, to, bytes-loss.Most.Rate*(to-from).Seconds(), loss.Most.Burst)
		q.lostAt = to
	}
}
