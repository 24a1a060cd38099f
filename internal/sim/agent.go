package sim

import (
	"context"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/telemetry"
)

// Agent is one switch's simulated agent.
type Agent struct {
	Control *control.Switch
	Switch  *dataplane.Switch
	// Exchange is nil in a topology without contracts.
	Exchange *contract.Exchange
	Faults
	PeerFaults

	sim         *Sim
	proposer    propose.Proposer
	observation propose.Observation
	hooks       []control.Hooks
	writer      writer
	mail        mail
	// restarts counts the switch's, and sampled is that count at the last sample.
	restarts, sampled int
	// inbox holds the samples that have arrived, and arrival is when the newest
	// of those on their way will.
	inbox   []telemetry.Sample
	arrival time.Duration
	stats   []dataplane.Stat
	totals  []uint64
}

// Faults are conditions that a caller may switch on and off between runs.
type Faults struct {
	// Frozen stops the agent, even between the batches of a write.
	Frozen bool
	// Blind loses every sample.
	Blind bool
	// SpeedUnknown leaves the link's speed out of the samples.
	SpeedUnknown bool
	// Withheld is left out of them too.
	Withheld telemetry.Fields
	// FailingWrites makes every update fail, though half of them land.
	FailingWrites bool
	// WriteLag holds up each batch on its way, and ReplyLag its reply.
	WriteLag, ReplyLag time.Duration
}

func (s *Sim) startSwitch(sw *config.Switch) {
	device := s.Network.Switch(sw.Name)
	plans := s.Judge.Of(sw).Plans
	tables := setup.Of(s.options.Topology, sw, plans)
	if len(plans) == 0 {
		install(device, &tables)
		return
	}
	var hooks []control.Hooks
	if s.options.Hooks != nil {
		hooks = s.options.Hooks(sw)
	}
	hooks = append(slices.Clip(hooks), s.judgeHooks())
	// Agents tick apart, and samples keep their own phase.
	tick := s.options.Topology.Tick
	phase := s.upTo(tick - 1)
	a := &Agent{sim: s, Switch: device, hooks: hooks, proposer: s.options.Proposer(sw)}
	a.Control = control.NewSwitch(sw, plans, control.Options{Mode: s.options.Mode, Origin: Origin.Add(phase), Tolerance: s.options.Tolerance}, a.joinPeers()...)
	s.Agents = append(s.Agents, a)
	a.writer.tables = tables
	a.connect()
	s.every(phase, tick, a.tick)
	s.every(s.firstSample(phase, sw.SampleInterval), sw.SampleInterval, a.sample)
	if a.Exchange != nil {
		s.every(s.upTo(tick), a.Exchange.WatchInterval(), a.countArrivals)
	}
}

func (a *Agent) now() time.Duration { return Origin.Add(a.sim.Now()).Sub(a.Control.Origin) }

// sample reads the queues and sends the readings on their way, in order.
func (a *Agent) sample() {
	if a.Blind {
		return
	}
	taken := Origin.Add(a.sim.Now())
	a.stats = a.Switch.Stats(a.stats[:0])
	if a.totals == nil {
		a.totals = make([]uint64, len(a.stats))
	}
	samples := make([]telemetry.Sample, len(a.stats))
	for i, stat := range a.stats {
		total := stat.Sent.Bytes + stat.TailDropped.Bytes + stat.Depth
		samples[i] = telemetry.Sample{
			Queue: stat.Queue, Source: "sim", Earliest: taken, Latest: taken, Stamp: a.sim.Now() + 1, Reset: total < a.totals[i] || a.sampled != a.restarts,
			Fields: telemetry.Depth | telemetry.Sent | telemetry.Dropped | telemetry.Offered | telemetry.Speed,
			Speed:  uint64(a.Switch.Speed(stat.Queue.Port)),
			Depth:  stat.Depth, Sent: stat.Sent.Bytes, Dropped: stat.TailDropped.Bytes, Offered: stat.Offered.Bytes, Alarms: stat.Alarms,
		}
		a.totals[i] = total
		a.sim.blur(&samples[i])
		if stat.CountsDebt {
			samples[i].Fields |= telemetry.Alarms
		}
		if samples[i].Fields &^= a.Withheld; a.SpeedUnknown {
			samples[i].Fields &^= telemetry.Speed
		}
	}
	a.sampled = a.restarts
	a.arrival = max(a.arrival, a.sim.Now()+a.sim.delay(a.sim.options.TelemetryDelay))
	a.sim.After(a.arrival-a.sim.Now(), func() { a.inbox = append(a.inbox, samples...) })
}

func (a *Agent) tick() {
	if a.Frozen || a.writer.busy {
		return
	}
	a.readMail()
	a.sim.enter(Observing)
	a.Control.Update(a.now(), a.inbox)
	a.sim.enter(Proposing)
	a.inbox = a.inbox[:0]
	a.Control.Describe(&a.observation)
	answer := control.Answer{From: a.proposer}
	answer.Proposal, answer.Err = control.Ask(context.Background(), a.proposer, &a.observation)
	proposal, _ := a.Control.Usable(context.Background(), answer, nil) // it counts the refusals
	a.sim.enter(Deciding)
	_, _ = a.Control.Decide(proposal) // a failure shows as an INFEASIBLE tick
	a.sim.enter(Writing)
	if a.Control.Mode == control.Fixed { // it only shows the proposer what happens
		a.Control.Announce()
		return
	}
	a.write()
}
