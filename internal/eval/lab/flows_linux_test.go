package lab

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

const headed = `classes:
  sip:   {match: {proto: udp, dst_port: 5060}, shed: 100%}
  six:   {match: {dst: "::/0", dscp: AF41}, shed: 100%}
  voice: {dscp: EF, shed: 100%}
  other: {match: [{pcp: 5, src: h1}, {proto: gre, src: h2}], shed: 100%}
  bulk:  {shed: 100%}
switches: {s1: {target: bmv2}}
links: [{from: h1, to: "s1:1"}, {from: h2, to: "s1:2"}, {from: "s1:3", to: h3}]
traffic:
  - {class: sip, from: h1, to: h3, rate: 80kbit, packet: 100}
  - {class: sip, from: h1, to: h3, rate: 80kbit, packet: 101}
  - {class: six, from: h1, to: h3, rate: 80kbit, packet: 102}
  - {class: voice, from: h1, to: h3, rate: 80kbit, packet: 103}
`

func parseHeaded(t *testing.T, text string) *config.Topology {
	topology, err := config.Parse("t.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

func TestAHeaderThatHostsCannotSendIsRefused(t *testing.T) {
	for want, text := range map[string]string{
		"t.yaml:14: this flow joins class other only with an 802.1Q tag":         headed + "  - {class: other, from: h1, to: h3, rate: 1Mbit, tcp: true}",
		"t.yaml:14: this flow joins class other only as IP protocol 47":          headed + "  - {class: other, from: h2, to: h3, rate: 1Mbit}",
		"t.yaml:11: this flow needs the same hosts and ports as that on line 10": strings.Replace(headed, "5060", "5060, src_port: 5060", 1),
	} {
		if err := checkHeaders(parseHeaded(t, text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestFlowsJoinTheirClassesOnBMv2(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	eventually := func(what string, done func() bool) {
		t.Helper()
		for start := time.Now(); !done(); time.Sleep(10 * time.Millisecond) {
			if time.Since(start) > patience {
				t.Fatal("waited in vain for", what)
			}
		}
	}
	topology := parseHeaded(t, headed)
	check(checkHeaders(topology))
	network, sw := bmv2test.StartWith(t, topology, bmv2test.Ordinary), topology.Switches[0]
	session, err := p4rt.NewSession(p4rt.Options{
		Address: network.Switches["s1"].Address, DeviceID: sw.DeviceID, DialOptions: []grpc.DialOption{network.DialOption()}, Setup: setup.Of(topology, sw, nil),
	})
	check(err)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = session.Run(t.Context()) }) // Ready shows a failure.
	eventually("the switch", session.Ready)

	namespaces := map[string]string{"h1": network.Hosts["h1"].Path(), "h3": network.Hosts["h3"].Path()}
	var flows []*udpFlow
	for _, flow := range topology.Traffic {
		f, err := openFlow(topology, flow, 1, namespaces)
		check(err)
		defer f.close()
		flows = append(flows, f)
	}
	received := func() [3]uint64 {
		got, err := session.ReadCounters(t.Context(), []string{"received"}, []queue.ID{{Port: 1}, {Port: 1, Class: 1}, {Port: 1, Class: 2}})
		check(err)
		return [3]uint64(got[0])
	}
	sent := received() // What a host sent before the tables were filled counts in the first class.
	for i, f := range flows {
		flow := topology.Traffic[i]
		eventually("a packet", func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			defer cancel()
			check(f.send(ctx, time.Now()))
			return f.sent > 0
		})
		sent[flow.Class] += f.sent
		check(f.receiver.SetReadDeadline(time.Now().Add(patience)))
		if n, err := f.receiver.Read(make([]byte, 200)); err != nil || n+f.overhead != flow.Packet {
			t.Errorf("the flow on line %d received %d bytes: %v", flow.Pos.Line, n, err)
		}
	}
	eventually("the counters to show what was sent", func() bool { return received() == sent })
}
