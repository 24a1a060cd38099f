package dataplane

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/queue"
)

// The scheduler is deficit round robin with vanishingly small quanta.
//
// Rounds pass with the clock, so a backlogged class's deficit grows at its
// weight in bytes per second. The class with the largest deficit sends, and
// pays afterwards. When every class that could send is in debt, the link has
// capacity to spare: the empty rounds until one is clear are skipped in one
// step, which shares that capacity by weight.
//
// Debts are bytes, never more than a packet, so a new weight takes effect at
// once. Rounds counted by packets alone would let a class drift from its
// share without bound when weights keep changing; the clock prevents that.
//
// A queue of an earlier rank goes before all this, whenever its shaper lets it. The
// rounds stand still while it sends, and in between pass quickly enough to make up
// for a rate as high as its weight.

const (
	// ShaperPackets is the size of a shaper's bucket, in largest packets. Over
	// any span a queue sends at most this much beyond its ceiling.
	ShaperPackets = 3
	// AllowancePackets is how far, in largest packets, service may trail the
	// integral of a queue's weight over any part of a busy period, while the
	// weights fit the link and no ceiling is below its weight. It is measured.
	AllowancePackets = 4
	// deficitPackets bounds what a class can hoard while it is kept from sending.
	deficitPackets = queue.MaxClasses
	// longestWait keeps times from overflowing at absurdly low rates, in nanoseconds.
	longestWait = float64(24 * time.Hour)
)

// classQueue is one class's queue on one port. A packet leaves its depth, and
// counts as sent, when its transmission begins.
type classQueue struct {
	id       queue.ID
	spec     plan.QueueSpec
	counters *Counters
	packets  ring
	depth    uint64

	// occupied counts whole cells, and buffer is its limit.
	occupied, mostOccupied, buffer uint64

	weight, ceiling float64
	bucket          float64 // the most tokens
	deficit, tokens float64
	rank            int
	debts

	// The true record, which outlives a restart.
	record                                 *truth.Queue
	limits                                 []*truth.Sum
	delay                                  truth.Histogram
	sent, shed, policed, tailDropped, lost Count
}

// lack is the tokens that a backlogged queue still needs for its first packet.
func (q *classQueue) lack() float64 { return min(float64(q.packets.at(0).size), q.bucket) - q.tokens }

func (q *classQueue) canSend() bool { return q.depth > 0 && q.ceiling > 0 && q.lack() <= roundoff }

// enqueue reports whether there was room for p.
func (pt *port) enqueue(q *classQueue, p packet) bool {
	room := pt.sw.inBuffer(&p)
	if q.occupied+room > q.buffer {
		q.counters.TailDropped.add(p)
		q.tailDropped.add(p)
		p.drop()
		return false
	}
	wasEmpty := q.depth == 0
	if wasEmpty {
		pt.accrue()
		q.charge(pt.sw.net.now)
	}
	p.enqueued = pt.sw.net.now
	q.packets.push(p)
	q.depth += uint64(p.size)
	q.occupied += room
	q.mostOccupied = max(q.mostOccupied, q.occupied)
	pt.observe(q)
	if qMax := q.record.Promise.Backlog; qMax > 0 && float64(q.depth) > qMax {
		q.counters.OverCap.add(p)
	}
	if wasEmpty {
		pt.serve()
	}
	return true
}

// accrue brings deficits and tokens up to now. It must precede any change to
// a rate, or to the set of backlogged queues.
func (pt *port) accrue() {
	now := pt.sw.net.now
	if now == pt.accrued {
		return
	}
	elapsed := seconds(now - pt.accrued)
	pt.accrued = now

	// Weights beyond the link's speed shrink in proportion.
	var owed, reserved float64
	for i := range pt.queues {
		if q := &pt.queues[i]; q.rank < pt.lastRank {
			reserved += q.weight
		} else if q.depth > 0 {
			owed += min(q.weight, q.ceiling)
		}
	}
	pace := pt.speed / max(pt.speed-reserved, 1)
	if owed*pace > pt.speed {
		pace = pt.speed / owed
	}
	rounds := elapsed * pace
	if pt.urgent {
		rounds = 0
	}
	for i := range pt.queues {
		q := &pt.queues[i]
		shaped := !q.canSend()
		q.tokens = min(q.tokens+q.ceiling*elapsed, q.bucket)
		q.deficit = min(q.deficit+min(q.weight, q.ceiling)*rounds, deficitPackets*pt.largest)
		if q.depth == 0 {
			q.deficit = min(q.deficit, 0)
		} else if shaped { // it has had all that its ceiling allows, and may not save up turns
			q.deficit = min(q.deficit, pt.largest)
		}
	}
}

// pick chooses the queue that sends next, or nil if none can.
func (pt *port) pick() *classQueue {
	var first, richest, soonest *classQueue
	skip := math.Inf(1)
	for i := range pt.queues {
		q := &pt.queues[i]
		if !q.canSend() {
			continue
		}
		if q.rank < pt.lastRank && (first == nil || q.rank < first.rank) {
			first = q
		}
		if q.weight == 0 {
			continue
		}
		if richest == nil || q.deficit > richest.deficit {
			richest = q
		}
		if rounds := -q.deficit / q.weight; rounds < skip {
			soonest, skip = q, rounds
		}
	}
	if first != nil {
		return first
	}
	if richest == nil {
		return pt.pickWeightless()
	}
	if richest.deficit >= 0 {
		return richest
	}
	for i := range pt.queues {
		if q := &pt.queues[i]; q.deficit < 0 {
			q.deficit = min(q.deficit+q.weight*skip, 0)
		}
	}
	return soonest
}

// pickWeightless takes the queues of weight zero in turn.
func (pt *port) pickWeightless() *classQueue {
	for range pt.queues {
		if pt.turn++; pt.turn == len(pt.queues) {
			pt.turn = 0
		}
		if q := &pt.queues[pt.turn]; q.canSend() {
			return q
		}
	}
	return nil
}

// serve starts a transmission if the link is idle and a queue can send.
// Deficits and tokens must be up to date.
func (pt *port) serve() {
	if pt.sending.flow != nil {
		return
	}
	net := pt.sw.net
	if pt.speed == 0 {
		net.timers.stop(&pt.timer)
		return
	}
	q := pt.pick()
	if q == nil {
		pt.awaitTokens()
		return
	}
	pt.observe(q)
	q.charge(net.now)
	p := q.packets.pop()
	q.depth -= uint64(p.size)
	q.repay(float64(p.size))
	q.occupied -= pt.sw.inBuffer(&p)
	q.sent.add(p)
	q.counters.Sent.add(p)
	pt.observe(q)
	q.delay.Add(net.now - p.enqueued)

	cost := pt.onWire(&p)
	q.tokens -= cost
	if pt.urgent = q.rank < pt.lastRank; q.weight > 0 && !pt.urgent {
		q.deficit -= cost
	}
	pt.sending, pt.sender = p, q
	pt.transmit(cost)
}

// transmit wakes the port when so many bytes have gone out.
func (pt *port) transmit(bytes float64) {
	exact := min(bytes*1e9/pt.speed, longestWait) + pt.early
	whole := time.Duration(exact)
	pt.early = exact - float64(whole)
	pt.sw.net.timers.set(&pt.timer, pt.sw.net.now+whole)
}

// awaitTokens wakes the port when the first shaper lets a packet go.
func (pt *port) awaitTokens() {
	wait := math.Inf(1)
	for i := range pt.queues {
		if q := &pt.queues[i]; q.depth > 0 && q.ceiling > 0 {
			wait = min(wait, q.lack()/q.ceiling*1e9, longestWait)
		}
	}
	if net := pt.sw.net; math.IsInf(wait, 1) {
		net.timers.stop(&pt.timer)
	} else {
		net.timers.set(&pt.timer, net.now+time.Duration(math.Ceil(wait)))
	}
}

// wake ends a transmission or a wait for tokens.
func (pt *port) wake() {
	done := pt.sending
	pt.accrue()
	if q := pt.sender; q != nil && q.leaving.rate > 0 {
		q.charge(pt.sw.net.now)
		q.leaving = debt{}
	}
	pt.sending, pt.sender, pt.urgent = packet{}, nil, false
	pt.serve()
	if done.flow != nil {
		pt.cross(done)
	}
}

// reset loses every queued packet and returns to the hold-safe weights.
func (pt *port) reset() {
	now := pt.sw.net.now
	pt.accrued = now
	for i := range pt.queues {
		q := &pt.queues[i]
		pt.observe(q)
		for q.packets.size > 0 {
			p := q.packets.pop()
			q.lost.add(p)
			q.record.Lost(now, now, float64(p.size))
			p.drop()
		}
		q.depth, q.occupied, q.mostOccupied, q.buffer = 0, 0, 0, uint64(q.spec.Limit)
		q.bucket = max(ShaperPackets*pt.largest, float64(q.spec.Burst))
		q.deficit, q.tokens, q.debts = 0, q.bucket, debts{leaving: q.leaving, charged: q.charged}
		pt.setRank(q, q.spec.Rank)
		pt.setRates(q, holdsafe.Rates{Weight: q.spec.HoldSafe.Weight, Ceiling: q.spec.HoldSafe.Ceiling})
		pt.observe(q)
	}
}

func (pt *port) setRank(q *classQueue, rank int) {
	q.rank, pt.lastRank = rank, 0
	for i := range pt.queues {
		pt.lastRank = max(pt.lastRank, pt.queues[i].rank)
	}
}

func (pt *port) setRates(q *classQueue, r holdsafe.Rates) {
	q.charge(pt.sw.net.now)
	q.weight, q.ceiling = float64(r.Weight), float64(r.Ceiling)
	q.owe()
	pt.sw.observeWeights(q.limits)
}
