package config

import (
	"cmp"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/p4cert/p4cert/internal/format/units"
)

// The default meter of control frames.
const (
	controlRate  = 1e6 / 8
	controlBurst = 16e3
)

// Control is what the file says of control frames: ARP, neighbour discovery
// and unknown EtherTypes.
type Control struct {
	Pos Position
	// Class is a class's name, or empty.
	Class string
	// Rate and Burst are zero where the file leaves them to ControlMeter.
	Rate, Burst float64
}

// readControl runs before the classes are read, since the one that it names needs no packets of its own.
func (p *parser) readControl(section *yaml.Node) keyLines {
	if section == nil {
		return nil
	}
	c := &Control{Pos: p.at(section.Line)}
	p.top.Control = c
	return p.object(section, "control", keys{
		"class": scalar(&c.Class, shortText),
		"rate":  scalar(&c.Rate, portRate),
		"burst": scalar(&c.Burst, wholeBytes[float64](minFrame, 1e9)),
	})
}

func (p *parser) checkControl(given keyLines) {
	t, c := p.top, p.top.Control
	if c == nil {
		return
	}
	if _, err := t.Class(c.Class); err != nil && c.Class != "" {
		p.fail(given["class"], "control: class: %v", err)
	} else if _, ok := t.ControlClass(); !ok && !given.has("class") {
		p.fail(c.Pos.Line, "control: no class is best effort on every port with a rate, so say which one control frames may use, like \"class: %s\"", t.Classes[t.defaultClass()].Name)
	}
	if c.Burst > 0 && c.Burst < float64(t.MaxPacket) {
		p.fail(given["burst"], "control: burst must hold the largest frame, of %s", units.FormatSize(float64(t.MaxPacket)))
	}
}

// ControlMeter returns the bound on the control frames that arrive at each port, if they have a class.
func (t *Topology) ControlMeter() (rate, burst float64) {
	c := cmp.Or(t.Control, &Control{})
	return cmp.Or(c.Rate, controlRate), cmp.Or(c.Burst, max(controlBurst, 2*float64(t.MaxPacket)))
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
