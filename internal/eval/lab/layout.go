// Package lab is the Go half of the Mininet launcher. It lays a topology out
// on BMv2 switches, sends its traffic, and judges the agents by a poller of
// its own that shares no reading with them.
package lab

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/internal/target/htb"
	"github.com/p4cert/p4cert/topologies"
)

// Limits on a network whose every node is a process.
const (
	maxSwitches = 64
	maxHosts    = 256
	maxFlows    = 256
	// maxInterface is the longest name of a Linux interface.
	maxInterface = 15
)

// Options say how to lay a topology out.
type Options struct {
	Topology string
	// NoAdapter uses BMv2's virtual queues in place of HTB.
	NoAdapter bool
	// Telemetry replaces each switch's sources, unless it is empty.
	Telemetry string
	// Captures are given as CLASS=FILE.
	Captures []string
}

// Mininet is a topology laid out on BMv2.
type Mininet struct {
	Topology *config.Topology
	// Text is the topology's file for the agents and adapters.
	Text []byte
	// Plans holds each switch's certified ports, in the topology's order.
	Plans [][]*plan.Port
}

// The servers of a switch. Each has a port of its own on the lab's loopback.
const (
	bmv2Server = iota
	adapterServer
	gnmiServer
	peerServer
	operatorServer
	httpServer
	servers = 10
)

func address(sw *config.Switch, server int) string {
	return fmt.Sprintf("127.0.0.1:%d", 20000+servers*sw.ID+server)
}

// Open reads a topology and moves every switch to BMv2.
func Open(o Options) (*Mininet, error) {
	data, err := topologies.Read(o.Topology)
	if err != nil {
		return nil, err
	}
	original, err := config.Parse(o.Topology, data)
	if err != nil {
		return nil, err
	}
	for _, capture := range o.Captures {
		if err := demo.Replay(original, capture); err != nil {
			return nil, fmt.Errorf("--pcap %s: %w", capture, err)
		}
	}
	if err := errors.Join(o.check(), fits(original)); err != nil {
		return nil, err
	}
	l := &Mininet{}
	keys := func(sw *config.Switch) map[string]string { return o.keys(original, sw) }
	if l.Text, err = config.Rewrite(o.Topology, data, keys); err != nil {
		return nil, err
	}
	if l.Topology, err = config.Parse(o.Topology+" on BMv2", l.Text); err != nil {
		return nil, err
	}
	l.adopt(original)
	l.Plans = plan.All(l.Topology)
	return l, nil
}

func (o Options) check() error {
	switch o.Telemetry {
	case "":
	case "gnmi":
		if o.NoAdapter {
			return errors.New("--telemetry gnmi: BMv2 serves no gNMI without the adapter")
		}
	case "int", "probes", "both":
		if !o.NoAdapter {
			return fmt.Errorf("--telemetry %s: the pipeline can't see HTB's queues; add --no-adapter", o.Telemetry)
		}
	default:
		return fmt.Errorf("--telemetry: %q is not gnmi, int, probes or both", o.Telemetry)
	}
	return nil
}

// keys describe a switch as it is in the lab. Of the file's keys only the timing is kept.
func (o Options) keys(t *config.Topology, sw *config.Switch) map[string]string {
	deadline := sw.WriteDeadline
	if deadline == t.Tick/2 {
		// The default suits a switch that doesn't share its processor with the traffic.
		deadline = t.Tick * 9 / 10
	}
	keys := map[string]string{
		"target": string(config.BMv2), "p4runtime": address(sw, bmv2Server), "telemetry": o.Telemetry,
		"operator": address(sw, operatorServer), "http": address(sw, httpServer),
		"sample_interval": sw.SampleInterval.String(), "write_deadline": deadline.String(), "silence": sw.Silence.String(),
	}
	if t.Contracts != nil {
		keys["peer"] = address(sw, peerServer)
	}
	switch {
	case len(sw.Certified()) == 0:
		keys["telemetry"] = ""
	case !o.NoAdapter:
		keys["target"], keys["p4runtime"], keys["gnmi"] = string(config.BMv2HTB), address(sw, adapterServer), address(sw, gnmiServer)
	case o.Telemetry == "" && sw.Target == config.BMv2 && len(sw.Telemetry) > 1:
		keys["telemetry"] = "both"
	case o.Telemetry == "" && sw.Target == config.BMv2:
		keys["telemetry"] = string(sw.Telemetry[0])
	}
	return keys
}

// fits says why t can't be built from processes and veth pairs.
func fits(t *config.Topology) error {
	if len(t.Switches) > maxSwitches || len(t.Hosts) > maxHosts || len(t.Traffic) > maxFlows {
		return fmt.Errorf("%s is too large for Mininet: the limits are %d switches, %d hosts and %d flows", t.File, maxSwitches, maxHosts, maxFlows)
	}
	certified, owners := 0, map[string]string{"lo": "the loopback"}
	for _, sw := range t.Switches {
		certified += len(sw.Certified())
		for _, port := range sw.Ports {
			if len(port.Interface) > maxInterface || strings.ContainsAny(port.Interface, "/:") {
				return fmt.Errorf("%s: %q can't name a Linux interface; give the link an \"interface\" of up to %d characters, without a slash or colon",
					port.Pos, port.Interface, maxInterface)
			}
			if owner := owners[port.Interface]; owner != "" {
				return fmt.Errorf("%s: interface %s already belongs to %s, and Mininet's switches share their names", port.Pos, port.Interface, owner)
			}
			owners[port.Interface] = sw.Name
		}
	}
	if certified == 0 {
		return fmt.Errorf("%s has nothing to certify: no link has a rate", t.File)
	}
	for _, flow := range t.Traffic {
		if _, err := traffic.ForFlow(t, flow, 0); err != nil {
			return err
		}
	}
	return checkHeaders(t)
}

// adopt takes the original's traffic, and its positions so that messages point into the user's file.
func (l *Mininet) adopt(original *config.Topology) {
	t := l.Topology
	hosts := map[string]*config.Host{}
	for _, h := range t.Hosts {
		hosts[h.Name] = h
	}
	for _, flow := range original.Traffic {
		flow.From, flow.To = hosts[flow.From.Name], hosts[flow.To.Name]
		t.Traffic = append(t.Traffic, flow)
	}
	for i, sw := range t.Switches {
		sw.Pos = original.Switches[i].Pos
		for j, port := range sw.Ports {
			port.Pos = original.Switches[i].Ports[j].Pos
			for k := range port.Classes {
				port.Classes[k].Pos = original.Switches[i].Ports[j].Classes[k].Pos
			}
		}
	}
}

// Layout is what the launcher needs to build the network.
type Layout struct {
	// Topology is Mininet.Text.
	Topology    string         `json:"topology"`
	MTU         int            `json:"mtu"`
	TickSeconds float64        `json:"tick_seconds"`
	Hosts       []HostLayout   `json:"hosts"`
	Switches    []SwitchLayout `json:"switches"`
	Links       [][2]End       `json:"links"`
	Flows       []FlowLayout   `json:"flows"`
	Warnings    []string       `json:"warnings"`
}

// HostLayout is a host and its addresses.
type HostLayout struct {
	Name string     `json:"name"`
	IP   netip.Addr `json:"ip"`
	MAC  string     `json:"mac"`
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
	SendBuffer int64 `json:"send_buffer"`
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
	TOS  int    `json:"tos"`
	TCP  bool   `json:"tcp"`
}

const ethernetHeader = 14

// Layout describes l to the launcher.
func (l *Mininet) Layout() Layout {
	t := l.Topology
	layout := Layout{Topology: string(l.Text), MTU: t.MaxPacket - ethernetHeader, TickSeconds: t.Tick.Seconds(), Flows: []FlowLayout{}, Warnings: []string{}}
	for _, h := range t.Hosts {
		layout.Hosts = append(layout.Hosts, HostLayout{h.Name, h.IP, net.HardwareAddr(h.MAC[:]).String()})
	}
	for i, sw := range t.Switches {
		s := SwitchLayout{Name: sw.Name, BMv2: address(sw, bmv2Server), Operator: sw.Operator, Certified: len(l.Plans[i]) > 0}
		if sw.Target == config.BMv2HTB {
			s.Adapter, s.GNMI, s.SendBuffer = sw.P4Runtime, sw.GNMI, htb.NewSpec(t, l.Plans[i]).SendBuffer()
		}
		layout.Switches = append(layout.Switches, s)
	}
	for _, link := range t.Links {
		layout.Links = append(layout.Links, [2]End{l.end(link.From), l.end(link.To)})
	}
	for _, flow := range t.Traffic {
		layout.Flows = append(layout.Flows, FlowLayout{flow.From.Name, flow.To.Name, tos(t, flow.Class), flow.TCP})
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
	if len(name) > maxInterface {
		name = "host-eth0"
	}
	return End{e.Node, 0, name}
}

// tos is the type-of-service byte that puts a packet in a class.
func tos(t *config.Topology, class int) int {
	for dscp, owner := range t.ClassOfDSCP() {
		if owner == class {
			return dscp << 2
		}
	}
	return 0
}
