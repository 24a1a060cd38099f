package dataplane

import (
	"time"

	"github.com/p4cert/p4cert/internal/control/writes"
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

// Heartbeat is a write with nothing in it, and no lease.
func (s *Switch) Heartbeat() {
	if !s.writing {
		_ = s.Write(nil, func() bool { return true }) // only a lease is refused
	}
}

// Leases reports whether the switch keeps leases, which are on its network's clock.
func (s *Switch) Leases() bool { return s.guard.Leases() }

// Unleased reports whether weights have come without one.
func (s *Switch) Unleased() bool { return s.guard.Unleased() }

// Now is the network's clock.
func (s *Switch) Now() time.Duration { return s.net.now }

// Write has updates make a batch's changes, and report whether all of them landed.
// The lease may be nil. A neglected switch refuses it. The error is writes.ErrStale.
func (s *Switch) Write(lease *writes.Lease, updates func() bool) error {
	if s.neglected && lease != nil || s.guard.Stale(s.net.now, lease) {
		return writes.ErrStale
	}
	if s.guard.Begin(s.net.now, lease) {
		s.followGuard()
	}
	s.writing = true
	s.guard.End(lease, updates())
	s.writing = false
	if due, ok := s.guard.Due(); ok {
		s.net.timers.set(&s.silence, due)
	}
	return nil
}

// Neglect keeps the switch from applying hold-safe, as a frozen adapter would, or ends that.
func (s *Switch) Neglect(neglected bool) {
	if s.neglected = neglected; !neglected && s.guard.Expire(s.net.now) {
		s.followGuard()
	}
}

func (s *Switch) holdSafe() {
	if s.net.timers.stop(&s.silence); s.neglected {
		return
	}
	s.guard.Expire(s.net.now)
	s.followGuard()
}

func (s *Switch) followGuard() {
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
