package dataplane

// Speed returns a port's real speed, or zero if it has no queues.
func (s *Switch) Speed(number int) float64 {
	if pt := s.ports[number]; pt != nil {
		return pt.speed
	}
	return 0
}
