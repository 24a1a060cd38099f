package config

import (
	"fmt"
	"slices"
)

// Switch returns the switch with a name. The empty name means the only switch.
func (t *Topology) Switch(name string) (*Switch, error) {
	if name == "" {
		if len(t.Switches) == 1 {
			return t.Switches[0], nil
		}
		return nil, fmt.Errorf("%s has %d switches; name one of %s", t.File, len(t.Switches), listed(t.switchNames()))
	}
	for _, s := range t.Switches {
		if s.Name == name {
			return s, nil
		}
	}
	return nil, unknown("switch", name, t.switchNames())
}

func (t *Topology) switchNames() []string {
	names := make([]string, len(t.Switches))
	for i, s := range t.Switches {
		names[i] = s.Name
	}
	return names
}

// Class returns the position in Classes of the class with a name.
func (t *Topology) Class(name string) (int, error) {
	var names []string
	for i, c := range t.Classes {
		if c.Name == name {
			return i, nil
		}
		names = append(names, c.Name)
	}
	return 0, unknown("class", name, names)
}

func (t *Topology) defaultClass() int {
	return max(0, slices.IndexFunc(t.Classes, func(c Class) bool { return c.Default }))
}

// ClassOfDSCP returns the position in Classes of each code point's class.
func (t *Topology) ClassOfDSCP() [64]int {
	var table [64]int
	unlisted := t.defaultClass()
	for code := range table {
		table[code] = unlisted
	}
	for i, c := range t.Classes {
		for _, code := range c.DSCP {
			table[code] = i
		}
	}
	return table
}

// Hop is a path's way through one switch, by port number.
type Hop struct {
	Switch          *Switch
	Ingress, Egress int
}

// Path follows the routes between two of t's hosts. It is nil if none leads there.
func (t *Topology) Path(from, to *Host) []Hop {
	var path []Hop
	for at := from.At; len(path) < len(t.Switches); {
		s, err := t.Switch(at.Node)
		if err != nil {
			return nil
		}
		out := s.portTo(to)
		if out == nil {
			return nil
		}
		path = append(path, Hop{Switch: s, Ingress: at.Port, Egress: out.Number})
		if at = out.Peer; at.Node == to.Name {
			return path
		}
	}
	return nil
}

func (s *Switch) portTo(h *Host) *Port {
	for _, r := range s.Routes {
		if r.Host == h {
			return s.Port(r.Port)
		}
	}
	return nil
}

// Port returns the port with a number, or nil if it has no link.
func (s *Switch) Port(n int) *Port {
	if i, ok := slices.BinarySearchFunc(s.Ports, n, func(p *Port, n int) int { return p.Number - n }); ok {
		return s.Ports[i]
	}
	return nil
}

// Certified returns the ports that have a rate, in ascending order.
func (s *Switch) Certified() []*Port {
	return slices.DeleteFunc(slices.Clone(s.Ports), func(p *Port) bool { return p.Rate == 0 })
}
