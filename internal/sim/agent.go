package sim

import (
	"context"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/queue"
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
	static      propose.Proposer
	observation propose.Observation
	hooks       []control.Hooks
	writing     bool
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
	// Frozen stops the agent's ticks.
	Frozen bool
	// Blind loses every sample.
	Blind bool
	// SpeedUnknown leaves the link's speed out of the samples.
	SpeedUnknown bool
	// FailingWrites makes each write land in part and then fail.
	FailingWrites bool
}

func (s *Sim) startSwitch(sw *config.Switch) {
	device := s.Network.Switch(sw.Name)
	plans := s.Bench.Plans[sw.Name]
	loadTables(device, plans)
	if len(plans) == 0 {
		return
	}
	hooks := []control.Hooks{s.judge()}
	if s.options.Hooks != nil {
		hooks = append(hooks, s.options.Hooks(sw)...)
	}
	// Agents tick apart, and samples keep their own phase.
	tick := s.options.Topology.Tick
	phase := s.upTo(tick - 1)
	a := &Agent{sim: s, Switch: device, hooks: hooks, proposer: s.options.Proposer(sw), static: propose.Static()}
	a.Control = control.NewSwitch(sw, plans, control.Options{Mode: s.options.Mode, Origin: Origin.Add(phase), Tolerance: s.options.Tolerance}, a.joinPeers()...)
	s.Agents = append(s.Agents, a)
	s.every(phase, tick, a.tick)
	s.every(s.firstSample(phase, sw.SampleInterval), sw.SampleInterval, a.sample)
	if a.Exchange != nil {
		s.every(s.upTo(tick), a.Exchange.WatchInterval(), a.countArrivals)
	}
}

// loadTables does what the agent's session does on connecting.
func loadTables(device *dataplane.Switch, plans []*plan.Port) {
	device.LoadTopologyRoutes()
	for _, port := range device.Config().Ports {
		_ = device.SetTransit(port.Number, false) // the port exists
	}
	loadInlets(device, plans)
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
			Depth:  stat.Depth, Sent: stat.Sent.Bytes, Dropped: stat.TailDropped.Bytes, Offered: stat.Offered.Bytes,
		}
		a.totals[i] = total
		a.sim.blur(&samples[i])
		if a.SpeedUnknown {
			samples[i].Fields &^= telemetry.Speed
		}
	}
	a.sampled = a.restarts
	a.arrival = max(a.arrival, a.sim.Now()+a.sim.delay(a.sim.options.TelemetryDelay))
	a.sim.After(a.arrival-a.sim.Now(), func() { a.inbox = append(a.inbox, samples...) })
}

func (a *Agent) tick() {
	if a.Frozen || a.writing {
		return
	}
	a.readMail()
	a.sim.enter(Observing)
	a.Control.Update(a.now(), a.inbox)
	a.sim.enter(Proposing)
	a.inbox = a.inbox[:0]
	a.Control.Describe(&a.observation)
	proposal, err := a.proposer.Propose(context.Background(), &a.observation)
	if err != nil || a.Control.Validate(proposal) != nil {
		a.Control.Summary.Replaced++
		proposal, _ = a.static.Propose(context.Background(), &a.observation) // never fails
	}
	a.sim.enter(Deciding)
	ticks, _ := a.Control.Decide(proposal) // a failure shows as an INFEASIBLE tick
	a.sim.enter(Writing)
	a.write(ticks)
}

// write lands the decreases and then the increases, each at its own moment.
func (a *Agent) write(ticks []*control.Tick) {
	start, length := a.now(), a.sim.delay(a.sim.options.WriteDelay)
	var outcomes []control.Outcome
	restarts := a.restarts
	land := func(decrease bool, write func()) {
		do := func() {
			if a.restarts == restarts {
				write()
			}
		}
		if a.FailingWrites && a.sim.random.IntN(2) == 0 {
			return
		}
		at := a.sim.upTo(length / 2)
		if !decrease {
			at += length / 2
		}
		a.sim.After(at, do)
	}
	a.sim.After(a.sim.upTo(length/2), a.Switch.Heartbeat)
	for _, tick := range ticks {
		for class, to := range tick.Settings {
			id := queue.ID{Port: tick.Port, Class: class}
			from := a.Switch.Setting(id)
			outcome := control.Outcome{Failed: a.FailingWrites, ContractWritten: from.Contract != to.Contract, ShedWritten: from.Shed != to.Shed}
			outcomes = append(outcomes, outcome)
			// The queue exists and the plan's values are in range, so none of these fails.
			land(to.Weight < from.Weight, func() { _ = a.Switch.SetWeight(id, to.Weight, to.Ceiling) })
			if outcome.ContractWritten {
				land(true, func() { _ = a.Switch.SetMeter(dataplane.ContractMeter, id, to.Contract) })
			}
			if outcome.ShedWritten {
				tighter := to.Shed.Set && (!from.Shed.Set || to.Shed.Limit.Rate < from.Shed.Limit.Rate)
				land(tighter, func() { _ = a.Switch.SetMeter(dataplane.ShedMeter, id, to.Shed) })
			}
		}
	}
	a.writing = true
	a.sim.After(length, func() {
		a.writing = false
		for i := range outcomes {
			outcomes[i].Failed = outcomes[i].Failed || a.restarts != restarts
		}
		a.Control.Wrote(start, a.now(), outcomes)
	})
}
