// Package sched is the interface between a packet scheduler and the servers
// in front of it. The embedded switch and the adapter's schedulers implement it.
package sched

import (
	"time"

	"github.com/p4cert/p4cert/queue"
)

// Stat is one consistent reading of a queue. Bytes and packets are running totals.
type Stat struct {
	Queue queue.ID
	At    time.Time
	// Depth is the backlog in bytes, and Peak the highest known so far.
	Depth, Peak uint64
	// Waiting is the backlog in packets, where the scheduler is Tagged.
	Waiting                      uint64
	SentBytes, SentPackets       uint64
	DroppedBytes, DroppedPackets uint64
	// Speed is that of the port's link in bytes per second, if SpeedKnown.
	// Zero means that the link is down.
	Speed      uint64
	SpeedKnown bool
	// Alarms counts the times that service fell more than its allowance behind,
	// where the scheduler CountsDebt.
	Alarms     uint64
	CountsDebt bool
	// Rebuilds counts the times that the queue was lost and put back. The totals
	// of an idle queue can't show that, as they start again from zero.
	Rebuilds uint64
}

// Scheduler is a set of queues. Its methods are safe for concurrent use.
type Scheduler interface {
	// SetWeight gives a queue its owed rate and its ceiling, in bytes per
	// second. Both are in force when it returns.
	SetWeight(id queue.ID, weight, ceiling int64) error
	// Stats appends a reading of every queue to dst, ordered by port and class.
	// It leaves out a port that is lost.
	Stats(dst []Stat) ([]Stat, error)
}

// Tagged is a Scheduler that lies behind the pipeline's deparser, and learns a frame's class from a tag.
type Tagged interface {
	// Tags returns the ports on which the pipeline must add one, or why none may.
	Tags() ([]Tag, error)
}

// Tag is a port that takes tags, and has so many Classes. What no meter has counted
// joins the best-effort class Spare, or is dropped if that equals Classes.
type Tag struct{ Port, Classes, Spare int }
