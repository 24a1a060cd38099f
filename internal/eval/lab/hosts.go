package lab

import (
	"net"
	"net/netip"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
)

// HostLayout is a host and how it is set up.
type HostLayout struct {
	Name string `json:"name"`
	MAC  string `json:"mac"`
	// Addresses has the IPv4 address, and then the IPv6 address if there is one.
	Addresses []netip.Prefix `json:"addresses"`
	// OnLink says that every destination is a neighbour. Otherwise there may be a Gateway.
	OnLink  bool       `json:"on_link"`
	Gateway netip.Addr `json:"gateway"`
	// Neighbours gives the MAC addresses that the host need not ask for.
	Neighbours map[netip.Addr]string `json:"neighbours"`
	Commands   []string              `json:"commands"`
}

// leastIPv6MTU is the smallest at which Linux keeps IPv6 on an interface.
const leastIPv6MTU = 1280

func macText(mac [6]byte) string { return net.HardwareAddr(mac[:]).String() }

func (l *Mininet) hasGuest() bool { return slices.ContainsFunc(l.Topology.Switches, l.options.isGuest) }

// imported returns how another tool would set a host up, if its programs are the ones that run.
func (l *Mininet) imported(host string) *config.HostSetup {
	if l.original.Import == nil || !l.hasGuest() {
		return nil
	}
	return l.original.Import.Hosts[host]
}

func (l *Mininet) hostLayout(h *config.Host, mtu int) HostLayout {
	layout := HostLayout{Name: h.Name, MAC: macText(h.MAC), Neighbours: map[netip.Addr]string{}, Commands: []string{}}
	if setup := l.imported(h.Name); setup != nil {
		subnet := netip.PrefixFrom(h.IP, setup.Bits)
		layout.Addresses, layout.Gateway, layout.Commands = []netip.Prefix{subnet}, setup.Gateway, append(layout.Commands, setup.Commands...)
		if setup.GatewayMAC != [6]byte{} {
			layout.Neighbours[setup.Gateway] = macText(setup.GatewayMAC)
		}
		for _, other := range l.Topology.Hosts {
			if l.original.Import.SubnetARP && other != h && subnet.Contains(other.IP) {
				layout.Neighbours[other.IP] = macText(other.MAC)
			}
		}
		return layout
	}

	layout.Addresses, layout.OnLink = []netip.Prefix{netip.PrefixFrom(h.IP, 32)}, true
	if mtu >= leastIPv6MTU {
		layout.Addresses = append(layout.Addresses, netip.PrefixFrom(h.IP6, 128))
	}
	// A user's program need not forward ARP, and p4cert's has no class for it in some topologies.
	if _, forwarded := l.Topology.ControlClass(); forwarded && !l.hasGuest() {
		return layout
	}
	for _, other := range l.Topology.Hosts {
		for _, ip := range []netip.Addr{other.IP, other.IP6}[:len(layout.Addresses)] {
			if other != h {
				layout.Neighbours[ip] = macText(other.MAC)
			}
		}
	}
	return layout
}
