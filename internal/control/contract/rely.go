package contract

import (
	"iter"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/network"
	"github.com/p4cert/p4cert/queue"
)

// inlet is a link on which a neighbour's traffic arrives under contract.
type inlet struct {
	link *network.Port
	from *neighbour
	// planned is where the plan has the traffic go, and branches where the
	// neighbour's layout does, for contracts of so many parts.
	planned, branches []network.Branch
	parts             int

	// contracts is by the neighbour's class. It is nil unless each has one.
	contracts     []Contract
	made, expires time.Time
	// watches is by this switch's class.
	watches []watch
}

func (in *inlet) forget() { in.branches, in.parts, in.contracts = nil, 0, nil }

// covers reports whether the link has contracts that last until then.
func (in *inlet) covers(then time.Time) bool { return in.contracts != nil && !in.expires.Before(then) }

// sources yields the contracts whose traffic may join a queue, each with its share.
func (in *inlet) sources(to queue.ID) iter.Seq2[*Contract, float64] {
	return func(yield func(*Contract, float64) bool) {
		for class, share := range plan.Shares(in.link.Ingress, to) {
			for _, theirs := range in.from.takes[class] {
				if !yield(&in.contracts[theirs], share) {
					return
				}
			}
		}
	}
}

// accept replaces a link's contracts by those of a message that has been checked.
func (e *Exchange) accept(in *inlet, m *Message, made, expires time.Time) {
	contracts, given := make([]Contract, len(in.from.classes)), 0
	for _, c := range m.Contracts {
		if c.Port == in.link.Config.Number {
			contracts[c.Class] = c
			given++
		}
	}
	if given < len(contracts) {
		return
	}
	in.contracts, in.made, in.expires = contracts, made, expires
	for class := range e.classes {
		in.watches[class].promised(e.whole(in, class))
		for _, b := range in.branches {
			q := &e.ports[b.Port][class]
			for c := range in.sources(queue.ID{Port: b.Port.Config.Number, Class: class}) {
				if reached(c.Withdrawn, b.Turns) != 0 {
					q.voidFrom = earliest(q.voidFrom, e.brokenFrom(in, c))
				}
			}
		}
	}
}

func (e *Exchange) brokenFrom(in *inlet, c *Contract) time.Time {
	return in.made.Add(-min(c.Broken, e.horizon))
}

// everyPart is the set of all parts.
const everyPart = ^uint32(0)

// reached returns the parts downstream that a set of parts upstream turns into.
func reached(parts uint32, turns []network.Turn) (to uint32) {
	for _, turn := range turns {
		to |= parts >> turn.From & 1 << turn.To
	}
	return to
}

// voidWithdrawn voids the ticks that relied on a contract since withdrawn or broken.
func (e *Exchange) voidWithdrawn(s *control.Switch) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for _, port := range s.Ports {
		queues := e.ports[port.Plan.Link]
		for class := range queues {
			if q := &queues[class]; !q.voidFrom.IsZero() {
				port.Withdraw(class, q.voidFrom.Sub(s.Origin))
				q.voidFrom = time.Time{}
			}
		}
	}
}

// prepare gives each queue its inflow for the tick about to be decided.
func (e *Exchange) prepare(s *control.Switch) {
	e.mu.Lock()
	defer e.mu.Unlock()
	now, end := s.Origin.Add(s.Now()), s.Origin.Add(s.Now().Truncate(e.tick)+e.tick)
	for _, p := range e.options.Plans {
		for class := range p.Queues {
			q := &e.ports[p.Link][class]
			q.intake.Reset(p)
			q.missing, q.local, q.unknown, q.doubtedFrom = false, p.Link.Local, 0, time.Time{}
		}
	}
	for _, in := range e.inlets {
		for class := range e.classes {
			if in.covers(end) {
				e.addContracts(in, class, now)
			} else {
				e.addStandIn(in, class, now)
			}
		}
	}
	for _, port := range s.Ports {
		for class, q := range e.ports[port.Plan.Link] {
			port.SetInflow(class, control.Inflow{Bucket: q.intake.Total, Missing: q.missing, Local: q.local})
		}
	}
}

func (e *Exchange) addContracts(in *inlet, class int, now time.Time) {
	for _, b := range in.branches {
		q, p := &e.ports[b.Port][class], e.network.Plans[b.Port.Index]
		for c, share := range in.sources(p.Queues[class].ID) {
			q.intake.Add(&c.Outflow, b.Turns, share, p.Packet)
			if parts := reached(c.Withdrawn, b.Turns); parts != 0 {
				q.missing = true
				e.doubt(in, b.Port, class, parts, e.brokenFrom(in, c))
			}
		}
		if w := &in.watches[class]; now.Before(w.distrustEnds) {
			e.doubt(in, b.Port, class, reached(everyPart, b.Turns), w.brokenFrom)
		}
	}
}

// addStandIn covers a link that has no contract: by a local bound, or else by the
// plan, which certifies nothing but keeps the backlog bounds and the watch going.
func (e *Exchange) addStandIn(in *inlet, class int, now time.Time) {
	bound, local := e.network.Local(in.link, class)
	for _, b := range in.planned {
		q, p := &e.ports[b.Port][class], e.network.Plans[b.Port.Index]
		if local {
			q.intake.Add(&plan.Outflow{Parts: []plan.Bucket{bound}, Burst: bound.Burst}, []network.Turn{{}}, 1, 0)
			q.local = true
			continue
		}
		e.network.AddPlanned(&q.intake, network.Feed{From: in.link, Turns: b.Turns}, p.Queues[class].ID)
		q.missing = true
		e.doubt(in, b.Port, class, reached(everyPart, b.Turns), now)
	}
}

// doubt withdraws the parts that a queue makes of an unreliable input. A part
// that depends on itself goes on from the plan's fixed point, as it would
// otherwise wait for itself.
func (e *Exchange) doubt(in *inlet, port *network.Port, class int, parts uint32, from time.Time) {
	if in.link.Component == port.Component {
		parts &^= e.network.Plans[port.Index].Queues[class].Export.Looped
	}
	if q := &e.ports[port][class]; parts != 0 {
		q.unknown, q.doubtedFrom = q.unknown|parts, earliest(q.doubtedFrom, from)
	}
}
