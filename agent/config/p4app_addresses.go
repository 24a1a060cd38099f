package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

// numberIn returns the 12 of h12.
func numberIn(name, letter string) (int, bool) {
	digits, found := strings.CutPrefix(name, letter)
	n, err := strconv.ParseUint(digits, 10, 16)
	return int(n), found && err == nil
}

// macOf is the MAC address that P4-Utils derives from ip: kind 0 for its host, and 1 for the switch's port.
func macOf(ip netip.Addr, kind byte) [6]byte {
	b := ip.As4()
	return [6]byte{0, kind, b[0], b[1], b[2], b[3]}
}

func macAt(line int, mac [6]byte) *yaml.Node { return textAt(line, net.HardwareAddr(mac[:]).String()) }

// assign gives the hosts the addresses and gateways that a strategy of P4-Utils would.
func (a *p4app) assign(strategy string) {
	var hosts []*appHost
	for _, name := range a.hostOrder() {
		if h := a.appHosts[name]; h.link == nil || a.owners[h.far().node] == nil {
			a.fail(h.line, "host %s has no link to a switch", name)
		} else {
			hosts = append(hosts, h)
		}
	}
	// A host named hN is number N in its subnet, and the others take the numbers that are left.
	subnets := map[string]*numbers{}
	subnet := func(h *appHost) *numbers {
		name := h.far().node
		if strategy == "l2" {
			name = ""
		}
		subnets[name] = cmp.Or(subnets[name], numbersFrom(1))
		return subnets[name]
	}
	for _, h := range hosts {
		if n, named := numberIn(h.key, "h"); named {
			subnet(h).taken[n] = true
		}
	}
	for _, h := range hosts {
		bits := mininetBits
		if strategy == "manual" {
			bits = a.assignByHand(h)
		} else if n, named := numberIn(h.key, "h"); named {
			a.assignNumber(h, strategy, n)
		} else {
			a.assignNumber(h, strategy, subnet(h).take())
		}
		if !a.gatewayARP {
			h.setup.GatewayMAC = [6]byte{}
		}
		if name := h.link.ends[h.side].name; name != nil {
			if err := scalar(&h.setup.Interface, interfaceName)(name); err != nil {
				a.fail(name.Line, "link: %v", err)
			}
		}
		a.newHost(h.entry, &h.setup, h.ip, h.mac, bits)
	}
}

func (h *appHost) far() appEnd { return h.link.ends[1-h.side] }

func (a *p4app) assignNumber(h *appHost, strategy string, n int) {
	id := a.owners[h.far().node].DeviceID
	ip, bits := [4]byte{10, 0, byte(n >> 8), byte(n)}, 16
	if strategy != "l2" && (n > 253 || id > 253) {
		a.fail(h.line, "host %s: the strategy %s numbers hosts and switches only up to 253", h.key, strategy)
	}
	switch strategy {
	case "mixed":
		ip, bits, h.setup.Gateway = [4]byte{10, 0, byte(id), byte(n)}, 24, netip.AddrFrom4([4]byte{10, 0, byte(id), 254})
	case "l3":
		ip, bits, h.setup.Gateway = [4]byte{10, byte(id), byte(n), 2}, 24, netip.AddrFrom4([4]byte{10, byte(id), byte(n), 1})
	}
	address := netip.AddrFrom4(ip)
	h.ip, h.mac = textAt(h.line, fmt.Sprintf("%s/%d", address, bits)), macAt(h.line, macOf(address, 0))
	if strategy != "l2" {
		h.setup.GatewayMAC = macOf(address, 1)
	}
}

// assignByHand takes a host's addresses from its link or its own keys, and returns the usual length of its prefix.
func (a *p4app) assignByHand(h *appHost) (bits int) {
	near, far := h.link.ends[h.side], h.far()
	h.ip, h.mac = cmp.Or(near.ip, h.ip), cmp.Or(near.mac, h.mac)
	var ip netip.Addr
	if h.ip != nil {
		ip, _ = hostIP(h.ip.Value) // readHosts reports a mistake
	}
	if h.setup.Gateway.IsValid() {
		h.setup.GatewayMAC = macOf(h.setup.Gateway, 0)
	}
	if far.mac != nil {
		if err := scalar(&h.setup.GatewayMAC, hostMAC)(far.mac); err != nil {
			a.fail(far.mac.Line, "link: %v", err)
		}
	}
	if !a.early {
		return mininetBits
	}
	if h.mac == nil && ip.Is4() {
		h.mac = macAt(h.line, macOf(ip, 0))
	}
	return 24
}
