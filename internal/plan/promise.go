package plan

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

// Promise is all that one queue is promised. What is zero is not promised.
type Promise struct {
	// Backlog is the most that the queue holds.
	Backlog float64
	// Over any part of a busy period it sends at Floor, less Allowance bytes.
	Floor, Allowance float64
	// Over any time it sends at most Cap, or FlaggedCap while it is flagged, and CapBurst bytes more.
	Cap, FlaggedCap, CapBurst float64
	// Delay is the longest that a packet takes through the port.
	Delay time.Duration
	// Rate is what gets through in the long run, if that much is offered: the floor,
	// or the part of the envelope that can't be shed.
	Rate float64
	Loss *Loss
}

// Loss bounds what a queue and its meters drop of the traffic that keeps its envelope.
type Loss struct {
	// Within is the envelope of what hosts send. It is nil where none is
	// declared, and all traffic then counts.
	Within *Bucket
	// Most is what may be dropped of that.
	Most Bucket
	// Packet is the largest frame, and Slack how many bytes may be missing from the promised Rate.
	Packet, Slack float64
}

// Promise returns what q is promised.
func (q *Queue) Promise() Promise {
	p := q.port
	if p.Policers != nil {
		return Promise{
			Cap: q.Cap * p.Rate, FlaggedCap: q.FlaggedCap * p.Rate, CapBurst: q.Policer.CapBurst(p.Packet),
			Loss: &Loss{Within: &Bucket{q.Policer.Protected, q.Policer.Burst}, Packet: p.Packet},
		}
	}
	e, floor := q.Declared(), q.Floor*p.Rate
	promise := Promise{
		Backlog: q.QMax, Floor: floor, Allowance: p.Allowance + floor*p.Vacation, Delay: q.Delay(),
		Cap: q.Cap * p.Rate, FlaggedCap: min(q.Cap, max(q.FlaggedCap, q.CapNow(true, p.Kappa))) * p.Rate, CapBurst: q.CeilingBurst(),
		Rate: max(floor, (1-q.Shed)*e.Rate), Loss: &Loss{Packet: p.Packet, Slack: q.Allowance + 3*p.Packet},
	}
	if q.Discipline == Priority {
		promise.Allowance = q.Allowance
	}
	if q.Envelope.Kind == config.Quantile {
		if e = q.Carrying(p.Rate); !q.Unbounded() && promise.Rate > 0 {
			promise.Rate = min(promise.Rate, q.MostMeasured())
		}
	} else {
		// A floor above the envelope shortens the wait, but no more gets in.
		promise.Rate = min(promise.Rate, e.Rate)
		promise.Loss.Within = &Bucket{math.Floor(q.Envelope.Rate), math.Floor(q.Envelope.Burst)}
	}
	if shed := min(q.Shed*e.Rate, e.Rate-floor); q.OwedNothing() || q.CutsBursts() {
		promise.Loss = nil
	} else if shed > 0 && !q.Tight {
		promise.Loss.Most = Bucket{Rate: shed, Burst: p.Burst(e) + promise.Loss.Slack}
	}
	return promise
}

// LimitPromise is one bound of one of the topology's limits, on one switch:
// the sum of the queues' weights, each times its factor, is at most Bound.
type LimitPromise struct {
	Ports []*Port
	Terms []Term
	Bound float64
	// Burst is above zero where the sum of what the queues send is held to Bound,
	// in place of their weights. It may then run that many bytes ahead.
	Burst float64
	// Grace is how long weights may be outside it: a write lands in two parts.
	Grace time.Duration
}

// Term is a queue's part in a limit.
type Term struct {
	Queue  queue.ID
	Factor float64
}

// Limits returns what the limits promise on the switch that has these plans.
func Limits(plans []*Port) (promises []LimitPromise) {
	add := func(parts ...Part) {
		promise := LimitPromise{Grace: plans[0].Switch.WriteDeadline}
		for _, part := range parts {
			p := plans[part.Port]
			row := &p.Rows[part.Row]
			promise.Ports, promise.Bound = append(promise.Ports, p), promise.Bound+row.Bound
			for i, factor := range row.Factors {
				if factor != 0 {
					promise.Terms = append(promise.Terms, Term{p.Queues[i].ID, factor})
				}
				if row.Bound > 0 { // only a max has such a bound
					promise.Burst += factor * p.Queues[i].CeilingBurst()
				}
			}
		}
		promises = append(promises, promise)
	}
	for i, p := range plans {
		for r, row := range p.Rows {
			if !row.Limit.Shared {
				add(Part{i, r})
			}
		}
	}
	for _, parts := range Shared(plans) {
		add(parts...)
	}
	return promises
}
