package dataplane

import (
	"time"

	"github.com/p4cert/p4cert/internal/plan/tofino"
	"github.com/p4cert/p4cert/queue"
)

// roundoff keeps floating-point error from holding a packet back, in bytes.
const roundoff = 1e-6

func seconds(d time.Duration) float64 { return float64(d) * 1e-9 }

// MeterKind names one of the meters of a port and class.
type MeterKind int

// The meters, in the order that a packet meets them.
const (
	// ControlMeter and IngressMeter belong to the port on which a packet
	// arrives. Only control frames meet the first.
	ControlMeter MeterKind = iota
	IngressMeter
	// ContractMeter and ShedMeter belong to the port by which it leaves.
	ContractMeter
	ShedMeter
	meterKinds
)

type color int

const (
	green color = iota
	yellow
	red
)

// meter is a two-rate three-color marker that behaves as BMv2's does.
type meter struct {
	config queue.Meter
	// Each pipe of a Tofino has buckets of its own. Other switches have one pipe.
	pipes [tofino.Pipes]buckets
}

type buckets struct {
	limit, mark float64 // tokens
	at          time.Duration
}

// write configures the meter and fills its buckets, even if nothing changed.
func (m *meter) write(now time.Duration, c queue.Meter) {
	m.config = c
	for i := range m.pipes {
		m.pipes[i] = buckets{limit: float64(c.Limit.Burst), mark: float64(c.Mark.Burst), at: now}
	}
}

func (m *meter) execute(now time.Duration, pipe int, size int32) color {
	if !m.config.Set {
		return green
	}
	b := &m.pipes[pipe]
	c, elapsed, need := &m.config, seconds(now-b.at), float64(size)
	b.at = now
	b.limit = min(b.limit+elapsed*float64(c.Limit.Rate), float64(c.Limit.Burst))
	b.mark = min(b.mark+elapsed*float64(c.Mark.Rate), float64(c.Mark.Burst))
	if b.limit+roundoff < need {
		return red
	}
	b.limit -= need
	if c.Mark == (queue.Bucket{}) {
		return green
	}
	if b.mark+roundoff < need {
		return yellow
	}
	b.mark -= need
	return green
}
