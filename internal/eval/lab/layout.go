package lab

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/plan/program/owner"
	"github.com/p4cert/p4cert/internal/target/htb"
)

// Layout is what the launcher needs to build the network.
type Layout struct {
	// Topology is Mininet.Text.
	Topology string `json:"topology"`
	// Folder is where the file's commands run.
	Folder string `json:"folder"`
	// MTU is that of the switches' ports.
	MTU         int            `json:"mtu"`
	HostMTU     int            `json:"host_mtu"`
	TickSeconds float64        `json:"tick_seconds"`
	Hosts       []HostLayout   `json:"hosts"`
	Switches    []SwitchLayout `json:"switches"`
	Links       [][2]End       `json:"links"`
	Flows       []FlowLayout   `json:"flows"`
	Warnings    []string       `json:"warnings"`
}

// SwitchLayout is a switch and its servers. Adapter is empty where it has none.
type SwitchLayout struct {
	Name      string `json:"name"`
	BMv2      string `json:"bmv2"`
	Adapter   string `json:"adapter"`
	GNMI      string `json:"gnmi"`
	Operator  string `json:"operator"`
	Certified bool   `json:"certified"`
	// SendBuffer is the size that BMv2's sockets need, in bytes.
	SendBuffer int64  `json:"send_buffer"`
	DeviceID   uint64 `json:"device_id"`
	// CPUPort is the port of packet I/O. CPULink, unless zero, leads to an interface beside the switch.
	CPUPort    int    `json:"cpu_port"`
	CPULink    int    `json:"cpu_link"`
	Controller string `json:"controller"`
}

// End is one end of a link. Port is zero for a host.
type End struct {
	Node      string `json:"node"`
	Port      int    `json:"port"`
	Interface string `json:"interface"`
}

// FlowLayout is a flow. The launcher sends those that are TCP.
type FlowLayout struct {
	From string `json:"from"`
	To   string `json:"to"`
	// Address is that of To. A port is zero where any will do.
	Address netip.Addr `json:"address"`
	SrcPort uint16     `json:"src_port"`
	DstPort uint16     `json:"dst_port"`
	TOS     int        `json:"tos"`
	TCP     bool       `json:"tcp"`
	// Ping says that a ping can share its class.
	Ping bool `json:"ping"`
}

const ethernetHeader, twoTags = 14, 8

// Layout describes l to the launcher.
func (l *Mininet) Layout() Layout {
	t := l.Topology
	layout := Layout{Topology: string(l.Text), MTU: t.MaxPacket - ethernetHeader, TickSeconds: t.Tick.Seconds(), Flows: []FlowLayout{}, Warnings: append([]string{}, l.warnings...)}
	layout.Folder, layout.HostMTU = owner.Folder(l.original), layout.MTU
	if slices.ContainsFunc(t.Switches, func(sw *config.Switch) bool { return t.Needs(sw)[classify.NeedVLAN].Line != 0 }) {
		layout.HostMTU -= twoTags
	}
	for _, h := range t.Hosts {
		layout.Hosts = append(layout.Hosts, l.hostLayout(h, layout.HostMTU))
	}
	for i, sw := range t.Switches {
		s := SwitchLayout{Name: sw.Name, BMv2: address(sw, bmv2Server), Operator: sw.Operator, Certified: len(l.Plans[i]) > 0, DeviceID: sw.DeviceID}
		var given config.Owner
		if l.options.isGuest(sw) {
			given = l.original.Switches[i].Owner
			s.Controller = cmp.Or(l.options.Controller, given.Controller)
		}
		if s.CPUPort = cpuPort(given); given.CPUInterface {
			s.CPULink = given.CPUPort
		}
		if sw.Target == config.BMv2HTB {
			s.Adapter, s.GNMI, s.SendBuffer = sw.P4Runtime, sw.GNMI, htb.NewSpec(t, l.Plans[i]).SendBuffer()
		}
		layout.Switches = append(layout.Switches, s)
	}
	for _, link := range t.Links {
		layout.Links = append(layout.Links, [2]End{l.end(link.From), l.end(link.To)})
	}
	for _, flow := range t.Traffic {
		h := flow.Header
		f := FlowLayout{From: flow.From.Name, To: flow.To.Name, Address: flow.To.IP, SrcPort: h.SrcPort, DstPort: h.DstPort, TOS: int(h.DSCP) << 2, TCP: flow.TCP, Ping: pingable(t, flow)}
		if h.IPv6 {
			f.Address = flow.To.IP6
		}
		layout.Flows = append(layout.Flows, f)
	}
	for _, conflict := range check.Conflicts(t, t.Switches...) {
		layout.Warnings = append(layout.Warnings, conflict.Error())
	}
	if slower := stretch(t); slower > 1 {
		layout.Warnings = append(layout.Warnings, fmt.Sprintf("the UDP flows run %.4g times slower than written, since BMv2 can't keep up with more than %d packets a second", slower, mostPackets))
	}
	return layout
}

func (l *Mininet) end(e config.Endpoint) End {
	if sw, err := l.Topology.Switch(e.Node); err == nil {
		return End{e.Node, e.Port, sw.Port(e.Port).Interface}
	}
	name := e.Node + "-eth0"
	if setup := l.imported(e.Node); setup != nil {
		name = cmp.Or(setup.Interface, name)
	}
	if len(name) > maxInterface {
		name = "host-eth0"
	}
	return End{e.Node, 0, name}
}

// pingable reports whether a ping with a flow's addresses and DSCP joins its class. One that ports choose is out of its reach.
func pingable(t *config.Topology, f config.Flow) bool {
	k := classify.Key{}.With(classify.Proto, classify.ICMP).Between(f.From.IP, f.To.IP)
	if f.Header.IPv6 {
		k = classify.Key{}.With(classify.Proto, classify.ICMPv6).Between(f.From.IP6, f.To.IP6)
	}
	sw, _ := t.Switch(f.From.At.Node) // a host is always on one
	if !sw.Port(f.From.At.Port).Untrusted {
		k = k.With(classify.DSCP, uint64(f.Header.DSCP))
	}
	return classify.Sort(t.Rules(sw), k.With(classify.Port, uint64(f.From.At.Port)), t.ClassOfDSCP()[k.Get(classify.DSCP)]) == f.Class
}
