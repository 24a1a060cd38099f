package setup

import (
	"slices"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/p4rt"
)

const star = `version: 1
tick: 20ms
classes:
  voice: {dscp: [EF], max_backlog: 20kB, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk:  {default: true, shed: 100%, envelope: {rate: 12Mbit, burst: 45kB}}
switches:
  s1: {target: bmv2, telemetry: [int]}
  s2: {target: bmv2, telemetry: [int]}
  s3: {target: embedded, telemetry: [gnmi]}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: "s2:1", rate: 10Mbit}
  - {from: "s1:3", to: "s3:1"}
  - {from: "s3:2", to: h2, rate: 10Mbit}
`

func TestOf(t *testing.T) {
	topology, err := config.Parse("star.yaml", []byte(star))
	if err != nil {
		t.Fatal(err)
	}
	of := func(i int) p4rt.Setup {
		sw := topology.Switches[i]
		return Of(topology, sw, plan.Switch(topology, sw))
	}
	s1, s3 := of(0), of(2)

	// A switch without INT would pass hop data on to a host, and no contract excuses a port from the meters.
	if want := []p4rt.Port{{Number: 1}, {Number: 2, INTPeer: true}, {Number: 3}}; !slices.Equal(s1.Ports, want) {
		t.Errorf("s1's ports are %+v", s1.Ports)
	}
	if want := (p4rt.INT{Node: 1, Interval: 10 * time.Millisecond, MTU: 1500}); s1.INT == nil || *s1.INT != want || s3.INT != nil {
		t.Errorf("s1's INT is %+v and s3's %+v", s1.INT, s3.INT)
	}
	if q := s1.Queues[0]; len(s1.Queues) != 2 || !q.Virtual || q.Cap != 20_000 || q.Buffer < 2*q.Cap || q.HoldSafe.Weight == 0 || s3.Queues[0].Virtual {
		t.Errorf("s1's queues are %+v and s3's %+v", s1.Queues, s3.Queues)
	}
	h2 := topology.Hosts[1]
	if r := s1.Routes[1]; !r.Prefix.IsSingleIP() || r.Prefix.Addr() != h2.IP || r.Port != 3 || r.MAC != h2.MAC {
		t.Errorf("s1's route to h2 is %+v", r)
	}
}
