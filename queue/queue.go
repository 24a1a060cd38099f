// Package queue names a switch's queues and the settings that govern one.
// It is the vocabulary shared by the agent, the writer and the switches.
package queue

import "fmt"

const (
	// MaxClasses is the number of queues on a port.
	MaxClasses = 8
	// MaxPort is the highest data port. The two above it are the CPU and drop ports.
	MaxPort = 509
	// RateStep is the grid of weights and ceilings in bytes per second: 1 kbit/s.
	RateStep = 125
)

// ID names one class's queue on one egress port. Class is the class's
// position in the topology, from 0.
type ID struct {
	Port  int
	Class int
}

func (id ID) String() string { return fmt.Sprintf("port %d class %d", id.Port, id.Class) }

// Bucket is a token bucket: Rate in bytes per second and Burst in bytes.
type Bucket struct {
	Rate  int64
	Burst int64
}

// Meter configures a byte meter. The zero Meter is unset and passes
// everything; a Meter that is Set with a zero Limit passes nothing.
type Meter struct {
	Set bool
	// Limit is the peak bucket. Packets beyond it are dropped.
	Limit Bucket
	// Mark is the committed bucket, at most Limit. ECN-capable packets beyond
	// it are marked and still admitted. The zero Bucket marks nothing.
	Mark Bucket
}

// Setting is everything that the agent decides for one queue.
type Setting struct {
	// Weight is the rate that a backlogged queue is owed and Ceiling the most
	// that it may send. Both are bytes per second, in multiples of RateStep.
	Weight  int64
	Ceiling int64
	// Contract enforces the class's envelope. Shed follows it and enforces
	// shedding. They are two meters because a write refills a meter's bucket:
	// rewriting one meter each tick would let senders exceed their contract.
	Contract Meter
	Shed     Meter
}
