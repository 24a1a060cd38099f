package dataplane

// Speed returns a port's real speed, or zero if it has no queues.
func (s *Switch) Speed(number int) float64 {
	if pt := s.ports[number]; pt != nil {
		return pt.speed
	}
	return 0
}

// setSpeed sends the rest of the packet in flight at the new speed too.
func (pt *port) setSpeed(speed float64) {
	net, old := pt.sw.net, pt.speed
	if pt.speed = speed; pt.sending.flow == nil || speed == old {
		return
	}
	if old > 0 {
		pt.unsent = old * seconds(pt.timer.at-net.now)
	}
	if net.timers.stop(&pt.timer); speed > 0 {
		pt.transmit(pt.unsent)
	}
}
