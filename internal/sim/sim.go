// Package sim runs the agent's own decision code against embedded switches in
// virtual time, with delayed telemetry and slow, piecemeal writes. A run is as
// fast as the processor allows, and the same seed gives the same run.
package sim

import (
	"container/heap"
	"context"
	"math/rand/v2"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/sim/bench"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
)

// Options describe a simulation.
type Options struct {
	// Topology's switches must have the embedded target.
	Topology *config.Topology
	Mode     control.Mode
	Seed     uint64
	// Proposer returns a switch's proposer.
	Proposer func(*config.Switch) propose.Proposer
	// Hooks returns a switch's hooks. It may be nil.
	Hooks func(*config.Switch) []control.Hooks
	// Each sample arrives up to TelemetryDelay after it was taken, and each
	// write takes up to WriteDelay.
	TelemetryDelay, WriteDelay time.Duration
	// Each message to a neighbour takes up to PeerDelay.
	PeerDelay time.Duration
	Stress
}

// Sim is a simulation in progress.
type Sim struct {
	Network *dataplane.Network
	Judge   *judge.Judge
	// Agents has one entry for each switch with a certified port.
	Agents []*Agent

	options Options
	random  *rand.Rand
	events  events
	serial  int
	// started is when the traffic began.
	started time.Duration
}

// Origin is the time at which every simulation starts.
var Origin = time.Unix(1_000_000_000, 0)

// New prepares a simulation, and runs it until every agent has written once and
// the traffic starts.
func New(options Options) (*Sim, error) {
	t := options.Topology
	s := &Sim{Judge: judge.New(t), options: options, random: rand.New(rand.NewPCG(options.Seed, 1))}
	s.Judge.Origin = Origin
	s.Network = dataplane.New(bench.Spec(s.Judge, options.Seed))
	if err := s.Network.LoadTraffic(); err != nil {
		return nil, err
	}
	for _, sw := range t.Switches {
		s.startSwitch(sw)
	}
	s.Run(2*t.Tick + options.WriteDelay)
	s.awaitContracts()
	s.started = s.Now()
	return s, s.Network.StartTraffic()
}

// Now is the time since Origin.
func (s *Sim) Now() time.Duration { return s.Network.Now() }

// Run advances the simulation by d.
func (s *Sim) Run(d time.Duration) {
	end := s.Now() + d
	for len(s.events) > 0 && s.events[0].at <= end {
		next := heap.Pop(&s.events).(event)
		s.Network.Advance(next.at)
		next.do()
	}
	s.Network.Advance(end)
}

// After has do run once d has passed.
func (s *Sim) After(d time.Duration, do func()) {
	s.serial++
	heap.Push(&s.events, event{at: s.Now() + d, serial: s.serial, do: do})
}

func (s *Sim) every(first, period time.Duration, do func()) {
	var again func()
	again = func() {
		s.After(period, again)
		do()
	}
	s.After(first, again)
}

// upTo draws a duration from 0 to most.
func (s *Sim) upTo(most time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(most) + 1))
}

// Report describes the run so far.
func (s *Sim) Report() *report.Report {
	r := bench.Report(s.Judge, s.Network, s.Now()-s.started)
	r.Mode = s.options.Mode
	r.AddContracts(s.Contracts())
	for _, a := range s.Agents {
		r.Merge(a.Control.Summary)
	}
	return r
}

// Run simulates d of traffic, unless ctx ends first, and reports on it.
func Run(ctx context.Context, options Options, d time.Duration) (*report.Report, error) {
	s, err := New(options)
	if err != nil {
		return nil, err
	}
	for ; d > 0 && ctx.Err() == nil; d -= time.Second {
		s.Run(min(d, time.Second))
	}
	return s.Report(), ctx.Err()
}

type event struct {
	at     time.Duration
	serial int
	do     func()
}

// events is a heap, earliest first and then in order of scheduling.
type events []event

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(event)) }

func (e events) Less(i, j int) bool {
	return e[i].at < e[j].at || e[i].at == e[j].at && e[i].serial < e[j].serial
}

func (e *events) Pop() any {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	return last
}
