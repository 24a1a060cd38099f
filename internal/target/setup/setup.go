// Package setup derives what the agent installs in a switch from the topology.
package setup

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/p4rt"
)

const ethernetHeader = 14

// Of returns the set-up of sw, whose certified ports have these plans.
func Of(t *config.Topology, sw *config.Switch, plans []*plan.Port) p4rt.Setup {
	s := p4rt.Setup{ClassOfDSCP: t.ClassOfDSCP()}
	for _, r := range sw.Routes {
		s.Routes = append(s.Routes, p4rt.Route{Prefix: netip.PrefixFrom(r.Host.IP, r.Host.IP.BitLen()), Port: r.Port, MAC: r.Host.MAC})
	}
	for _, p := range plans {
		for i, q := range plan.Specs(p) {
			s.Queues = append(s.Queues, p4rt.Queue{
				ID: q.ID, HoldSafe: q.HoldSafe, Virtual: p.Virtual, Buffer: size(q.Limit), Cap: size(int64(p.Queues[i].QMax)),
			})
		}
	}
	inlets := plan.Inlets(plans)
	for _, p := range sw.Ports {
		port := p4rt.Port{Number: p.Number}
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

func usesINT(sw *config.Switch) bool { return slices.Contains(sw.Telemetry, config.INT) }

// size fits a number of bytes to the pipeline's 32 bits.
func size(bytes int64) int64 { return min(bytes, math.MaxUint32) }
