// Package gym lets an outside learner drive the simulator one decision at a
// time, with the operator in the loop and no wall-clock waiting.
package gym

import (
	"context"
	"iter"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/proposers/remote"
	"github.com/p4cert/p4cert/internal/sim"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
)

// Options describe the episodes.
type Options struct {
	Topology *config.Topology
	Mode     control.Mode
	// Duration is an episode's length in simulated time.
	Duration time.Duration
}

// Step is the answer to a reset or a step.
type Step struct {
	// Observation is of the switch whose turn it is.
	Observation *propose.Observation `json:"observation"`
	// Reward and Queues cover that switch since its last turn. The reward is
	// minus the bytes dropped and the backlog at each tick, both in ticks'
	// worth of their port's capacity.
	Reward float64 `json:"reward"`
	Queues []Queue `json:"queues"`
	// Report comes when the episode is Done.
	Done   bool           `json:"done"`
	Report *report.Report `json:"report,omitempty"`
}

// Queue is the switch's own record of one queue, from which a learner can make
// a reward of its own.
type Queue struct {
	Port           int    `json:"port"`
	Class          string `json:"class"`
	Backlog        uint64 `json:"backlog"`
	DeliveredBytes uint64 `json:"delivered_bytes"`
	DroppedBytes   uint64 `json:"dropped_bytes"`
}

// episode runs a simulation as a coroutine, which pauses where an agent asks
// for a proposal.
type episode struct {
	sim    *sim.Sim
	resume func() (*seat, bool)
	stop   func()
	pause  func(*seat) bool
	// turn is the seat that was last asked.
	turn *seat
	done bool
}

// seat is the learner's place at one switch.
type seat struct {
	episode     *episode
	observation *propose.Observation
	static      propose.Proposer
	// proposal stands before the tick due.
	proposal *propose.Proposal
	due      int64
	// stats is the newest reading. reward and queues add up since the last turn.
	stats  []dataplane.Stat
	reward float64
	queues []Queue
}

func newEpisode(ctx context.Context, options Options, seed uint64) (*episode, error) {
	e := &episode{}
	delay := options.Topology.Tick / 10
	var err error
	e.sim, err = sim.New(sim.Options{
		Topology: options.Topology, Mode: options.Mode, Seed: seed, TelemetryDelay: delay, WriteDelay: delay,
		Proposer: func(*config.Switch) propose.Proposer { return &seat{episode: e, static: propose.Static()} },
	})
	if err != nil {
		return nil, err
	}
	e.resume, e.stop = iter.Pull(func(yield func(*seat) bool) {
		e.pause = yield
		for left := options.Duration; left > 0 && e.pause != nil && ctx.Err() == nil; left -= options.Topology.Tick {
			e.sim.Run(min(left, options.Topology.Tick))
		}
	})
	return e, nil
}

// Propose hands the turn to the learner, unless the traffic has yet to start or
// its last proposal still stands.
func (s *seat) Propose(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
	s.observation = o
	if e := s.episode; e.pause != nil {
		s.measure()
		if o.Tick >= s.due && !e.pause(s) {
			e.pause = nil
		}
	}
	if s.proposal == nil {
		return s.static.Propose(ctx, o)
	}
	return s.proposal, nil
}

// measure adds the tick that has just ended to the reward.
func (s *seat) measure() {
	o, before := s.observation, s.stats
	s.stats = s.episode.sim.Network.Switch(o.Switch).Stats(nil)
	if before == nil {
		before, s.queues = make([]dataplane.Stat, len(s.stats)), make([]Queue, len(s.stats))
	}
	i := 0
	for _, port := range o.Ports {
		for _, class := range port.Classes {
			now, last, q := &s.stats[i], &before[i], &s.queues[i]
			dropped := now.Shed.Bytes + now.TailDropped.Bytes - last.Shed.Bytes - last.TailDropped.Bytes
			q.Port, q.Class, q.Backlog = port.Port, class.Name, now.Depth
			q.DeliveredBytes += now.Sent.Bytes - last.Sent.Bytes
			q.DroppedBytes += dropped
			s.reward -= float64(now.Depth+dropped) / (port.Capacity * o.TickSeconds)
			i++
		}
	}
}

// act gives the switch whose turn it is its proposal.
func (e *episode) act(answer *remote.Answer) error {
	s := e.turn
	proposal, err := answer.Resolve(s.observation)
	if err != nil {
		return err
	}
	if !answer.Empty() {
		s.proposal = proposal
	}
	s.due = s.observation.Tick + remote.Ticks(proposal.LifetimeSeconds, s.observation.TickSeconds)
	return nil
}

// advance runs to the next turn, or to the end.
func (e *episode) advance() *Step {
	step := &Step{}
	if next, ok := e.resume(); ok {
		e.turn = next
	} else {
		e.done, step.Done, step.Report = true, true, e.sim.Report()
		step.Report.Proposer = "gym"
		if e.turn == nil {
			return step
		}
		e.turn.measure()
		for _, a := range e.sim.Agents {
			if a.Control.Config.Name == e.turn.observation.Switch {
				a.Control.Describe(e.turn.observation)
			}
		}
	}
	s := e.turn
	step.Observation, step.Reward, step.Queues = s.observation, s.reward, s.queues
	s.reward, s.queues = 0, make([]Queue, len(s.queues))
	return step
}
