package dataplane

import (
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/queue"
)

// observe shows a queue to its record, and to those of its limits.
func (pt *port) observe(q *classQueue) {
	s := pt.sw
	if q.record.Observe(s.net.now, q.depth, q.sent.Bytes); q.depth > 0 {
		q.record.Waited(q.packets.at(0).enqueued, s.net.now)
	}
	for _, limit := range q.limits {
		limit.ObserveSent(s.net.now, func(id queue.ID) float64 { return float64(s.ports[id.Port].queues[id.Class].sent.Bytes) })
	}
}

func (s *Switch) observeWeights(limits []*truth.Sum) {
	for _, limit := range limits {
		limit.ObserveWeights(s.net.now, func(id queue.ID) float64 { return s.ports[id.Port].queues[id.Class].weight })
	}
}

// watchLimits tells each queue of the limits that it has a part in.
func (s *Switch) watchLimits() {
	if s.net.spec.Judge == nil {
		return
	}
	for _, limit := range s.net.spec.Judge.Of(s.config).Limits {
		for _, term := range limit.Terms {
			q := &s.ports[term.Queue.Port].queues[term.Queue.Class]
			q.limits = append(q.limits, limit)
		}
	}
}

// Flag has a queue held to its flagged cap from now on, or no longer.
func (s *Switch) Flag(id queue.ID, flagged bool) {
	if q, err := s.queue(id); err == nil {
		s.ports[id.Port].observe(q)
		q.record.Flag(flagged)
	}
}

// QueueTruth is what really happened in a queue since the network was made.
type QueueTruth struct {
	// Shed was refused by a meter, and Policed is the part of it beyond the envelope.
	// TailDropped found the buffer full, and Lost was in the queue at a restart.
	Delivered, Shed, Policed, TailDropped, Lost Count
	// Delay runs from a packet's arrival until its transmission begins.
	// Packets still queued count with their age so far.
	Delay *truth.Histogram
}

// Truth brings a queue's record up to now, and describes it. It copies a
// histogram, so it suits reports better than every tick.
func (s *Switch) Truth(id queue.ID) QueueTruth {
	q := &s.ports[id.Port].queues[id.Class]
	s.ports[id.Port].observe(q)
	s.observeWeights(q.limits)
	delay := q.delay.Clone()
	q.packets.each(func(p packet) { delay.Add(s.net.now - p.enqueued) })
	return QueueTruth{Delivered: q.sent, Shed: q.shed, Policed: q.policed, TailDropped: q.tailDropped, Lost: q.lost, Delay: delay}
}
