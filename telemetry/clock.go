package telemetry

import "time"

const (
	// driftDivisor allows two clocks to drift apart by 1 part in 2,000, the
	// most that NTP slews one.
	driftDivisor = 2000
	// stepTolerance is the smallest jump in stamps that counts as a step.
	stepTolerance = 2 * time.Millisecond
	// lagWindow is how long every message must be late before the stream is
	// taken to be lagging.
	lagWindow = time.Second
)

// stampClock dates a switch's stamps on the agent's clock, without assuming
// that the two agree.
//
// A message's gap, arrival minus stamp, is the clocks' offset plus its time in
// transit. So what a gap has over the smallest recent one is delay, and the
// message with the smallest is assumed to have taken at most a given transit
// time. Old minima are forgotten only as fast as clocks can drift: a fixed
// window would take any delay that outlasted it for a new offset.
//
// The zero stampClock has seen nothing.
type stampClock struct {
	// The quickest message so far.
	arrival time.Time
	stamp   time.Duration
	// onTime is when a message last arrived about as quickly as that one.
	onTime time.Time
}

// delay returns how much longer than the quickest message this one seems to
// have taken, and by how much drift may have falsified that.
func (c *stampClock) delay(arrival time.Time, stamp time.Duration) (delay, drift time.Duration) {
	if c.arrival.IsZero() {
		return 0, 0
	}
	elapsed := arrival.Sub(c.arrival)
	return elapsed - (stamp - c.stamp), elapsed / driftDivisor
}

// steppedForward reports whether a stamp is later than any quick transit explains.
func (c *stampClock) steppedForward(arrival time.Time, stamp, transit time.Duration) bool {
	delay, drift := c.delay(arrival, stamp)
	return delay < -(transit + drift + stepTolerance)
}

// earliest records a message and returns the earliest time, on the agent's
// clock, at which it can have been stamped.
func (c *stampClock) earliest(arrival time.Time, stamp, transit time.Duration) time.Time {
	delay, drift := c.delay(arrival, stamp)
	if delay <= drift+transit+stepTolerance {
		c.onTime = arrival
	}
	if delay <= drift {
		c.arrival, c.stamp = arrival, stamp
		return arrival.Add(-transit - max(delay, 0))
	}
	return arrival.Add(-transit - delay - drift)
}

// lagging reports whether all messages have been late for longer than window.
// Either a backlog has built up on the way, or the switch's clock was set back.
func (c *stampClock) lagging(now time.Time, window time.Duration) bool {
	return now.Sub(c.onTime) > window
}
