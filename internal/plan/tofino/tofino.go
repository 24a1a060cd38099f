// Package tofino holds what is documented about Tofino's traffic manager and
// meters, for the planner, the adapter and the embedded switch to share. None
// of it has been measured on hardware. Rates are bytes per second and sizes are bytes.
package tofino

import (
	"math"
	"math/bits"
	"slices"
	"strconv"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/queue"
)

const (
	// Checksum is the Ethernet checksum, which buffers, counters and meters
	// include and p4cert's sizes don't.
	Checksum = 4
	// Overhead is what the scheduler charges beyond a frame's size: the
	// checksum, the preamble and the gap.
	Overhead = Checksum + 20
	// MaxWeight is the highest round-robin weight. The lowest is 1.
	MaxWeight = 1023
	// Pipes is the most pipes that a chip has.
	Pipes = 4
	// PipePorts is the number of ports in a pipe.
	PipePorts = 72

	// weightSteps is how many steps of weight fill a port.
	weightSteps = 1000
	// trainTime is how long a port is assumed to stay with one queue.
	trainTime = 4 * time.Microsecond
)

// Chip is one generation of Tofino.
type Chip struct {
	// Prefix begins the names of its BF Runtime tables.
	Prefix string
	// Cell is the unit of its buffer, which has Cells of them.
	Cell, Cells int
	// GroupPorts neighbouring ports share GroupQueues queues.
	GroupPorts, GroupQueues int
	// Speeds are those of its ports, in Gbit/s.
	Speeds []int
	// A shaper keeps this many leading bits of its rate and its burst.
	rateBits, burstBits int
}

var chips = map[config.Target]*Chip{
	config.Tofino: {
		Prefix: "tf1", Cell: 80, Cells: 280 << 10, GroupPorts: 4, GroupQueues: 32,
		Speeds: []int{1, 10, 25, 40, 50, 100}, rateBits: 10, burstBits: 4,
	},
	config.Tofino2: {
		Prefix: "tf2", Cell: 176, Cells: 384 << 10, GroupPorts: 8, GroupQueues: 128,
		Speeds: []int{1, 10, 25, 40, 50, 100, 200, 400}, rateBits: 12, burstBits: 8,
	},
}

// ChipOf returns a target's chip, or nil if it is not a Tofino.
func ChipOf(target config.Target) *Chip { return chips[target] }

// Pipe splits a device port into its pipe and its number there.
func Pipe(port int) (pipe, local int) { return port >> 7, port & 127 }

// ShaperRate is the rate that a shaper holds when it rounds down.
func (c *Chip) ShaperRate(rate int64) int64 { return leading(rate, c.rateBits) }

// ShaperBurst is the burst that a shaper holds.
func (c *Chip) ShaperBurst(burst int64) int64 {
	const maxExponent = 15
	return leading(min(burst, (1<<c.burstBits-1)<<maxExponent), c.burstBits)
}

// MeterRate is the rate that a meter holds: whole kbit/s, less up to 0.4%.
func MeterRate(rate int64) int64 { return leading(rate/queue.RateStep, 9) * queue.RateStep }

// MeterBurst is the burst that a meter holds: whole kbit, less up to 0.8%.
func MeterBurst(burst int64) int64 { return leading(burst/queue.RateStep, 8) * queue.RateStep }

// leading clears all but the n highest bits of x.
func leading(x int64, n int) int64 {
	shift := max(0, bits.Len64(uint64(x))-n)
	return x >> shift << shift
}

// WeightStep is the rate that one step of weight stands for on a port. Weights
// are only ratios; while the steps fit the port, each is worth at least this.
func WeightStep(portRate float64) int64 {
	return int64(math.Ceil(portRate/weightSteps/queue.RateStep)) * queue.RateStep
}

// Weight is the round-robin weight for a rate on a port. It is exact on the
// grid of WeightStep, and never 0, which would turn weighting off.
func Weight(rate int64, portRate float64) int64 {
	return min(max(rate/WeightStep(portRate), 1), MaxWeight)
}

// Priority is the max_priority of a queue with a rank, where rank 0 goes first.
func Priority(rank int) string { return strconv.Itoa(7 - rank) }

// Rank is the inverse of Priority, and false for a value that is no priority.
func Rank(priority any) (int, bool) {
	name, _ := priority.(string)
	level := slices.Index([]string{"LOW", "0", "1", "2", "3", "4", "5", "6", "7", "HIGH"}, name)
	return 8 - min(max(level, 1), 8), level >= 0
}

// Train is the most that a port is assumed to send from one queue in one turn.
// The embedded switch moves packets in trains up to this size.
func Train(portRate, packet float64) float64 { return max(packet, portRate*trainTime.Seconds()) }

// Burst is the bucket that the adapter asks of a queue's shaper.
func Burst(portRate, packet float64) int64 { return int64(3 * (Train(portRate, packet) + Overhead)) }

// ReadSpan is the longest that the adapter lets one reading of a switch's
// queues take. Its counters may have been read at any time within it.
func ReadSpan(sw *config.Switch) time.Duration { return sw.SampleInterval / 2 }
