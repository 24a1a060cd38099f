package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// addHost creates the host that a link names, unless it exists.
func (p *parser) addHost(name string) error {
	if p.hosts[name] != nil {
		return nil
	}
	if len(p.hosts) == maxHosts {
		return fmt.Errorf("too many hosts; the limit is %d", maxHosts)
	}
	if (len(p.hosts)+1)*len(p.switches) > maxRoutes {
		return fmt.Errorf("too many hosts; hosts times switches may be at most %d", maxRoutes)
	}
	if err := p.claimName(name); err != nil {
		return err
	}
	p.hosts[name] = &Host{Name: name}
	p.top.Hosts = append(p.top.Hosts, p.hosts[name])
	return nil
}

func (p *parser) host(name string) (*Host, error) {
	if h := p.hosts[name]; h != nil {
		return h, nil
	}
	var names []string
	for _, h := range p.top.Hosts {
		names = append(names, h.Name)
	}
	return nil, unknown("host", name, names)
}

// readHosts orders the hosts by name and gives each its addresses.
func (p *parser) readHosts(section *yaml.Node) {
	slices.SortFunc(p.top.Hosts, func(a, b *Host) int { return compareNames(a.Name, b.Name) })
	ips, macs := map[netip.Addr]*Host{}, map[[6]byte]*Host{}
	for _, e := range p.entries(section, "hosts") {
		if p.full() {
			return
		}
		h, err := p.host(e.key)
		if err != nil {
			p.fail(e.line, "hosts: no link leads to this one: %v", err)
			continue
		}
		given := p.object(e.value, "host "+h.Name, keys{
			"ip":  scalar(&h.IP, hostIP),
			"ip6": scalar(&h.IP6, hostIP6),
			"mac": scalar(&h.MAC, hostMAC),
		})
		if other := ips[h.IP]; other != nil && h.IP.IsValid() {
			p.fail(given["ip"], "host %s: %s already belongs to %s", h.Name, h.IP, other.Name)
		}
		if given.has("ip6") {
			h.IP6Pos = p.at(given["ip6"])
		}
		if other := ips[h.IP6]; other != nil && h.IP6.IsValid() {
			p.fail(given["ip6"], "host %s: %s already belongs to %s", h.Name, h.IP6, other.Name)
		}
		if other := macs[h.MAC]; other != nil && h.MAC != [6]byte{} {
			p.fail(given["mac"], "host %s: %s already belongs to %s", h.Name, net.HardwareAddr(h.MAC[:]), other.Name)
		}
		ips[h.IP], ips[h.IP6], macs[h.MAC] = h, h, h
	}

	// The nth host gets the nth address. If a host was given that, it gets one past the end.
	spare := len(p.top.Hosts)
	for i, h := range p.top.Hosts {
		if !h.IP.IsValid() {
			for h.IP = nthIP(i); ips[h.IP] != nil; spare++ {
				h.IP = nthIP(spare)
			}
		}
		ip := h.IP.As4()
		if !h.IP6.IsValid() {
			h.IP6 = netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, 12: ip[0], ip[1], ip[2], ip[3]})
			if other := ips[h.IP6]; other != nil {
				p.fail(section.Line, "host %s: its ip6 is the default of %s; give that host one too", other.Name, h.Name)
			}
		}
		if h.MAC == [6]byte{} {
			h.MAC = [6]byte{0x02, 0, ip[0], ip[1], ip[2], ip[3]}
			if other := macs[h.MAC]; other != nil {
				p.fail(section.Line, "host %s: its mac is the default of %s; give that host one too", other.Name, h.Name)
			}
		}
	}
}

// nthIP counts from 10.0.0.1, leaving out addresses that end in 0 or 255.
func nthIP(n int) netip.Addr { return netip.AddrFrom4([4]byte{10, 0, byte(n / 254), byte(n%254 + 1)}) }

// compareNames puts h2 before h10.
func compareNames(a, b string) int {
	stemA, stemB := strings.TrimRight(a, "0123456789"), strings.TrimRight(b, "0123456789")
	return cmp.Or(strings.Compare(stemA, stemB), len(a)-len(b), strings.Compare(a, b))
}

// hostAddress accepts a prefix length and drops it: every route is to one host.
// It returns the zero address for anything else that no host can have.
func hostAddress(s string) netip.Addr {
	ip, _ := netip.ParseAddr(s)
	if prefix, err := netip.ParsePrefix(s); err == nil {
		ip = prefix.Addr()
	}
	if !ip.IsGlobalUnicast() || ip.Is4In6() || ip.Zone() != "" {
		return netip.Addr{}
	}
	return ip
}

func hostIP6(s string) (netip.Addr, error) {
	ip := hostAddress(s)
	if !ip.Is6() {
		return ip, fmt.Errorf("%.50q is not a host's global IPv6 address, like \"2001:db8::1\"", s)
	}
	return ip, nil
}

func hostIP(s string) (netip.Addr, error) {
	ip := hostAddress(s)
	if !ip.Is4() {
		return ip, fmt.Errorf("%.40q is not a host's IPv4 address, like 10.0.0.1", s)
	}
	return ip, nil
}

func hostMAC(s string) ([6]byte, error) {
	mac, err := net.ParseMAC(s)
	if err != nil || len(mac) != 6 || mac[0]&1 != 0 || [6]byte(mac) == [6]byte{} {
		return [6]byte{}, fmt.Errorf("%.40q is not a host's MAC address, like \"02:00:00:00:00:01\"", s)
	}
	return [6]byte(mac), nil
}
