// Package calibrate measures how closely a scheduler follows its weights.
//
// It keeps every queue of one port backlogged, divides the port among them at
// random on each tick, and compares the bytes sent with the bytes owed.
package calibrate

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// Limits on one measurement.
const (
	FewestTicks = 100
	MostTicks   = 100_000
	// The sender must stay ahead of the port, and a tick must be long enough to sample.
	mostPacketsPerSecond = 100_000
	shortestTick         = time.Millisecond
	longestTick          = time.Second
)

// Options describe one measurement.
type Options struct {
	// Target is config.Embedded or config.BMv2HTB.
	Target    config.Target
	Rate      float64
	Tick      time.Duration
	MaxPacket int
	Classes   int
	Ticks     int
	Seed      uint64
}

// Validate says why o can't be measured.
func (o Options) Validate() error {
	switch packets := o.Rate / float64(o.MaxPacket); {
	case o.Target != config.Embedded && o.Target != config.BMv2HTB:
		return fmt.Errorf("target %q has no scheduler to measure; use %s or %s", o.Target, config.BMv2HTB, config.Embedded)
	case o.Classes < 2 || o.Classes > queue.MaxClasses:
		return fmt.Errorf("a measurement needs from 2 to %d classes", queue.MaxClasses)
	case o.Ticks < FewestTicks || o.Ticks > MostTicks:
		return fmt.Errorf("a measurement needs from %d to %d ticks", FewestTicks, MostTicks)
	case o.MaxPacket < 128 || o.MaxPacket > 9216:
		return fmt.Errorf("the packet size must be from 128 to 9216 bytes")
	case o.Tick < shortestTick || o.Tick > longestTick:
		return fmt.Errorf("the tick must be from %s to %s", units.FormatDuration(shortestTick), units.FormatDuration(longestTick))
	case packets > mostPacketsPerSecond:
		return fmt.Errorf("%s is too fast to keep backlogged; the limit is %d packets a second", units.FormatRate(o.Rate), mostPacketsPerSecond)
	case !(packets*o.Tick.Seconds() >= 1):
		return fmt.Errorf("%s sends less than a packet in a tick of %s; lengthen the tick", units.FormatRate(o.Rate), units.FormatDuration(o.Tick))
	}
	return nil
}

// saturatedPort is a port whose queues never empty. Times count from its start.
type saturatedPort interface {
	// waitUntil lets time pass.
	waitUntil(ctx context.Context, t time.Duration) error
	elapsed() time.Duration
	// setWeight gives a class a weight and a ceiling of rate.
	setWeight(class int, rate int64) error
	// read returns each class's running total of bytes sent.
	read() ([]sample, error)
	close()
}

type sample struct {
	at   time.Duration
	sent uint64
	// heldUp says that the whole machine, or this process, lost over a tick
	// just before. The agent would void such ticks, so they are not judged.
	heldUp bool
}

// Measure runs one measurement. HTB needs root, and takes Ticks ticks of real
// time; the embedded switch runs in virtual time.
func Measure(ctx context.Context, o Options) (Result, error) {
	if err := o.Validate(); err != nil {
		return Result{}, err
	}
	t, err := config.Parse("calibration", []byte(o.topology()))
	if err != nil {
		return Result{}, err
	}
	port := plan.Switch(t, t.Switches[0])[0]
	open := openEmbedded
	if o.Target == config.BMv2HTB {
		open = openHTB
	}
	p, err := open(t, port)
	if err != nil {
		return Result{}, err
	}
	defer p.close()
	traces, err := drive(ctx, p, port, o)
	if err != nil {
		return Result{}, err
	}
	return estimate(traces, port, o), nil
}

// topology describes the port. Class i has DSCP i.
func (o Options) topology() string {
	var text strings.Builder
	fmt.Fprintf(&text, "tick: %v\nmax_packet: %d\nswitches: {s1: {target: %s}}\nclasses:\n", o.Tick, o.MaxPacket, o.Target)
	for class := range o.Classes {
		fmt.Fprintf(&text, "  c%d: {dscp: %d, default: %t}\n", class, class, class == 0)
	}
	// A queue holds far more than the port sends between two samples.
	buffer := o.Rate*max(4*o.Tick, 200*time.Millisecond).Seconds() + float64(8*o.MaxPacket)
	fmt.Fprintf(&text, "links: [{from: h1, to: 's1:1'}, {from: 's1:2', to: h2, rate: %.0fbit/s, buffer: %.0fB}]\n", 8*o.Rate, buffer)
	return text.String()
}

// samplesPerTick is the number of readings in each tick.
const samplesPerTick = 4

// drive redraws the weights on each tick, and records what each class was given and sent.
func drive(ctx context.Context, p saturatedPort, port *plan.Port, o Options) ([]trace, error) {
	random := rand.New(rand.NewPCG(o.Seed, 0))
	traces := make([]trace, o.Classes)
	var lost time.Duration
	// The first tick only sets the weights that the second starts from.
	for step := 0; step <= (o.Ticks+1)*samplesPerTick; step++ {
		due := lost + o.Tick*time.Duration(step)/samplesPerTick
		if err := p.waitUntil(ctx, due); err != nil {
			return nil, err
		}
		if step >= samplesPerTick {
			samples, err := p.read()
			if err != nil {
				return nil, err
			}
			late := samples[0].at - due
			if late > o.Tick {
				lost += late
			}
			for class, s := range samples {
				s.heldUp = late > o.Tick
				traces[class].samples = append(traces[class].samples, s)
			}
		}
		if step%samplesPerTick == 0 {
			if err := apply(p, traces, draw(random, port)); err != nil {
				return nil, err
			}
		}
	}
	return traces, nil
}

// draw divides the port uniformly at random, above each queue's minimum rate.
func draw(random *rand.Rand, port *plan.Port) []float64 {
	weights := make([]float64, len(port.Queues))
	var sum float64
	for i := range weights {
		weights[i] = random.ExpFloat64()
		sum += weights[i]
	}
	spare := port.Rate - port.MinRate*float64(len(weights))
	for i := range weights {
		weights[i] = math.Floor((port.MinRate+spare*weights[i]/sum)/port.RateStep) * port.RateStep
	}
	return weights
}

// apply writes decreases first. As for the agent, a decrease counts from the
// start of its write and a raise from the end.
func apply(p saturatedPort, traces []trace, weights []float64) error {
	raised := make([]bool, len(weights))
	for class, weight := range weights {
		old := traces[class].writes
		raised[class] = len(old) == 0 || weight > old[len(old)-1].weight
	}
	for _, raising := range []bool{false, true} {
		for class, weight := range weights {
			if raised[class] != raising {
				continue
			}
			at := p.elapsed()
			if err := p.setWeight(class, int64(weight)); err != nil {
				return err
			}
			if raising {
				at = p.elapsed()
			}
			traces[class].writes = append(traces[class].writes, write{at, weight})
		}
	}
	return nil
}
