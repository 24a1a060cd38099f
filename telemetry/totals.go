package telemetry

// totals remembers one queue's running totals, to notice when they restart.
type totals struct {
	last    [6]uint64
	started bool
	// broken makes the next sample a Reset, whatever its counters say.
	broken bool
}

// mark sets s.Reset if s does not continue from the previous sample. A total
// that falls is always a reset: a wrap guessed wrongly would invent traffic.
func (t *totals) mark(s *Sample) {
	fields := [...]Fields{Sent, Dropped, Offered, Admitted, Shed, Alarms}
	values := [...]uint64{s.Sent, s.Dropped, s.Offered, s.Admitted, s.Shed, s.Alarms}
	s.Reset = t.broken && t.started
	for i, f := range fields {
		if s.Fields.Has(f) {
			s.Reset = s.Reset || values[i] < t.last[i]
			t.last[i] = values[i]
		}
	}
	t.started, t.broken = true, false
}

// countDelivered adds a batch to the counts of samples and resets.
func (s *Stats) countDelivered(batch []Sample) {
	s.Samples += uint64(len(batch))
	for i := range batch {
		if batch[i].Reset {
			s.Resets++
		}
	}
}
