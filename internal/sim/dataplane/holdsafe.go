package dataplane

import (
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/queue"
)

// SetSilence replaces the topology's Silence. It must precede the first write.
func (s *Switch) SetSilence(d time.Duration) {
	var specs []plan.QueueSpec
	for q := range s.queues() {
		specs = append(specs, q.spec)
	}
	s.net.timers.stop(&s.silence)
	s.guard = holdsafe.New(specs, d)
}

// Heartbeat tells the switch that its controller is alive.
func (s *Switch) Heartbeat() {
	s.guard.Heard(s.net.now) // the timer is never late
	if due, ok := s.guard.Due(); ok {
		s.net.timers.set(&s.silence, due)
	}
}

func (s *Switch) holdSafe() {
	s.net.timers.stop(&s.silence)
	s.guard.Expire(s.net.now)
	for _, q := range s.guard.Queues() {
		pt := s.ports[q.ID.Port]
		pt.accrue()
		pt.setRates(&pt.queues[q.ID.Class], q.Rates)
		if q.MustOpen {
			pt.cells[q.ID.Class].meters[ShedMeter].write(s.net.now, queue.Meter{})
			s.guard.SetShedding(q.ID, false)
		}
	}
	for _, pt := range s.scheduled {
		pt.serve()
	}
}
