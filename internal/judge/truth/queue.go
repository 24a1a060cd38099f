package truth

import (
	"time"

	"github.com/p4cert/p4cert/internal/plan"
)

// Queue compares observations of one queue with its promise. For an exact record,
// observe after every arrival, and both before and after every departure.
type Queue struct {
	Wait
	Promise plan.Promise
	// Peak is the highest depth observed. Overruns counts the times that it went
	// above the cap, and Over is the time that it spent there.
	Peak, Overruns uint64
	Over           time.Duration

	// held is the last observation, and timed the last with a sharp time.
	held, timed                 observation
	started, flagged            bool
	behind, ahead, flaggedAhead drift
	losses
}

type observation struct {
	at          time.Duration
	depth, sent uint64
}

// NewQueue returns a Queue that has observed nothing.
func NewQueue(promise plan.Promise, ledger Ledger) *Queue {
	return &Queue{Wait: Wait{Ledger: &ledger, Bound: promise.Delay}, Promise: promise}
}

// Misses counts the times that the floor's allowance was used up, and the cap's burst.
func (q *Queue) Misses() (floor, rateCap uint64) { return q.behind.events, q.ahead.events }

// Flag says whether the flagged cap applies, from the last observation on.
func (q *Queue) Flag(flagged bool) {
	q.flagged = flagged
	q.flaggedAhead.clear(q.timed.at)
}

// Observe records the queue's depth and its running total of bytes sent. If
// the time or the total goes back, as after a restart, rates are judged afresh.
func (q *Queue) Observe(at time.Duration, depth, sent uint64) {
	q.Glimpse(at, depth, sent)
	last, p := q.timed, &q.Promise
	q.timed = observation{at, depth, sent}
	if !q.started || at < last.at || sent < last.sent {
		q.started = true
		q.behind.clear(at)
		q.ahead.clear(at)
		q.flaggedAhead.clear(at)
		return
	}
	seconds, served := (at - last.at).Seconds(), float64(sent-last.sent)
	if p.Cap > 0 {
		q.ahead.add(q.Ledger, Cap, at, served-p.Cap*seconds, p.CapBurst)
	}
	if q.flagged && p.FlaggedCap < p.Cap {
		q.flaggedAhead.add(q.Ledger, FlaggedCap, at, served-p.FlaggedCap*seconds, p.CapBurst)
	}
	// The queue certainly stayed busy only if part of its old backlog remains.
	if p.Floor <= 0 || sent-last.sent >= last.depth {
		q.behind.clear(at)
		return
	}
	// A stall is judged step by step, so that each tick of it gets its own blame.
	from := last.at
	for ; served == 0 && from+q.step() < at; from += q.step() {
		q.behind.add(q.Ledger, Floor, from+q.step(), p.Floor*q.step().Seconds(), p.Allowance)
	}
	q.behind.add(q.Ledger, Floor, at, p.Floor*(at-from).Seconds()-served, p.Allowance)
}

// Glimpse is Observe for a reading whose time is too vague to judge rates by.
func (q *Queue) Glimpse(at time.Duration, depth, sent uint64) {
	last, limit := q.held, q.Promise.Backlog
	q.held, q.Peak = observation{at, depth, sent}, max(q.Peak, depth)
	switch {
	case limit == 0:
	case sent >= last.sent && float64(last.depth)-float64(sent-last.sent) > limit:
		q.Over += at - last.at
		q.during(Backlog, last.at, at, 0)
	case float64(depth) > limit:
		q.Overfilled(at, at, float64(last.depth) <= limit)
	}
}

// Overfilled records that the queue was above its cap at some moment from one
// time to another, and whether it had been within it. Both times are blamed.
func (q *Queue) Overfilled(from, to time.Duration, afresh bool) {
	if q.broke(Backlog, from, from); afresh {
		q.Overruns++
	}
	q.broke(Backlog, to, to)
}
