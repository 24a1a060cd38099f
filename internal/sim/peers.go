package sim

import (
	"slices"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/plan"
)

// PeerFaults are the faults of an agent's messages to and from its neighbours.
type PeerFaults struct {
	// Partitioned loses them, both ways.
	Partitioned bool
	// Delay holds up each that it sends.
	Delay time.Duration
	// Skew sets its clock ahead of the others, from its next restart.
	Skew time.Duration
	// Tamper, unless nil, returns what it sends in place of each.
	Tamper func(*contract.Message) *contract.Message
}

// mail is the state of an agent's streams.
type mail struct {
	// waiting holds the messages that came while it was frozen.
	waiting []*contract.Message
	// arrival is when the newest of those that it has sent will arrive.
	arrival time.Duration
}

// Agent returns a switch's agent, or nil.
func (s *Sim) Agent(name string) *Agent {
	if i := slices.IndexFunc(s.Agents, func(a *Agent) bool { return a.Switch.Config().Name == name }); i >= 0 {
		return s.Agents[i]
	}
	return nil
}

// Time is the present on the clock that all agents are given.
func (s *Sim) Time() time.Time { return Origin.Add(s.Now()) }

func (a *Agent) plans() []*plan.Port { return a.sim.Judge.Of(a.Switch.Config()).Plans }

// joinPeers gives the agent a new Exchange, if it needs one, and returns all its hooks.
func (a *Agent) joinPeers() []control.Hooks {
	if a.plans()[0].Network == nil {
		return a.hooks
	}
	a.mail.waiting = nil
	a.Exchange = contract.New(contract.Options{Plans: a.plans(), Boot: a.sim.random.Uint64() | 1, Born: a.sim.Time().Add(-a.Skew), Send: a.send})
	return append([]control.Hooks{a.Exchange.Hooks()}, a.hooks...)
}

func (a *Agent) send(m *contract.Message) {
	s, to := a.sim, a.sim.Agent(m.To)
	if a.Partitioned || to.Partitioned {
		return
	}
	if a.Tamper != nil {
		m = a.Tamper(m)
	}
	a.mail.arrival = max(a.mail.arrival, s.Now()+a.Delay+s.upTo(s.options.PeerDelay))
	s.After(a.mail.arrival-s.Now(), func() {
		if to.mail.waiting = append(to.mail.waiting, m); !to.Frozen {
			to.readMail()
		}
	})
}

func (a *Agent) readMail() {
	for _, m := range a.mail.waiting {
		_ = a.Exchange.Receive(m, a.sim.Time()) // the Exchange counts its refusals
	}
	a.mail.waiting = a.mail.waiting[:0]
}

// countArrivals reads what has come over each link.
func (a *Agent) countArrivals() {
	if a.Frozen || a.Blind {
		return
	}
	var totals []uint64
	for _, id := range a.Exchange.Watched() {
		totals = append(totals, a.Switch.Counters(id).Received.Bytes)
	}
	a.Exchange.Arrived(totals, a.sim.Time(), a.sim.Time())
}

// Contracts describes every agent's contracts.
func (s *Sim) Contracts() (all []contract.Snapshot) {
	for _, a := range s.Agents {
		if a.Exchange != nil {
			all = append(all, a.Exchange.Snapshot(s.Time()))
		}
	}
	return all
}

// awaitContracts runs until all contracts are in, or those that can come should have.
func (s *Sim) awaitContracts() {
	for ticks := 4 * len(s.Agents); ticks > 0 && !contract.Settled(s.Contracts()); ticks-- {
		s.Run(s.options.Topology.Tick)
	}
}
