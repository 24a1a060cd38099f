package bmv2test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/p4cert/p4cert/agent/config"
)

const (
	program = "simple_switch_grpc"
	// firstPort is the first switch's TCP port. It leaves 9559 free for an adapter.
	// firstPort is below those that Linux gives to outgoing connections.
	firstPort      = 20001
	ethernetHeader = 14
	startTimeout   = 30 * time.Second
	// HostInterface is the name of each host's interface.
	HostInterface = "eth0"
)

// gatewayMAC is where hosts address their frames. The pipeline ignores it.
var gatewayMAC = net.HardwareAddr{2, 0, 0, 0xFF, 0xFF, 0xFF}

// Network is a running topology. Its Namespace is the switches', where each
// port is an interface with the topology's name for it.
type Network struct {
	*Namespace
	Switches map[string]*Switch
	Hosts    map[string]*Host
}

// Host is an end system with its address, and a route to every other host.
type Host struct {
	*Namespace
	*config.Host
}

// Switch is a simple_switch_grpc, which starts with no pipeline.
type Switch struct {
	// Address is its P4Runtime server inside the Network's Namespace. The
	// topology's addresses are not used.
	Address string
	Config  *config.Switch

	in      *Namespace
	process *Process
}

// HostKind says what a network's hosts are given.
type HostKind int

const (
	// Fixed hosts have IPv4 and fixed neighbours, so they send nothing unasked.
	Fixed HostKind = iota
	// Ordinary hosts have IPv4 and IPv6, and must find their neighbours.
	Ordinary
	// Mute hosts have no IP address, so they answer nothing.
	Mute
)

// Start builds a topology with Fixed hosts, or skips the test with the reason that it can't.
func Start(t testing.TB, topology *config.Topology) *Network {
	t.Helper()
	return StartWith(t, topology, Fixed)
}

// StartWith is Start with a choice of hosts.
func StartWith(t testing.TB, topology *config.Topology, kind HostKind) *Network {
	t.Helper()
	if _, err := os.Stat("/proc/sys/net/ipv6"); err != nil && kind == Ordinary {
		t.Skip("the kernel has no IPv6")
	}
	for _, name := range []string{program, "ethtool"} {
		if _, err := exec.LookPath(name); err != nil {
			t.Skipf("%s is not installed", name)
		}
	}
	n := &Network{Namespace: newNamespace(t), Switches: map[string]*Switch{}, Hosts: map[string]*Host{}}
	for _, h := range topology.Hosts {
		n.Hosts[h.Name] = &Host{Namespace: newNamespace(t), Host: h}
	}
	for _, sw := range topology.Switches {
		n.Switches[sw.Name] = &Switch{Address: fmt.Sprint("127.0.0.1:", firstPort+sw.ID-1), Config: sw, in: n.Namespace}
	}
	for _, link := range topology.Links {
		n.connect(link.From, link.To, topology.MaxPacket-ethernetHeader)
	}
	for _, h := range n.Hosts {
		h.must(func() error { return h.configure(topology.Hosts, kind) })
	}
	for _, s := range n.Switches {
		s.Start()
	}
	return n
}

func (n *Network) locate(e config.Endpoint) (*Namespace, string) {
	if h := n.Hosts[e.Node]; h != nil {
		return h.Namespace, HostInterface
	}
	return n.Namespace, n.Switches[e.Node].Config.Port(e.Port).Interface
}

func (n *Network) connect(from, to config.Endpoint, mtu int) {
	n.t.Helper()
	near, name := n.locate(from)
	far, peer := n.locate(to)
	near.must(func() error {
		veth := netlink.NewVeth(netlink.NewLinkAttrs())
		veth.Name, veth.MTU, veth.PeerName, veth.PeerNamespace = name, mtu, peer, netlink.NsFd(far.handle)
		return netlink.LinkAdd(veth)
	})
	near.raise(name)
	far.raise(peer)
}

func (h *Host) configure(all []*config.Host, kind HostKind) error {
	link, err := netlink.LinkByName(HostInterface)
	if err != nil {
		return err
	}
	if err := netlink.LinkSetHardwareAddr(link, h.MAC[:]); err != nil || kind == Mute {
		return err
	}
	if kind == Ordinary {
		if err := os.WriteFile("/proc/sys/net/ipv6/conf/"+HostInterface+"/disable_ipv6", []byte("0"), 0); err != nil {
			return err
		}
	}
	index := link.Attrs().Index
	for _, other := range all {
		ips := []netip.Addr{other.IP}
		if kind == Ordinary {
			ips = append(ips, other.IP6)
		}
		for _, ip := range ips {
			if other == h.Host {
				err = netlink.AddrAdd(link, &netlink.Addr{IPNet: only(ip), Flags: unix.IFA_F_NODAD})
			} else if err = netlink.RouteAdd(&netlink.Route{LinkIndex: index, Dst: only(ip), Scope: netlink.SCOPE_LINK}); err == nil && kind == Fixed {
				err = netlink.NeighSet(&netlink.Neigh{LinkIndex: index, State: netlink.NUD_PERMANENT, IP: ip.AsSlice(), HardwareAddr: gatewayMAC})
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func only(ip netip.Addr) *net.IPNet { return netlink.NewIPNet(ip.AsSlice()) }

// Stop kills the switch, which loses all its state.
func (s *Switch) Stop() { s.process.Kill() }

// Start starts a stopped switch, and waits until it listens.
func (s *Switch) Start() {
	t := s.in.t
	t.Helper()
	args := []string{"--no-p4", "--log-console", "--log-level", "warn", "--device-id", strconv.FormatUint(s.Config.DeviceID, 10)}
	for _, p := range s.Config.Ports {
		args = append(args, "-i", fmt.Sprint(p.Number, "@", p.Interface))
	}
	cmd := exec.Command(program, append(args, "--", "--grpc-server-addr", s.Address, "--cpu-port", "510")...)
	cmd.Dir = t.TempDir()
	s.process = s.in.Start(cmd)
	for giveUp := time.After(startTimeout); ; {
		conn, err := s.in.Dial(t.Context(), s.Address)
		if err == nil {
			conn.Close()
			return
		}
		select {
		case <-s.process.done:
			t.Fatalf("%s ended as it started: %v", program, s.process.err)
		case <-giveUp:
			t.Fatalf("%s does not listen: %v", program, err)
		case <-time.After(20 * time.Millisecond):
		}
	}
}
