package plan

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/agent/config"
)

// An action is safe for as long as it can stay in force: until its lease has run out and
// hold-safe has taken over, or for ever where nothing applies hold-safe.

// Leases reports whether the switch's side applies hold-safe.
func (p *Port) Leases() bool { return !p.Virtual && p.Switch.Target != config.Other }

// takeback is how long after a lease's end hold-safe is sure to be in force.
// An adapter has to write it, as the agent would.
func (p *Port) takeback() time.Duration {
	if p.Switch.Target == config.Embedded {
		return p.RaiseLag(0)
	}
	return p.Lag()
}

// Exposure is what a queue is open to from the moment of a decision.
type Exposure struct {
	// Fluid bounds its fluid backlog at that moment.
	Fluid float64
	// Lease is how long the decision's lease has to run. What was written before it serves
	// the queue at Service or more, and has Earlier to run.
	Lease, Earlier time.Duration
	Service        float64
}

// Deficit is how far below e's rate a decision may set q's service. The queue then keeps its cap
// whenever within the lease the write lands, and whether or not another ever does.
func (q *Queue) Deficit(e Envelope, x Exposure) float64 {
	p := q.port
	room := q.Hold(e) - x.Fluid
	if !p.Leases() || q.Tight || !(room > 0) {
		return 0
	}
	// The write lands at once. A tick is kept in hand, so that the next lease finds room too.
	deficit := room / (x.Lease + p.takeback() + p.Tick).Seconds()
	// Or it lands just as the earlier lease ends.
	earlier := min(max(0, x.Earlier+p.takeback()), x.Lease+p.takeback())
	if room -= max(0, e.Rate-x.Service) * earlier.Seconds(); room <= 0 {
		return 0
	}
	if rest := x.Lease + p.takeback() - earlier; rest > 0 {
		deficit = min(deficit, room/rest.Seconds())
	}
	return min(deficit, e.Rate)
}

// mayTrail reports whether q can ever be given a lower weight than e needs.
func (q *Queue) mayTrail(e Envelope) bool {
	return q.Deficit(e, Exposure{Lease: q.port.Switch.Silence, Service: math.Inf(1)}) > 0
}

// leastService is the least rate at which q may be served, when it may trail e by deficit.
// Only a queue that can't be full may get less than what must not be shed.
func (q *Queue) leastService(e Envelope, deficit float64) float64 {
	if q.Unbounded() || q.Discipline == Priority {
		return 0
	}
	return max(0, e.Rate-max(deficit, q.mostShed(e)))
}

// mostShed is the rate that may be shed of e. A floor would promise nothing if what it covers could be refused.
func (q *Queue) mostShed(e Envelope) float64 {
	if q.Tight {
		return 0
	}
	return max(0, min(q.Shed*e.Rate, e.Rate-q.Floor*q.port.Rate))
}

// LeastWeight is the weight that q keeps, whatever is proposed, when it may trail e by deficit.
func (q *Queue) LeastWeight(e Envelope, deficit, kappa float64) float64 {
	return q.port.OnGrid(q.leastService(e, deficit) / kappa)
}
