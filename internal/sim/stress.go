package sim

import (
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/sim/bench"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/telemetry"
)

// Stress holds the options that experiments need. The zero value changes nothing.
type Stress struct {
	// Each sample's depth is wrong by up to Noise bytes either way, and the
	// agent is told to allow for Tolerance. Counters stay exact.
	Noise, Tolerance float64
	// Regular has a sample taken as each tick starts, and every sample and write
	// take its whole delay.
	Regular bool
	// Unleased has agents write without leases.
	Unleased bool
	// Claim, unless nil, says in place of the agent's verdict whether a settled
	// tick is valid, so that another operator can be judged.
	Claim func(*control.Tick) bool
	// Enter, unless nil, is called as each stage of a tick begins.
	Enter func(Stage)
}

// Stage is a part of an agent's tick.
type Stage int

// The stages, in order.
const (
	Observing Stage = iota
	Proposing
	Deciding
	Writing
)

func (s *Sim) enter(stage Stage) {
	if s.options.Enter != nil {
		s.options.Enter(stage)
	}
}

func (s *Sim) delay(most time.Duration) time.Duration {
	if s.options.Regular {
		return most
	}
	return s.upTo(most)
}

// firstSample is when an agent whose ticks begin at phase first reads its queues.
func (s *Sim) firstSample(phase, interval time.Duration) time.Duration {
	if s.options.Regular {
		return phase
	}
	return s.upTo(interval)
}

// blur adds the noise to a sample's depth.
func (s *Sim) blur(sample *telemetry.Sample) {
	if s.options.Noise == 0 {
		return
	}
	sample.Fields |= telemetry.Admitted
	sample.Admitted = sample.Sent + sample.Dropped + sample.Depth
	noise := int64((2*s.random.Float64() - 1) * s.options.Noise)
	sample.Depth = uint64(max(0, int64(sample.Depth)+noise))
}

// judgeHooks returns the hooks that tell the judge each verdict.
func (s *Sim) judgeHooks() control.Hooks {
	hooks := bench.Hooks(s.Judge, func(f func(*dataplane.Network)) { f(s.Network) })
	if s.options.Claim != nil {
		hooks.Settled = func(sw *control.Switch, t *control.Tick) {
			s.Judge.Verdict(judge.Port{Switch: sw.Config.Name, Number: t.Port}, sw.Origin.Add(t.Start), sw.Origin.Add(t.End), s.options.Claim(t))
		}
	}
	return hooks
}
