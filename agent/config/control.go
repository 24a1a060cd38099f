package config

import "slices"

// Control is what the file says of control frames: ARP, neighbour discovery
// and unknown EtherTypes.
type Control struct {
	Pos Position
	// Class is a class's name, or empty.
	Class string
	// Rate and Burst are zero where the file leaves them to ControlMeter.
	Rate, Burst float64
}

// ControlClass returns the class of control frames. Unless the file names one,
// it is best effort, so that they never take a protected class's room unasked.
// Without ok there is none: the frames are counted in class, and dropped.
func (t *Topology) ControlClass() (class int, ok bool) {
	if t.Control != nil && t.Control.Class != "" {
		class, err := t.Class(t.Control.Class)
		return class, err == nil
	}
	if class := t.defaultClass(); t.bestEffort(class) {
		return class, true
	}
	for class := range slices.Backward(t.Classes) {
		if t.bestEffort(class) {
			return class, true
		}
	}
	return t.ClassOfDSCP()[0], false
}

// bestEffort reports whether every certified port may shed all of a class.
func (t *Topology) bestEffort(class int) bool {
	for _, s := range t.Switches {
		for _, port := range s.Ports {
			if class < len(port.Classes) && port.Classes[class].Shed < 1 {
				return false
			}
		}
	}
	return true
}
