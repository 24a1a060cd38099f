package control

import (
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
)

// This file holds what a queue has sent against what it was owed and allowed.

// testService compares the bytes sent with the weight and the ceiling.
func (p *Port) testService(class int, st *stream, v *interval, sent float64) (broken Causes) {
	q := &p.queues[class]
	owed, allowance := max(0, v.service-v.topService*v.doubt()), q.Allowance
	if rate, slack := q.PriorityService(); rate > 0 && owed > 0 {
		owed, allowance = rate*max(0, v.length.Seconds()-v.doubt()), slack
	}
	// The queue is first in, first out: if bytes from the earlier reading are
	// still there, it never emptied.
	if sent < p.leastDepth(q, st.last.depth)-p.Tolerance {
		st.debt = max(0, st.debt+owed-sent)
		if st == q.primary() && !(q.Tight && p.Plan.Vacation > 0) {
			p.kappa.measure(class, owed, sent, v.length)
		}
	} else {
		st.debt = 0
		p.kappa.interrupt(class)
	}
	if p.Plan.Virtual {
		// Around a write it drains at the larger of two weights, so only the cap limits it.
		v.allowed = q.Cap * p.Plan.Rate * (v.to - v.from).Seconds()
	}
	st.overrun = max(0, st.overrun+sent-v.allowed)
	st.spend(q.PriorityShaper(), v, sent)
	if st.debt > allowance || st.overrun > q.CeilingBurst() {
		st.debt, st.overrun = 0, 0
		return Tracking
	}
	return 0
}

// doubtFloor stands in for a debt counter on HTB. Samples miss the first and the last interval of a busy period,
// so a queue that seems to have trailed its floor by a third of the allowance may have trailed it by all.
// No backlog of its is then confirmed, until it is seen to get its floor again.
func (p *Port) doubtFloor(q *queueState, st *stream, v *interval, sent, depth float64) Causes {
	floor, last := q.Floor*p.Plan.Rate, float64(st.last.depth)
	if floor == 0 || q.Discipline == plan.Priority || p.Plan.Switch.Target != config.BMv2HTB {
		return 0
	}
	if sent >= last && min(last, depth) <= p.Plan.Packet {
		st.shortfall = 0
	} else if behind := floor*(v.length.Seconds()-v.doubt()) - sent; behind <= 0 {
		st.shortfall, st.slow = max(0, st.shortfall+behind), false
	} else if st.shortfall += behind; st.shortfall > p.Plan.Allowance/3+floor*p.Plan.Vacation {
		st.shortfall, st.slow = 0, true
	}
	if st.slow && max(last, depth) > p.Plan.Packet {
		return Unobserved
	}
	return 0
}

// spend charges the bytes sent during v to a priority class's shaper.
func (st *stream) spend(shaper plan.Bucket, v *interval, sent float64) {
	st.spent += sent - min(v.allowed, shaper.Rate*v.length.Seconds())
	if st.last.depth > 0 { // all of it may have been held up until just now
		st.spent = max(st.spent, sent)
	}
	st.spent = min(max(0, st.spent), shaper.Burst)
}

// creditService shares bytes sent during [from, to] among the ticks.
func (p *Port) creditService(class int, from, to time.Duration, sent float64) {
	for _, tick := range p.pending {
		if overlap := min(to, tick.End) - max(from, tick.Start); overlap > 0 {
			tick.Served[class] += sent * float64(overlap) / float64(to-from)
		}
	}
}
