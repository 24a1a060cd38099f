// Package telemetry turns what a switch reports about its queues into one
// kind of timestamped sample, in bytes.
package telemetry

import (
	"context"
	"time"

	"github.com/p4cert/p4cert/queue"
)

// Fields says which quantities a Sample carries.
type Fields uint8

// The quantities of a Sample.
const (
	Depth Fields = 1 << iota
	Sent
	Dropped
	Offered
	Admitted
	Shed
	Speed
	Alarms
)

// Has reports whether f includes all of want.
func (f Fields) Has(want Fields) bool { return f&want == want }

// Sample is one reading of one queue. Its quantities were read together.
type Sample struct {
	Queue queue.ID
	// Source names the stream that the sample belongs to. Stamps and counters
	// are comparable only between samples of one Source and Queue.
	Source string
	// The reading was taken between Earliest and Latest on the agent's clock.
	Earliest, Latest time.Time
	// Stamp is the reading's time on the switch's own clock, from any origin.
	// It is zero where the switch gives none.
	Stamp time.Duration
	// Reset means that counters or stamps don't continue from the previous
	// sample: the switch restarted, or its counters were cleared.
	Reset bool

	Fields Fields
	// Depth is the backlog. The rest are running totals: Offered bytes are
	// either Shed by a meter or Admitted, and admitted bytes are Sent, Dropped
	// at the queue's tail, or still in Depth.
	Depth, Sent, Dropped, Offered, Admitted, Shed uint64
	// Speed is that of the port's link, in bytes per second. Zero means down.
	Speed uint64
	// Alarms is a running count of the times that the queue's service fell more
	// than its allowance behind, as the switch saw it at dequeue.
	Alarms uint64
}

// Source delivers samples.
type Source interface {
	// Run calls deliver with batches of samples until ctx ends, recovering
	// from faults by itself. It returns an error only for a fault that no
	// retry can cure. Each queue's samples come in order, never twice.
	// The batch is valid only during the call, and deliver must not block.
	Run(ctx context.Context, deliver func([]Sample)) error
}
