package dataplane

import (
	"fmt"
	"net/netip"

	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/queue"
)

// linkLocal is the IPv6 destinations that are reached by MAC address.
var linkLocal = netip.MustParsePrefix("fe80::/10")

// tables are the part of a switch that steps are worked out from, but for what its ports hold.
type tables struct {
	routes  map[netip.Prefix]route
	bridges map[[6]byte]int
	classOf [dscpValues]uint8
	rules   []classify.Rule
	// version rises with every change.
	version uint64
}

type route struct {
	port int
	mac  [6]byte
}

func (t *tables) empty() {
	*t = tables{routes: map[netip.Prefix]route{}, bridges: map[[6]byte]int{}, version: t.version + 1}
}

// SetRoute sends an IPv4 or IPv6 prefix's traffic out of a port, addressed to
// mac. A packet that matches no route is dropped and counts only as received.
func (s *Switch) SetRoute(prefix netip.Prefix, port int, mac [6]byte) error {
	if err := checkPort(port); err != nil {
		return err
	}
	s.routes[prefix.Masked()] = route{port, mac}
	s.version++
	return nil
}

// DeleteRoute removes a prefix's route, if it has one.
func (s *Switch) DeleteRoute(prefix netip.Prefix) {
	delete(s.routes, prefix.Masked())
	s.version++
}

// route returns the port of the longest prefix that holds ip, or nil.
func (s *Switch) route(ip netip.Addr) (*port, [6]byte) {
	for bits := ip.BitLen(); bits >= 0; bits-- {
		if r, ok := s.routes[netip.PrefixFrom(ip, bits).Masked()]; ok {
			return s.port(r.port), r.mac
		}
	}
	return nil, [6]byte{}
}

// SetBridge sends the frames for a MAC address that are not routed out of a port.
func (s *Switch) SetBridge(mac [6]byte, port int) error {
	if err := checkPort(port); err != nil {
		return err
	}
	s.bridges[mac] = port
	return nil
}

// DeleteBridge forgets a MAC address.
func (s *Switch) DeleteBridge(mac [6]byte) { delete(s.bridges, mac) }

// SetClass maps a code point to a class. All of them start in class 0.
func (s *Switch) SetClass(dscp, class int) error {
	if dscp < 0 || dscp >= dscpValues || class < 0 || class >= queue.MaxClasses {
		return fmt.Errorf("DSCP %d or class %d is out of range", dscp, class)
	}
	s.classOf[dscp] = uint8(class)
	s.version++
	return nil
}

// SetRules replaces the rules that override SetClass. Their classes must be in range.
func (s *Switch) SetRules(rules []classify.Rule) {
	s.rules = rules
	s.version++
}

// SetRemark has a class's IP packets leave a port with a code point, or without on with their own.
func (s *Switch) SetRemark(id queue.ID, dscp uint8, on bool) error {
	if !inRange(id) || dscp >= dscpValues {
		return fmt.Errorf("%v or DSCP %d is out of range", id, dscp)
	}
	c := &s.port(id.Port).cells[id.Class]
	c.dscp, c.remarks = marks(dscp), on
	s.version++
	return nil
}

// SetUntrusted says whether packets that arrive on a port lose their DSCP and PCP.
func (s *Switch) SetUntrusted(port int, untrusted bool) error {
	if err := checkPort(port); err != nil {
		return err
	}
	s.port(port).untrusted = untrusted
	s.version++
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

// LoadTopologyTables gives the switch the topology's routes, and its ways to sort and mark.
func (s *Switch) LoadTopologyTables() {
	// All of it comes from a valid topology, so nothing is refused.
	t := s.net.spec.Topology
	for _, r := range s.config.Routes {
		for _, ip := range []netip.Addr{r.Host.IP, r.Host.IP6} {
			_ = s.SetRoute(netip.PrefixFrom(ip, ip.BitLen()), r.Port, r.Host.MAC)
		}
		_ = s.SetBridge(r.Host.MAC, r.Port)
	}
	for dscp, class := range t.ClassOfDSCP() {
		_ = s.SetClass(dscp, class)
	}
	s.SetRules(t.Rules(s.config))
	for _, c := range s.config.Ports {
		_ = s.SetUntrusted(c.Number, c.Untrusted)
		for class, on := range t.ClassesOn(c) {
			if on.Remark != nil {
				_ = s.SetRemark(queue.ID{Port: c.Number, Class: class}, on.Remark.DSCP, true)
			}
		}
	}
}

// LoadTopologyRoutes is LoadTopologyTables, with transit on every port that leads to a switch.
func (s *Switch) LoadTopologyRoutes() {
	s.LoadTopologyTables()
	for _, c := range s.config.Ports {
		pt := s.port(c.Number)
		pt.transit = pt.peer != nil
	}
}
