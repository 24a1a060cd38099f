package dataplane

import (
	"iter"

	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/queue"
)

// Stat is what a switch can tell its controller about a queue. At every
// instant, Admitted.Bytes = Sent.Bytes + TailDropped.Bytes + Depth.
type Stat struct {
	Queue queue.ID
	// Depth is the backlog, and Peak the highest since the network was made.
	Depth, Peak uint64
	Counters
}

// Stats appends a reading of every queue to dst, ordered by port and class.
func (s *Switch) Stats(dst []Stat) []Stat {
	for q := range s.queues() {
		dst = append(dst, s.Stat(q.id))
	}
	return dst
}

// Stat returns a reading of any port and class. One without a queue has no depth.
func (s *Switch) Stat(id queue.ID) Stat {
	stat := Stat{Queue: id, Counters: s.Counters(id)}
	if s.HasQueue(id) {
		q := &s.ports[id.Port].queues[id.Class]
		stat.Depth, stat.Peak = q.depth, q.recorder.Peak()
	}
	return stat
}

// Queues yields every queue, ordered by port and class.
func (s *Switch) Queues() iter.Seq[queue.ID] {
	return func(yield func(queue.ID) bool) {
		s.queues()(func(q *classQueue) bool { return yield(q.id) })
	}
}

func (s *Switch) queues() iter.Seq[*classQueue] {
	return func(yield func(*classQueue) bool) {
		for _, pt := range s.scheduled {
			for i := range pt.queues {
				if !yield(&pt.queues[i]) {
					return
				}
			}
		}
	}
}

// ResetCounters sets every counter to zero, as an operator might. Packets
// stay queued, so Admitted then falls short by the depth at that moment.
func (s *Switch) ResetCounters() {
	for _, pt := range s.ports {
		if pt != nil {
			for class := range pt.cells {
				pt.cells[class].Counters = Counters{}
			}
		}
	}
}

// Counters returns the counters of any port and class, with or without a queue.
func (s *Switch) Counters(id queue.ID) Counters {
	if c := s.cell(id); c != nil {
		return c.Counters
	}
	return Counters{}
}

// QueueTruth is what really happened in a queue since the network was made.
type QueueTruth struct {
	Queue       queue.ID
	Limits      truth.Limits
	Depth, Peak uint64
	// Shed was refused by a meter, TailDropped found the buffer full, and Lost
	// was in the queue at a restart.
	Delivered, Shed, TailDropped, Lost Count
	// Delay runs from a packet's arrival until its transmission begins.
	// Packets still queued count with their age so far.
	Delay *truth.Histogram
	// Violations counts all violations, and Unlisted those that came too
	// thickly for DrainViolations to return.
	Violations truth.Counts
	Unlisted   uint64
}

// Truth returns the record of every queue, ordered by port and class. It
// copies histograms, so it suits reports better than every tick.
func (s *Switch) Truth() []QueueTruth {
	var all []QueueTruth
	for _, pt := range s.scheduled {
		for i := range pt.queues {
			q := &pt.queues[i]
			q.observe(s.net.now)
			delay := q.delay.Clone()
			q.packets.each(func(p packet) { delay.Add(s.net.now - p.enqueued) })
			all = append(all, QueueTruth{
				Queue: q.id, Limits: q.recorder.Limits(), Depth: q.depth, Peak: q.recorder.Peak(),
				Delivered: q.sent, Shed: q.shed, TailDropped: q.tailDropped, Lost: q.lost,
				Delay: delay, Violations: q.recorder.Counts(), Unlisted: q.recorder.Unlisted(),
			})
		}
	}
	return all
}

// Violation is a broken promise and the queue that it was made to.
type Violation struct {
	Queue queue.ID
	truth.Violation
}

// DrainViolations appends to dst the violations up to now that no earlier
// call returned, queue by queue and oldest first.
func (s *Switch) DrainViolations(dst []Violation) []Violation {
	var drained []truth.Violation
	for _, pt := range s.scheduled {
		for i := range pt.queues {
			q := &pt.queues[i]
			q.observe(s.net.now)
			drained = q.recorder.Drain(drained[:0])
			for _, v := range drained {
				dst = append(dst, Violation{Queue: q.id, Violation: v})
			}
		}
	}
	return dst
}

// SetLimits judges a queue by l from now on, as when its class is flagged.
func (s *Switch) SetLimits(id queue.ID, l truth.Limits) error {
	q, err := s.queue(id)
	if err != nil {
		return err
	}
	q.observe(s.net.now)
	q.recorder.SetLimits(l)
	return nil
}
