package plan

import (
	"cmp"
	"math"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/queue"
)

// Platform is what a port's scheduler can be trusted to do.
type Platform struct {
	// Over any part of a busy period, a class gets at least Kappa times its
	// weight, less Allowance bytes. Kappa allows for its frames' overhead.
	Kappa, Allowance float64
	// MinRate is the least weight that a queue is given, and RateStep the grid
	// of weights.
	MinRate, RateStep float64
	// LateRaise says that a higher weight takes effect one packet time, at the
	// old weight, after it is written.
	LateRaise bool
	// Jitter is how long packets may be held between the meters and the queue,
	// to arrive there bunched.
	Jitter time.Duration
	// Virtual says that the queue only counts bytes and holds no packet.
	Virtual bool
	// ReadSpan is how long before its timestamp a queue may have been read.
	ReadSpan time.Duration
	// Turn is the most that one queue sends before the scheduler chooses again.
	Turn float64
	// Pipes is how many meters each queue has side by side.
	Pipes int
	// FixedLimits says that p4cert can't set the queues' limits.
	FixedLimits bool
}

func platformOf(p *Port) Platform {
	classes := float64(len(p.Config.Classes))
	platform := Platform{Kappa: 1, MinRate: p.Rate / 200, RateStep: queue.RateStep}
	switch p.Switch.Target {
	case config.Embedded:
		platform.Allowance = p.Packet * max(4, classes/2+1)
	case config.BMv2:
		platform.Allowance, platform.Virtual = p.Packet, true
	case config.Tofino, config.Tofino2:
		platform = tofinoPlatform(p)
	case config.Other:
		platform = otherPlatform(p)
	case config.BMv2HTB:
		platform.Kappa = 0.95
		platform.Allowance = 3*p.Packet + p.Rate*0.002
		platform.MinRate = min(2*p.Packet/p.Tick.Seconds(), p.Rate/(2*classes))
		platform.LateRaise = true
		platform.Jitter = 5 * time.Millisecond
	}
	platform.Turn, platform.Pipes = max(platform.Turn, p.Packet)+Overhead(p.Switch, p.Config), max(platform.Pipes, 1)
	platform.FixedLimits = p.Switch.Target == config.Other || p.Mismatched
	if m, ok := p.Config.Measured(p.Switch.Target); ok {
		platform.Kappa, platform.Allowance = m.Kappa, m.Allowance
	}
	platform.Kappa = cmp.Or(p.Config.Kappa, platform.Kappa*p.efficiency)
	if p.Config.Allowance > 0 {
		platform.Allowance = p.Config.Allowance
	}
	return platform
}

// tofinoPlatform follows Tofino's documentation; nothing in it is measured.
func tofinoPlatform(p *Port) Platform {
	step, pipes := float64(tofino.WeightStep(p.Rate)), map[int]bool{}
	for _, port := range p.Switch.Ports {
		if pipe, _ := tofino.Pipe(port.Number); port.Number != p.Config.Number {
			pipes[pipe] = true
		}
	}
	kappa := 0.998 // a shaper rounds down by up to 0.2%
	if p.Lenient {
		kappa = 0.95 // this also covers the overhead of frames of 512 bytes
	}
	return Platform{
		Kappa:     kappa,
		Allowance: 5 * tofino.Train(p.Rate, p.Packet),
		MinRate:   step,
		RateStep:  step,
		ReadSpan:  tofino.ReadSpan(p.Switch),
		Turn:      tofino.Train(p.Rate, p.Packet),
		Pipes:     len(pipes),
	}
}

// otherPlatform is a guess at a scheduler that p4cert has never met. Where it
// is too kind, ticks are void with the cause "tracking".
func otherPlatform(p *Port) Platform {
	weights := p.Switch.Pipeline.Weights
	if weights == nil {
		return Platform{Kappa: 1, RateStep: queue.RateStep}
	}
	return Platform{
		Kappa: 0.9, Allowance: p.Packet * max(4, float64(len(p.Config.Classes))),
		MinRate: max(p.Rate/200, weights.Unit), RateStep: weights.Unit,
	}
}

// RaiseLag is how long after its confirmation a raise from weight takes effect.
func (p *Port) RaiseLag(weight float64) time.Duration {
	// Priority classes may take their bursts just then, and the scheduler never makes that up.
	if !p.LateRaise {
		return duration(p.Vacation)
	}
	return duration(p.Vacation + (p.Packet+p.Overhead)/max(weight, p.MinRate))
}

// Lag is how far into a tick its action is sure to be in force.
func (p *Port) Lag() time.Duration { return p.Switch.WriteDeadline + p.RaiseLag(0) }

// preset holds the defaults that a class's preset stands for.
type preset struct {
	threshold float64 // where draining starts, as a share of the room under the cap
	margin    float64 // ε, as a share of the port's rate
	delay     time.Duration
}

var presets = map[config.Preset]preset{
	config.PresetLatency:    {threshold: 0.25, margin: 0.04, delay: 50 * time.Millisecond},
	config.PresetDefault:    {threshold: 0.5, margin: 0.02, delay: 100 * time.Millisecond},
	config.PresetThroughput: {threshold: 0.9, margin: 0.01, delay: 250 * time.Millisecond},
}

// shaperBucket is what to ask of a shaper, for it to hold at least so many bytes.
func (p *Port) shaperBucket(bytes float64) float64 {
	if p.Switch.Target.IsTofino() {
		bytes *= 8.0 / 7 // it may keep only four binary digits
	}
	return math.Ceil(bytes)
}

// CeilingBurst is Port.CeilingBurst, with the larger bucket of a port that has priority classes.
func (q *Queue) CeilingBurst() float64 { return max(q.port.CeilingBurst(), q.bucket+2*q.port.Packet) }

// CeilingBurst is how many bytes a shaper may send beyond its ceiling.
func (p *Port) CeilingBurst() float64 { return p.Allowance + 2*p.Packet }
