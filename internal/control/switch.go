package control

import (
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// Hooks let another part of the agent follow the loop or feed it. Any may be
// nil. They run inside the tick, so they must not block, and they must not keep
// a Tick after they return.
type Hooks struct {
	// Observed runs when the samples have been taken in, before any tick settles.
	Observed func(*Switch)
	// Prepare runs before each decision, when the samples have been taken in.
	Prepare func(*Switch)
	// Written runs after each write, with one Tick for each port.
	Written func(*Switch, []*Tick)
	// Settled runs for each tick of each port, once its verdict is known.
	Settled func(*Switch, *Tick)
}

// Switch controls all certified ports of one switch. It is not safe for
// concurrent use.
type Switch struct {
	Config *config.Switch
	Options
	Ports   []*Port
	Summary Summary
	Keeper  Keeper

	hooks    []Hooks
	byNumber map[int]int
	now      time.Duration
	// decided holds each port's newest decision.
	decided  []*Tick
	executed []propose.Port
	proposed []*propose.PortProposal
	shared   [][]claim
	terms    writes.Terms
	// spare is what a stand-in for the proposer is shown.
	spare propose.Observation
}

// NewSwitch returns the controller for a switch's planned ports.
func NewSwitch(sw *config.Switch, plans []*plan.Port, options Options, hooks ...Hooks) *Switch {
	s := &Switch{
		Config: sw, Options: options, Summary: NewSummary(), hooks: hooks, byNumber: map[int]int{},
		decided: make([]*Tick, len(plans)), executed: make([]propose.Port, len(plans)), proposed: make([]*propose.PortProposal, len(plans)),
	}
	for i, p := range plans {
		s.Ports = append(s.Ports, New(p, options))
		s.byNumber[p.Config.Number] = i
		s.executed[i].Classes = make([]propose.Class, len(p.Queues))
	}
	s.shared = newClaims(s.Ports, plans)
	return s
}

// Port returns the controller of a port, or nil if the port isn't certified.
func (s *Switch) Port(number int) *Port {
	if i, ok := s.byNumber[number]; ok {
		return s.Ports[i]
	}
	return nil
}

// Start sets the origin, before the first Update.
func (s *Switch) Start(origin time.Time) {
	s.Origin = origin
	for _, port := range s.Ports {
		port.Origin = origin
	}
}

// Replan gives the port at a position another plan for the same queues. It keeps only its flags.
func (s *Switch) Replan(at int, planned *plan.Port) {
	old, port := s.Ports[at], New(planned, s.Options)
	old.lost()
	for _, tick := range old.pending {
		tick.Causes |= Unobserved
		s.settled(tick)
	}
	port.now, port.next, port.lease.edition = old.now, old.next, old.lease.edition+1
	for class := range old.queues {
		port.Flag(class, old.queues[class].flagged)
	}
	s.Ports[at] = port
	plans := make([]*plan.Port, len(s.Ports))
	for i, port := range s.Ports {
		plans[i], port.claims = port.Plan, nil
	}
	s.shared = newClaims(s.Ports, plans)
}

// Lost says that since the last confirmed write the switch may have restarted,
// or obeyed another controller.
func (s *Switch) Lost() {
	for _, port := range s.Ports {
		port.lost()
	}
}

// Now is the time given to the last Update.
func (s *Switch) Now() time.Duration { return s.now }

// Update moves the clock to now, takes in the samples that have come, and
// settles the ticks that they cover.
func (s *Switch) Update(now time.Duration, samples []telemetry.Sample) {
	for _, port := range s.Ports {
		// A long stall is settled in pieces, so that its ticks don't pile up.
		for step := 64 * port.Plan.Tick; port.now+step+port.patience() < now; {
			port.Advance(port.now + step)
			port.Settle(s.settled)
		}
		port.Advance(now)
	}
	s.now = now
	var port *Port
	for i := range samples {
		id := samples[i].Queue
		if port == nil || port.Plan.Config.Number != id.Port {
			port = s.Port(id.Port)
		}
		if port != nil && id.Class >= 0 && id.Class < len(port.queues) {
			port.Observe(&samples[i])
		}
	}
	for _, h := range s.hooks {
		if h.Observed != nil {
			h.Observed(s)
		}
	}
	for _, port := range s.Ports {
		port.Settle(s.settled)
	}
	for _, h := range s.hooks {
		if h.Prepare != nil {
			h.Prepare(s)
		}
	}
}

func (s *Switch) settled(tick *Tick) {
	s.Summary.Add(tick, s.Mode)
	for _, h := range s.hooks {
		if h.Settled != nil {
			h.Settled(s, tick)
		}
	}
}

// Describe fills in what a proposer may see, reusing o's memory.
func (s *Switch) Describe(o *propose.Observation) {
	o.Switch = s.Config.Name
	if len(o.Ports) != len(s.Ports) {
		o.Ports = make([]propose.Port, len(s.Ports))
	}
	for i, port := range s.Ports {
		p, out := port.Plan, &o.Ports[i]
		o.Tick, o.TickSeconds = int64(s.now/p.Tick), p.Tick.Seconds()
		out.Port, out.Capacity, out.Status = p.Config.Number, port.Capacity(), s.executed[i].Status
		out.Classes = append(out.Classes[:0], s.executed[i].Classes...)
		for c := range out.Classes {
			q, class, view := &port.queues[c], &out.Classes[c], port.View(c)
			class.Name, class.MaxBacklog, class.Share = q.Name, q.QMax, q.Share
			class.Backlog, class.Arrivals, class.Offered, class.Envelope = view.Backlog, view.Arrivals, view.Offered, view.Envelope
			class.Floor, class.Cap, class.Flagged = q.Floor*p.Rate, port.rateCap(q)*p.Rate, view.Flagged
		}
	}
}

// Decide chooses every port's action for the current tick, from a proposal that
// Validate has just accepted. The error is a port's that got the hold-safe
// action because its problem couldn't be solved; the Ticks are good regardless.
func (s *Switch) Decide(proposal *propose.Proposal) (ticks []*Tick, err error) {
	s.divideLimits(proposal)
	for i := range proposal.Ports {
		given := &proposal.Ports[i]
		at := s.byNumber[given.Port]
		tick, failure := s.Ports[at].Decide(given.RatesAt(s.Ports[at].Plan.Rate), given.Shed)
		if failure != nil {
			err = failure
		}
		s.decided[at] = tick

		perSecond := 1 / s.Ports[at].Plan.Tick.Seconds()
		if s.Mode == Certify {
			s.executed[at].Status = tick.Result.Status.String()
		}
		for c := range s.executed[at].Classes {
			class, service := &s.executed[at].Classes[c], tick.Result.Service[c]
			class.Rate, class.Shed = service*perSecond, tick.Result.Shed[c]*perSecond
			class.Correction = (service - tick.Problem.Classes[c].Service) * perSecond
		}
	}
	return s.decided, err
}

// Changes appends the settings of the last decision to dst, port by port.
func (s *Switch) Changes(dst []writes.Change) []writes.Change {
	for _, tick := range s.decided {
		for class, setting := range tick.Settings {
			dst = append(dst, writes.Change{Queue: queue.ID{Port: tick.Port, Class: class}, Setting: setting})
		}
	}
	return dst
}

// Wrote records the write of the last decision, with a result for each of its Changes.
func (s *Switch) Wrote(start, done time.Duration, results []writes.Result, receipt writes.Receipt) {
	for i, port := range s.Ports {
		n := len(port.queues)
		port.Wrote(s.decided[i], start, done, results[:n], receipt)
		results = results[n:]
	}
	s.Announce()
}

// Announce runs the Written hooks. Wrote does so itself; a dry run calls
// Announce in its place.
func (s *Switch) Announce() {
	for _, h := range s.hooks {
		if h.Written != nil {
			h.Written(s, s.decided)
		}
	}
}
