package contract

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/network"
)

// troubleTicks is how long a contract stays withdrawn after the last sign of
// trouble, which bridges the gaps between signs of a lasting one.
const troubleTicks = 3

func describe(p *network.Port, t *config.Topology) Link {
	link := Link{Port: p.Config.Number, PeerPort: p.Ingress.Number, Groups: make([][]netip.Addr, len(p.Groups))}
	for i, group := range p.Groups {
		for host := range group.Members() {
			link.Groups[i] = append(link.Groups[i], t.Hosts[host].IP)
		}
	}
	return link
}

// announce tells each neighbour what follows from the action just written.
func (e *Exchange) announce(s *control.Switch, ticks []*control.Tick) {
	for _, m := range e.compose(s, ticks) {
		e.options.Send(m)
	}
}

func (e *Exchange) compose(s *control.Switch, ticks []*control.Tick) []*Message {
	e.mu.Lock()
	defer e.mu.Unlock()
	now := s.Origin.Add(max(s.Now(), ticks[0].Confirmed))
	messages := make([]*Message, len(e.inOrder))
	for i, n := range e.inOrder {
		n.sequence++
		m := &Message{
			From: e.self.Config.Name, To: n.config.Name, Boot: e.options.Boot, Sequence: n.sequence,
			Uptime: now.Sub(e.options.Born), Horizon: e.horizon,
		}
		if !n.heardAt.IsZero() {
			m.Echo = Echo{Boot: n.boot, Uptime: n.uptime, Held: max(0, now.Sub(n.heardAt))}
		}
		if !n.knowsUs {
			m.Layout = n.layout
		}
		for _, p := range n.outlets {
			tick := ticks[slices.Index(e.options.Plans, p)]
			for class := range p.Queues {
				m.Contracts = append(m.Contracts, e.export(s.Port(tick.Port), tick, class, now))
			}
		}
		n.sent, messages[i] = m, m
	}
	return messages
}

// export returns the contract of one queue, after the write of a tick.
func (e *Exchange) export(port *control.Port, tick *control.Tick, class int, now time.Time) Contract {
	p, q := port.Plan, &port.Plan.Queues[class]
	state, planned := &e.ports[p.Link][class], &q.Export
	c := Contract{Port: tick.Port, Class: class, Outflow: planned.Outflow}
	if reason, from := state.hindrance(port, tick, class); reason != 0 {
		c.Withdrawn, c.Reason, c.Broken = everyPart>>(32-len(c.Parts)), reason, max(0, now.Sub(port.Origin.Add(from)))
		return c
	}
	if planned.Basis == plan.FromCeiling {
		return c
	}

	own, known := port.Own(class)
	c.Outflow = plan.Outflow{}
	q.Forward(own, &state.intake, tick.Problem.Classes[class].Backlog, &c.Outflow)

	c.Withdrawn = state.unknown
	if !known {
		c.Withdrawn |= 1
	}
	for i, part := range c.Parts {
		// Only neighbours whose files disagree can make a loop grow this far.
		if planned.Looped>>i&1 != 0 && part.Rate > 2*max(p.Rate, planned.Parts[i].Rate) {
			c.Withdrawn |= 1 << i
		}
		if c.Withdrawn>>i&1 != 0 {
			c.Parts[i], c.Reason = planned.Parts[i], MissingInput
		}
	}
	if state.unknown != 0 {
		c.Broken = max(0, now.Sub(state.doubtedFrom))
	}
	return c
}

// hindrance says what keeps a queue from promising anything, if anything does, and since when.
func (q *queueState) hindrance(port *control.Port, tick *control.Tick, class int) (Reason, time.Duration) {
	p, planned := port.Plan, &port.Plan.Queues[class]
	basis := planned.Export.Basis
	trouble := port.TakeTrouble(class)
	switch {
	case basis == plan.FromCeiling:
		trouble.Causes &= control.Tracking
	case p.Virtual:
		trouble.Causes &= control.Breach
	}
	if trouble.Causes != 0 {
		q.trouble, q.troubleEnds = trouble, tick.Start+troubleTicks*p.Tick
	}

	bound, result := tick.Problem.Classes[class].Backlog, &tick.Result
	switch {
	case basis == plan.NoBasis:
		return InvalidCycle, tick.Start
	case port.Mode != control.Certify:
		return Uncertified, tick.Start
	case tick.Start < q.troubleEnds && q.trouble.Causes&control.Breach != 0:
		return Breach, q.trouble.From
	case tick.Start < q.troubleEnds:
		return Tracking, q.trouble.From
	case basis == plan.FromCeiling:
		return 0, 0
	case math.IsNaN(bound):
		return MissingInput, tick.Start
	case p.Virtual:
		return 0, 0
	case bound > planned.Most+1e-6 || result.Slack[class] > 0 || result.FloorShortfall[class] > 0 || planned.Floor*p.Rate > port.Capacity():
		return Infeasible, tick.Start
	}
	return 0, 0
}
