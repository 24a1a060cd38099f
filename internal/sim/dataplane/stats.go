package dataplane

import (
	"iter"

	"github.com/p4cert/p4cert/queue"
)

// Stat is what a switch can tell its controller about a queue. At every
// instant, Admitted.Bytes = Sent.Bytes + TailDropped.Bytes + Depth.
type Stat struct {
	Queue queue.ID
	// Depth is the backlog, and Peak the highest since the network was made.
	Depth, Peak uint64
	// CountsDebt says that Alarms are counted.
	CountsDebt bool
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
	stat := Stat{Queue: id}
	if s.HasQueue(id) {
		q := &s.ports[id.Port].queues[id.Class]
		q.charge(s.net.now) // a stalled queue never dequeues
		stat.Depth, stat.Peak, stat.CountsDebt = q.depth, q.record.Peak, q.countsDebt()
	}
	stat.Counters = s.Counters(id)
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
