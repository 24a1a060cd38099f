// Package dataplane simulates a network of switches packet by packet, in
// virtual time. It has no goroutine or clock, and reads no file but the
// captures that a topology names. The same Spec and calls give the same run.
//
// Times are durations since the network was made, rates are bytes per second
// and sizes are bytes. Nothing here is safe for concurrent use.
package dataplane

import (
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/plan"
)

// DefaultBuffer is a queue's size where neither Spec nor topology gives one.
const DefaultBuffer = 1 << 20

// Spec describes a network.
type Spec struct {
	Topology *config.Topology
	Seed     uint64
	// Queues holds each switch's queues by the switch's name. Every class has a queue
	// on every port with a rate. One that is left out holds to an equal share with
	// borrowing. A Limit of zero stands for the port's buffer, or else DefaultBuffer.
	Queues map[string][]plan.QueueSpec
	// Judge, unless nil, is told all that happens.
	Judge *judge.Judge
}

// Network is a set of switches and the flows that cross them.
type Network struct {
	spec     Spec
	now      time.Duration
	timers   timers
	switches []*Switch
	byName   map[string]*Switch
	hosts    map[string]int // positions in the topology

	flows  []*Flow
	loaded []*Flow // the topology's flows, which wait for StartTraffic
	work   float64
}

// New returns a network at time zero with empty tables and no traffic. The
// topology must be valid, and must not change afterwards.
func New(spec Spec) *Network {
	n := &Network{spec: spec, byName: map[string]*Switch{}, hosts: map[string]int{}}
	for i, h := range spec.Topology.Hosts {
		n.hosts[h.Name] = i
	}
	for _, c := range spec.Topology.Switches {
		s := newSwitch(n, c)
		n.switches = append(n.switches, s)
		n.byName[c.Name] = s
	}
	for _, s := range n.switches {
		for _, c := range s.config.Ports {
			p := s.port(c.Number)
			if peer := n.byName[c.Peer.Node]; peer != nil {
				p.peer = peer.port(c.Peer.Port)
			} else if host, ok := n.hosts[c.Peer.Node]; ok {
				p.host = host
			}
		}
	}
	return n
}

// Now is the network's time.
func (n *Network) Now() time.Duration { return n.now }

// Advance runs every event up to and including the time to. It does nothing
// if that time has passed.
func (n *Network) Advance(to time.Duration) {
	for len(n.timers.heap) > 0 && n.timers.heap[0].at <= to {
		// Each owner sets its timer again or stops it.
		next := n.timers.heap[0]
		n.now = next.at
		next.fire()
	}
	n.now = max(n.now, to)
}

// Switch returns the named switch, or nil.
func (n *Network) Switch(name string) *Switch { return n.byName[name] }

// Switches returns the switches in the topology's order.
func (n *Network) Switches() []*Switch { return n.switches }

// LoadTopologyRoutes calls LoadTopologyRoutes on every switch.
func (n *Network) LoadTopologyRoutes() {
	for _, s := range n.switches {
		s.LoadTopologyRoutes()
	}
}
