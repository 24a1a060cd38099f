// Package traffic generates the times and sizes of packets. Rates are bytes
// per second and sizes are bytes. The same seed gives the same packets.
package traffic

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/p4cert/p4cert/agent/config"
)

// Never is the time of a packet that doesn't come.
const Never = time.Duration(math.MaxInt64)

// minFrame is the shortest Ethernet frame, without its checksum.
const minFrame = 60

// Generator is a stream of packets. It is not safe for concurrent use.
type Generator interface {
	// Next returns the next packet's time since the flow began, and its size.
	// Times never go back. A stream that has ended returns Never.
	Next() (at time.Duration, size int)
}

// ForFlow returns the generator of a topology's flow. A worst-case flow takes
// its rate and burst from its class's envelope unless it has its own, and
// assumes that it begins on a tick boundary.
func ForFlow(t *config.Topology, f config.Flow, seed uint64) (Generator, error) {
	g, err := forFlow(t, f, seed)
	if err != nil && f.Pos.Line > 0 {
		return nil, fmt.Errorf("%v: %w", f.Pos, err)
	}
	return g, err
}

func forFlow(t *config.Topology, f config.Flow, seed uint64) (Generator, error) {
	if f.Class < 0 || f.Class >= len(t.Classes) {
		return nil, fmt.Errorf("the flow's class %d is not in the topology", f.Class)
	}
	size := cmp.Or(f.Packet, t.MaxPacket)
	if size <= 0 || size > t.MaxPacket {
		return nil, fmt.Errorf("a packet of %d bytes is outside 1 to %d", size, t.MaxPacket)
	}
	if f.Kind == config.Capture {
		c, err := ReadCapture(f.File)
		if err != nil {
			return nil, err
		}
		return c.Loop(t.MaxPacket), nil
	}
	if f.Kind == config.Worst {
		e := t.Classes[f.Class].Envelope
		f.Rate, f.Burst = cmp.Or(f.Rate, e.Rate), cmp.Or(f.Burst, e.Burst)
	}
	if !(f.Rate > 0) || math.IsInf(f.Rate, 0) {
		return nil, fmt.Errorf("a %s flow needs a finite rate above zero", f.Kind)
	}
	switch f.Kind {
	case config.Steady:
		return Steady(f.Rate, size, seed), nil
	case config.Bursty:
		return Bursty(f.Rate, f.Burst, size, seed), nil
	case config.Worst:
		if !(f.Burst > minFrame) || t.Tick <= 0 {
			return nil, errors.New("a worst-case flow needs a tick, and a burst that holds a packet")
		}
		return Worst(f.Rate, f.Burst, size, t.Tick, seed), nil
	}
	return nil, fmt.Errorf("unknown kind of flow %q", f.Kind)
}

func newRand(seed uint64) *rand.Rand { return rand.New(rand.NewPCG(seed, 0x7261666669632e)) }

// duration converts seconds, rounding up so that no packet comes early.
func duration(seconds float64) time.Duration {
	if ns := math.Ceil(seconds * 1e9); ns < float64(Never/2) {
		return time.Duration(ns)
	}
	return Never
}

type steady struct {
	gap, phase float64 // seconds, and a share of gap
	sent       float64
	size       int
}

// Steady sends evenly spaced packets, from a random phase. rate must be positive.
func Steady(rate float64, size int, seed uint64) Generator {
	return &steady{gap: float64(size) / rate, phase: newRand(seed).Float64(), size: size}
}

func (s *steady) Next() (time.Duration, int) {
	at := duration((s.sent + s.phase) * s.gap)
	s.sent++
	return at, s.size
}

type bursty struct {
	rand        *rand.Rand
	rate, burst float64
	size        int
	at          float64 // seconds
	pending     float64 // bytes of the current burst still to send
}

// Bursty sends back-to-back bursts at Poisson times, at a mean rate that must
// be positive. Their sizes are uniform up to twice burst, or twice a packet.
func Bursty(rate, burst float64, size int, seed uint64) Generator {
	return &bursty{rand: newRand(seed), rate: rate, burst: max(burst, float64(size)), size: size}
}

func (b *bursty) Next() (time.Duration, int) {
	for b.pending < float64(b.size) {
		b.at += b.rand.ExpFloat64() * b.burst / b.rate
		b.pending += 2 * b.burst * b.rand.Float64()
	}
	b.pending -= float64(b.size)
	return duration(b.at), b.size
}
