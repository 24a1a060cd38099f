// Package setup derives what the agent installs in a switch from the topology.
package setup

import (
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/classify"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

const ethernetHeader = 14

// Of returns the set-up of sw, whose certified ports have these plans.
func Of(t *config.Topology, sw *config.Switch, plans []*plan.Port) p4rt.Setup {
	s := p4rt.Setup{ClassOfDSCP: t.ClassOfDSCP(), Rules: t.Rules(sw), Requires: requires(t, sw)}
	if _, carried := t.ControlClass(); carried {
		rate, burst := t.ControlMeter()
		s.Control = queue.Bucket{Rate: int64(rate), Burst: int64(burst)}
	}
	for _, r := range sw.Routes {
		to := func(ip netip.Addr) p4rt.Route {
			return p4rt.Route{Prefix: netip.PrefixFrom(ip, ip.BitLen()), Port: r.Port, MAC: r.Host.MAC}
		}
		if s.Routes = append(s.Routes, to(r.Host.IP)); r.Host.IP6.IsValid() {
			s.Routes6, s.Bridges = append(s.Routes6, to(r.Host.IP6)), append(s.Bridges, p4rt.Bridge{MAC: r.Host.MAC, Port: r.Port})
		}
	}
	for _, p := range plans {
		for i, q := range plan.Specs(p) {
			s.Queues = append(s.Queues, p4rt.Queue{
				ID: q.ID, HoldSafe: q.HoldSafe, Virtual: p.Virtual, Buffer: size(q.Limit), Cap: size(int64(p.Queues[i].QMax)),
				Local: p.Queues[i].Inflow == plan.Bucket{},
			})
		}
	}
	inlets := plan.Inlets(plans)
	for _, p := range sw.Ports {
		port := p4rt.Port{Number: p.Number, Untrusted: p.Untrusted}
		for class, c := range t.ClassesOn(p) {
			if c.Remark != nil {
				s.Remarks = append(s.Remarks, p4rt.Remark{Queue: queue.ID{Port: p.Number, Class: class}, DSCP: c.Remark.DSCP})
			}
		}
		if i := slices.IndexFunc(t.Switches, func(peer *config.Switch) bool { return peer.Name == p.Peer.Node }); i >= 0 {
			port.INTPeer = usesINT(sw) && usesINT(t.Switches[i])
		}
		if i := slices.IndexFunc(inlets, func(in plan.Inlet) bool { return in.Port == p.Number }); i >= 0 {
			port.Transit = true
			copy(port.Ingress[:], inlets[i].Meters)
		}
		s.Ports = append(s.Ports, port)
	}
	if usesINT(sw) {
		s.INT = &p4rt.INT{Node: uint32(sw.ID), Interval: max(sw.SampleInterval, time.Millisecond), MTU: t.MaxPacket - ethernetHeader}
	}
	return s
}

// requires names a key that a pipeline from before IPv6 can't honour at sw, if the file has one.
func requires(t *config.Topology, sw *config.Switch) string {
	if need, at, asked := classify.First(t.Needs(sw)); asked {
		return fmt.Sprintf("%v: %v", at, need)
	}
	for _, r := range sw.Routes {
		if r.Host.IP6Pos.Line > 0 {
			return fmt.Sprintf("%v: ip6", r.Host.IP6Pos)
		}
	}
	return ""
}

func usesINT(sw *config.Switch) bool { return slices.Contains(sw.Telemetry, config.INT) }

// size fits a number of bytes to the pipeline's 32 bits.
func size(bytes int64) int64 { return min(bytes, math.MaxUint32) }
