// Package lab is the Go half of the Mininet launcher. It lays a topology out
// on BMv2 switches, sends its traffic, and judges the agents by a poller of
// its own that shares no reading with them.
package lab

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/traffic"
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
	// Program and Controller replace every switch's, unless they are empty.
	Program, Controller string
	// Build is the folder of the users' compiled programs. Compile fills it, for the steps that follow.
	Build   string
	Compile bool
}

// Mininet is a topology laid out on BMv2.
type Mininet struct {
	Topology *config.Topology
	// Text is the topology's file for the agents and adapters.
	Text []byte
	// Plans holds each switch's certified ports, in the topology's order.
	Plans [][]*plan.Port

	options Options
	// original is the topology as the user wrote it.
	original *config.Topology
	warnings []string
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
func Open(ctx context.Context, o Options) (*Mininet, error) {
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
	if o.Build != "" {
		if o.Build, err = filepath.Abs(o.Build); err != nil {
			return nil, err
		}
	}
	l := &Mininet{options: o, original: original}
	if o.Compile {
		if l.warnings, err = o.compile(ctx, original); err != nil {
			return nil, err
		}
	}
	keys := func(sw *config.Switch) map[string]string { return o.keys(original, sw) }
	if l.Text, err = config.Rewrite(o.Topology, data, keys); err != nil {
		return nil, err
	}
	if l.Topology, err = config.Parse(o.Topology+" on BMv2", l.Text); err != nil {
		return nil, err
	}
	l.adopt(original)
	if err := l.examineGuests(ctx); err != nil {
		return nil, err
	}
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

// keys describe a switch as it is in the lab. Of the file's keys only the timing and the program are kept.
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
	if o.isGuest(sw) {
		keys["program"], keys["device_id"] = o.built(sw).Binary, strconv.FormatUint(sw.DeviceID, 10)
		if t.Import != nil && keys["gnmi"] != "" {
			keys["p4runtime"], keys["device_id"] = fmt.Sprintf("127.0.0.1:%d", sw.Owner.ServerPort), strconv.FormatUint(sw.Owner.DeviceID, 10)
		}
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
	return errors.Join(checkHeaders(t), checkServers(t))
}

// checkServers refuses TCP flows that need the same port, since iperf3 serves one client at a time.
func checkServers(t *config.Topology) error {
	type socket struct {
		host *config.Host
		ipv6 bool
		port uint16
	}
	lines := map[socket]int{}
	for _, f := range t.Traffic {
		for _, s := range []socket{{f.From, f.Header.IPv6, f.Header.SrcPort}, {f.To, f.Header.IPv6, f.Header.DstPort}} {
			if f.TCP && lines[s] != 0 {
				return fmt.Errorf("%s: this flow needs TCP port %d of %s, as that on line %d does", f.Pos, s.port, s.host.Name, lines[s])
			} else if f.TCP && s.port != 0 {
				lines[s] = f.Pos.Line
			}
		}
	}
	return nil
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
