package released_test

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
)

const migrating = `
classes:
  voice: {dscp: [EF], floor: 20%, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {shed: 100%}
switches:
  s1: {target: bmv2, write_deadline: 19ms, program: testdata/pipeline/bmv2.json}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit}
`

// The switch runs the released pipeline, and then the agent is restarted without "program".
func TestARunningSwitchMovesFromTheReleasedPipeline(t *testing.T) {
	parse := func(edit ...string) *config.Topology {
		top, err := config.Parse("t.yaml", []byte(strings.NewReplacer(edit...).Replace(migrating)))
		if err != nil {
			t.Fatal(err)
		}
		return top
	}
	network := bmv2test.Start(t, parse())
	// run returns once an agent has had valid ticks, or has failed.
	run := func(top *config.Topology) error {
		top.Switches[0].P4Runtime = network.Switches["s1"].Address
		a, err := agent.New(agent.Options{Topology: top, DialOptions: []grpc.DialOption{network.DialOption()}})
		if err != nil {
			return err
		}
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		defer stop()
		go func() {
			for ctx.Err() == nil && a.Summary().Valid < 5 {
				time.Sleep(10 * time.Millisecond)
			}
			stop()
		}()
		if err = a.Run(ctx); err == nil && a.Summary().Valid < 5 {
			t.Fatalf("the ticks were %+v", a.Summary())
		}
		return err
	}
	h1, h2 := network.Hosts["h1"], network.Hosts["h2"]
	in, out := h1.Tap(bmv2test.HostInterface), h2.TapAll(bmv2test.HostInterface)
	datagram := h1.Datagram(h2, 100, bmv2test.Marked(46, 0))
	unknown := slices.Concat(h2.MAC[:], h1.MAC[:], []byte{0x88, 0xB5}, make([]byte, 46))
	// The frames arrive in order, so the datagram shows whether the other was dropped.
	expect := func(when string, sizes ...int) {
		in.Send(unknown)
		in.Send(datagram)
		for _, size := range sizes {
			got := out.Receive(10 * time.Second)
			for len(got) > 0 && !bytes.HasPrefix(got, h2.MAC[:]) { // the host's own
				got = out.Receive(10 * time.Second)
			}
			if len(got) != size {
				t.Fatalf("%s: %x arrived, want %d bytes", when, got, size)
			}
		}
	}

	if err := run(parse()); err != nil {
		t.Fatal(err)
	}
	expect("on the released pipeline", len(datagram))
	if err := run(parse("dscp: [EF]", "match: {proto: udp}")); err == nil || !strings.Contains(err.Error(), "match") {
		t.Errorf("with a match, the released pipeline gave %v", err)
	}
	expect("after a refusal", len(datagram))
	if err := run(parse(", program: testdata/pipeline/bmv2.json", "")); err != nil {
		t.Fatal(err)
	}
	expect("on today's pipeline", len(unknown), len(datagram))
}
