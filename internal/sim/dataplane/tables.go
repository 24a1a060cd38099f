package dataplane

import (
	"fmt"
	"net/netip"

	"github.com/p4cert/p4cert/queue"
)

// SetRoute sends a prefix's traffic out of a port. A packet that matches no
// route is dropped and counts only as received.
func (s *Switch) SetRoute(prefix netip.Prefix, port int) error {
	if err := checkPort(port); err != nil {
		return err
	}
	s.routes[prefix.Masked()], s.nextHop = port, nil
	return nil
}

// DeleteRoute removes a prefix's route, if it has one.
func (s *Switch) DeleteRoute(prefix netip.Prefix) {
	delete(s.routes, prefix.Masked())
	s.nextHop = nil
}

// route returns the port that leads to a host, or nil.
func (s *Switch) route(host int) *port {
	if s.nextHop == nil {
		hosts := s.net.spec.Topology.Hosts
		s.nextHop = make([]*port, len(hosts))
		for i, h := range hosts {
			s.nextHop[i] = s.longestMatch(h.IP)
		}
	}
	return s.nextHop[host]
}

func (s *Switch) longestMatch(ip netip.Addr) *port {
	for bits := ip.BitLen(); bits >= 0; bits-- {
		if number, ok := s.routes[netip.PrefixFrom(ip, bits).Masked()]; ok {
			return s.port(number)
		}
	}
	return nil
}

// SetClass maps a code point to a class. All of them start in class 0.
func (s *Switch) SetClass(dscp, class int) error {
	if dscp < 0 || dscp >= dscpValues || class < 0 || class >= queue.MaxClasses {
		return fmt.Errorf("DSCP %d or class %d is out of range", dscp, class)
	}
	s.classOf[dscp] = uint8(class)
	return nil
}

// SetTransit says whether packets that arrive on a port skip the contract meter.
func (s *Switch) SetTransit(port int, transit bool) error {
	if err := checkPort(port); err != nil {
		return err
	}
	s.port(port).transit = transit
	return nil
}

// LoadTopologyRoutes fills the tables as a controller would: the topology's
// routes and code points, and transit on every port that leads to a switch.
func (s *Switch) LoadTopologyRoutes() {
	for _, r := range s.config.Routes {
		s.routes[netip.PrefixFrom(r.Host.IP, r.Host.IP.BitLen())] = r.Port
	}
	s.nextHop = nil
	for dscp, class := range s.net.spec.Topology.ClassOfDSCP() {
		s.classOf[dscp] = uint8(class)
	}
	for _, c := range s.config.Ports {
		pt := s.port(c.Number)
		pt.transit = pt.peer != nil
	}
}
