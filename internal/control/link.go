package control

import (
	"slices"
	"time"

	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// link follows the speed of a port's link. A link slower than the planned rate
// has less to share, but the promises stay as they were in bytes per second.
type link struct {
	capacity float64
	// seen is when the speed was last known.
	seen time.Duration
	// oversubscribed says that the weights in force may add up to more than the
	// capacity, and shrunk that they may be below the floors.
	oversubscribed, shrunk bool
}

// Capacity is the rate that the port has to share now.
func (p *Port) Capacity() float64 { return p.link.capacity }

func (p *Port) observeSpeed(speed float64, r *reading) {
	if r.earliest < p.link.seen {
		return
	}
	// A link that is down keeps a token capacity, for which no problem is feasible.
	capacity := min(p.Plan.Rate, max(speed, p.Plan.RateStep))
	if capacity < p.link.capacity {
		for i := range p.queues {
			p.weaken(&p.queues[i], p.link.seen, &queue.Setting{})
			p.Void(i, p.link.seen, never, Tracking)
			p.queues[i].doubted = true
		}
		p.link.oversubscribed = true
	}
	p.link.capacity, p.link.seen = capacity, r.earliest
}

// fitLink restates a problem for the link's capacity, and reports whether each
// floor is still within it.
func (p *Port) fitLink(problem *certop.Problem) bool {
	share, fits := p.link.capacity/p.Plan.Rate, true
	if share == 1 {
		return true
	}
	problem.Capacity *= share
	for i := range problem.Classes {
		class := &problem.Classes[i]
		fits = fits && class.Floor <= share
		class.Floor, class.Cap = min(1, class.Floor/share), min(1, class.Cap/share)
		if p.queues[i].Discipline == plan.Priority {
			fits = false // its delay bound, and those beneath it, count on the whole link
		} else {
			class.MinService *= share
		}
	}
	return fits
}

// linkWritten voids a tick that began with weights meant for another speed.
func (p *Port) linkWritten(tick *Tick) {
	for i := range p.queues {
		q := &p.queues[i]
		if p.link.oversubscribed || p.lease.lapsed && p.link.capacity < p.Plan.Rate {
			p.link.oversubscribed = true
			p.weaken(q, q.heard, &queue.Setting{})
			p.Void(i, tick.Start, tick.End, Tracking)
		} else if p.link.shrunk && tick.Certified {
			p.Void(i, tick.Start, tick.End, Tracking)
		}
	}
	if tick.Landed {
		p.link.oversubscribed, p.link.shrunk = false, false
	}
	short := slices.ContainsFunc(tick.Result.FloorShortfall, func(bytes float64) bool { return bytes > 0 })
	if !tick.Certified && (short || p.link.capacity < p.Plan.Rate) {
		p.link.shrunk = true
	}
}
