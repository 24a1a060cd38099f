package intreport

import (
	"math"
	"math/bits"
)

// The bits of an INT instruction bitmap. Telemetry Report 2.0 uses the same
// bits for its own metadata, except for the first and the last.
const (
	bitNode uint16 = 0x8000 >> iota
	bitPorts
	bitLatency
	bitQueue
	bitIngressTime
	bitEgressTime
	bitWidePorts
)

// layout describes the metadata of one hop. Each bit that is set stands for
// one word, or for two if it is also set in wide.
type layout struct {
	present, wide uint16
}

const wideInVersion2 = bitIngressTime | bitEgressTime | bitWidePorts

func (l layout) size() int {
	return 4 * (bits.OnesCount16(l.present) + bits.OnesCount16(l.present&l.wide))
}

// OccupancyUnknown is the occupancy of a queue that the switch cannot see.
const OccupancyUnknown = 1<<24 - 1

// read fills r from b, which holds at least l.size() bytes. A value of all
// ones is one that the switch could not give.
func (l layout) read(r *Reading, b []byte) {
	const known = bitNode | bitPorts | bitLatency | bitQueue | wideInVersion2
	r.ShortTimes = l.wide&bitIngressTime == 0
	for rest := l.present & known; rest != 0; {
		bit := uint16(0x8000) >> bits.LeadingZeros16(rest)
		rest &^= bit
		if l.wide&bit != 0 {
			if value := be.Uint64(b); value != math.MaxUint64 {
				r.set(bit, value)
			}
			b = b[8:]
		} else {
			if value := be.Uint32(b); value != math.MaxUint32 {
				r.set(bit, uint64(value))
			}
			b = b[4:]
		}
	}
}

func (r *Reading) set(bit uint16, value uint64) {
	switch bit {
	case bitNode:
		r.Fields |= HasNode
		r.Node = uint32(value)
	case bitPorts:
		r.Fields |= HasPorts
		r.IngressPort, r.EgressPort = uint32(value>>16), uint32(value&math.MaxUint16)
	case bitWidePorts: // Level 2 ports are logical; queues belong to those of level 1.
		if !r.Fields.Has(HasPorts) {
			r.Fields |= HasPorts
			r.IngressPort, r.EgressPort = uint32(value>>32), uint32(value)
		}
	case bitLatency:
		r.Fields |= HasLatency
		r.Latency = uint32(value)
	case bitQueue:
		r.Fields |= HasQueue
		r.Queue = uint8(value >> 24)
		if occupancy := uint32(value & OccupancyUnknown); occupancy != OccupancyUnknown {
			r.Fields |= HasOccupancy
			r.Occupancy = occupancy
		}
	case bitIngressTime:
		r.Fields |= HasIngressTime
		r.IngressTime = value
	case bitEgressTime:
		r.Fields |= HasEgressTime
		r.EgressTime = value
	}
}
