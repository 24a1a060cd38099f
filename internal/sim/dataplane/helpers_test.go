package dataplane

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/queue"
)

const (
	linkRate = 1_250_000 // 10 Mbit/s
	mtu      = 1500
	tick     = 20 * time.Millisecond
)

// chain is h1, then switches s1 to sN, then h2. Each switch receives on port
// 1 and sends on port 2, which has a rate.
func chain(switches, classes int) *config.Topology {
	h1 := &config.Host{Name: "h1", IP: netip.MustParseAddr("10.0.0.1"), At: config.Endpoint{Node: "s1", Port: 1}}
	h2 := &config.Host{Name: "h2", IP: netip.MustParseAddr("10.0.0.2"), At: config.Endpoint{Node: fmt.Sprint("s", switches), Port: 2}}
	t := &config.Topology{Tick: tick, MaxPacket: mtu, Hosts: []*config.Host{h1, h2}}
	for c := range classes - 1 {
		t.Classes = append(t.Classes, config.Class{DSCP: []uint8{uint8(c)}})
	}
	t.Classes = append(t.Classes, config.Class{Default: true})
	for i := 1; i <= switches; i++ {
		t.Switches = append(t.Switches, &config.Switch{
			Name: fmt.Sprint("s", i),
			Ports: []*config.Port{
				{Number: 1, Peer: config.Endpoint{Node: fmt.Sprint("s", i-1), Port: 2}},
				{Number: 2, Peer: config.Endpoint{Node: fmt.Sprint("s", i+1), Port: 1}, Rate: linkRate},
			},
			Routes: []config.Route{{Host: h1, Port: 1}, {Host: h2, Port: 2}},
		})
	}
	t.Switches[0].Ports[0].Peer = config.Endpoint{Node: "h1"}
	t.Switches[switches-1].Ports[1].Peer = config.Endpoint{Node: "h2"}
	return t
}

func out(class int) queue.ID { return queue.ID{Port: 2, Class: class} }

// routed returns a network with its routes loaded, and its first switch.
func routed(t *config.Topology, s1 []plan.QueueSpec) (*Network, *Switch) {
	n := New(Spec{Topology: t, Queues: map[string][]plan.QueueSpec{"s1": s1}})
	n.LoadTopologyRoutes()
	return n, n.Switch("s1")
}

func send(n *Network, class int, g traffic.Generator) *Flow {
	hosts := n.spec.Topology.Hosts
	return n.AddFlow(config.Flow{Class: class, From: hosts[0], To: hosts[1]}, g)
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
