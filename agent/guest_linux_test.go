package agent_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/program/entries"
	"github.com/p4cert/p4cert/internal/plan/program/p4c"
	"github.com/p4cert/p4cert/internal/target/adapter"
	"github.com/p4cert/p4cert/internal/target/htb"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
)

// The topology names no program. Voice's rate is so low that only its burst counts.
const guestTopology = `
classes:
  voice: {dscp: [EF], priority: true, ecn: true, envelope: {rate: 8kbit, burst: 5kB}}
  video: {dscp: [AF41], remark: CS4, max_backlog: 40kB, envelope: {rate: 3Mbit, burst: 12kB}}
  bulk: {shed: 100%}
switches: {s1: {target: bmv2-htb, write_deadline: 19ms}}
links:
  - {from: h1, to: "s1:1"}
  - {from: h2, to: "s1:2"}
  - {from: h3, to: "s1:3"}
  - {from: h4, to: "s1:4"}
  - {from: h5, to: "s1:5", untrusted: true}
  - {from: h6, to: "s1:6"}
  - {from: "s1:7", to: h7, rate: 10Mbit}
`

const guestEntries = `
table_add queue_weight forward 1 => 7
table_add queue_weight set_class 2 => 7 1
table_add queue_weight mirror 3 => 7
table_add queue_weight flood 4 => 1
table_add queue_weight forward 5 => 7
table_add queue_weight set_class 6 => 7 5
mirroring_add 1 7
mc_mgrp_create 1
mc_node_create 0 7
mc_node_associate 1 0
`

// hosting is BMv2 with HTB, an adapter, an agent, and the owner of a program.
type hosting struct {
	*testing.T
	*bmv2test.Network
	queues *htb.Scheduler
	agent  *agent.Agent
	owner  p4v1.P4RuntimeClient
}

func (h *hosting) must(err error) {
	h.Helper()
	if err != nil {
		h.Fatal(err)
	}
}

func (h *hosting) await(what string, done func() bool) {
	h.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > 30*time.Second {
			h.Fatalf("gave up waiting for %s", what)
		}
	}
}

func (h *hosting) awaitValid() {
	h.Helper()
	before := h.agent.Summary().Valid
	h.await("valid ticks", func() bool { return h.agent.Summary().Valid > before+10 })
}

func startHosting(t *testing.T) *hosting {
	h := &hosting{T: t}
	top, err := config.Parse("guest.yaml", []byte(guestTopology))
	h.must(err)
	h.Network = bmv2test.Start(t, top)
	sw, log := top.Switches[0], zaptest.NewLogger(t, zaptest.Level(zap.WarnLevel))
	plans := plan.Switch(top, sw)
	var listener net.Listener
	h.must(h.Do(func() (err error) {
		if h.queues, err = htb.Open(htb.NewSpec(top, plans), log); err == nil {
			listener, err = net.Listen("tcp", "127.0.0.1:0")
		}
		return err
	}))
	var running sync.WaitGroup
	t.Cleanup(func() { running.Wait(); _ = h.queues.Close() })
	run := func(f func(context.Context) error) {
		running.Go(func() {
			if err := f(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}

	dial := []grpc.DialOption{h.DialOption()}
	o := adapter.NewOptions(top, sw, plans)
	o.Upstream, o.DialOptions, o.Scheduler, o.Log = h.Switches["s1"].Address, dial, h.queues, log
	run(func(ctx context.Context) error { return adapter.Serve(ctx, o, listener, listener) })
	sw.P4Runtime, sw.GNMI = listener.Addr().String(), listener.Addr().String()
	h.agent, err = agent.New(agent.Options{Topology: top, DialOptions: dial, Log: log})
	h.must(err)
	run(h.agent.Run)

	h.dial(sw.P4Runtime)
	h.awaitValid()
	stream, err := h.owner.StreamChannel(t.Context())
	h.must(err)
	h.must(stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{
		Arbitration: &p4v1.MasterArbitrationUpdate{DeviceId: 1, ElectionId: ownerID},
	}}))
	_, err = stream.Recv()
	h.must(err)
	return h
}

func (h *hosting) dial(address string) {
	conn, err := grpc.NewClient(address, h.DialOption(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	h.must(err)
	h.Cleanup(func() { conn.Close() })
	h.owner = p4v1.NewP4RuntimeClient(conn)
}

var ownerID = &p4v1.Uint128{Low: 1}

// load does what a program's owner does.
func (h *hosting) load(program *p4c.Compiled, id *p4v1.Uint128, commands string) {
	_, err := h.owner.SetForwardingPipelineConfig(h.Context(), &p4v1.SetForwardingPipelineConfigRequest{
		DeviceId: 1, ElectionId: id, Action: p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT,
		Config: &p4v1.ForwardingPipelineConfig{P4Info: program.Info, P4DeviceConfig: program.JSON},
	})
	h.must(err)
	file := filepath.Join(h.TempDir(), "commands.txt")
	h.must(os.WriteFile(file, []byte(commands), 0o600))
	all, err := entries.LoadCommands(file, program.Info)
	h.must(err)
	for _, e := range all {
		_, err := h.owner.Write(h.Context(), &p4v1.WriteRequest{DeviceId: 1, ElectionId: id, Updates: []*p4v1.Update{e.Update}})
		h.must(err)
	}
}

// send has a host send EF frames of 100 bytes. It returns how many each of HTB's classes sent, and the one that arrived with the highest marks.
func (h *hosting) send(from string, frames int) (sent [3]uint64, marked []byte) {
	before, err := h.queues.Stats(nil)
	h.must(err)
	in, out := h.Hosts[from].Tap(bmv2test.HostInterface), h.Hosts["h7"].Tap(bmv2test.HostInterface)
	for range frames {
		in.Send(h.Hosts[from].Datagram(h.Hosts["h7"], 100, bmv2test.Marked(46, 1)))
		time.Sleep(time.Millisecond)
	}
	for got := out.Receive(10 * time.Second); got != nil; got = out.Receive(300 * time.Millisecond) {
		if marked == nil || got[15] > marked[15] {
			marked = got
		}
	}
	after, err := h.queues.Stats(nil)
	h.must(err)
	for class := range sent {
		sent[class] = (after[class].SentBytes - before[class].SentBytes) / 100
	}
	return sent, marked
}

func TestAUsersProgramOnBMv2(t *testing.T) {
	program, err := p4c.Load(t.Context(), &config.Program{Source: "../p4src/testdata/leaky.p4"})
	if errors.Is(err, p4c.ErrNoCompiler) {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	h := startHosting(t)
	kind := func() (k plan.Kind) {
		h.agent.Do(func(s *control.Switch) { k = s.Ports[0].Plan.Queues[0].Footing().Kind })
		return k
	}
	if kind() != plan.Standing {
		t.Errorf("on the own pipeline, voice is %v", kind())
	}
	h.load(program, ownerID, guestEntries)
	if h.awaitValid(); kind() != plan.Watched {
		t.Errorf("with copies, voice is %v", kind())
	}

	for _, c := range []struct {
		what, from string
		want       [3]uint64
		dscp       byte
	}{
		{"by its DSCP", "h1", [3]uint64{5, 0, 0}, 46},
		{"by the program", "h2", [3]uint64{0, 5, 0}, 32},
		{"with a clone", "h3", [3]uint64{5, 0, 5}, 46},
		{"by multicast", "h4", [3]uint64{5, 0, 0}, 46},
		{"from an untrusted host", "h5", [3]uint64{0, 0, 5}, 0},
		{"in a class that has no queue", "h6", [3]uint64{0, 0, 5}, 46},
	} {
		want := h.Hosts[c.from].Datagram(h.Hosts["h7"], 100, bmv2test.Marked(46, 1))
		want[15] = c.dscp<<2 | 1
		if sent, marked := h.send(c.from, 5); sent != c.want || !bytes.Equal(marked, want) {
			t.Errorf("%s: the classes sent %v, want %v; the frame arrived as %x", c.what, sent, c.want, marked[:min(len(marked), 24)])
		}
	}

	// Bulk's queue fills beyond the depth at which the program marks.
	in, out := h.Hosts["h1"].Tap(bmv2test.HostInterface), h.Hosts["h7"].Tap(bmv2test.HostInterface)
	h.await("the program to see its queue's depth", func() bool {
		for range 40 {
			in.Send(h.Hosts["h1"].Datagram(h.Hosts["h7"], 1500, bmv2test.Marked(0, 1)))
		}
		for got := out.Receive(time.Millisecond); got != nil; got = out.Receive(100 * time.Microsecond) {
			if got[15] == 3 {
				return true
			}
		}
		return false
	})
	for got := out.Receive(time.Second); got != nil; {
		got = out.Receive(300 * time.Millisecond)
	}
	if _, marked := h.send("h5", 5); marked[15] != 1 {
		t.Errorf("with the queue empty again, the marks are %d", marked[15])
	}

	// The meters are back before the owner's entries are.
	h.load(program, ownerID, guestEntries)
	if sent, marked := h.send("h1", 200); sent[0] < 50 || sent[0] > 120 || slices.Max(sent[1:]) > 0 || marked[15]&3 != 3 {
		t.Errorf("after another load the classes sent %v of 200, and the highest ECN was %d", sent, marked[15]&3)
	}
	h.awaitValid()
	breaches := h.agent.Summary().Void["breach"]
	if sent, _ := h.send("h4", 400); sent[0] < 300 {
		t.Fatalf("only %d copies skipped the meter", sent[0])
	}
	h.await("copies beyond the envelope to void ticks", func() bool { return h.agent.Summary().Void["breach"] > breaches })
}

// A queue that no route brings a neighbour's traffic to has standing promises, whatever the program does with that traffic.
func TestAProgramsOwnRoutesMeetTheMeter(t *testing.T) {
	program, err := p4c.Load(t.Context(), &config.Program{Source: "../p4src/testdata/guest.p4"})
	if errors.Is(err, p4c.ErrNoCompiler) {
		t.Skip(err)
	}
	h := &hosting{T: t}
	h.must(err)
	top, err := config.Parse("guest.yaml", []byte(guestTopology))
	h.must(err)
	h.Network = bmv2test.Start(t, top)
	address, sw := h.Switches["s1"].Address, top.Switches[0]
	h.dial(address)
	in, out := h.Hosts["h1"].Tap(bmv2test.HostInterface), h.Hosts["h7"].Tap(bmv2test.HostInterface)
	h.load(program, nil, "table_add queue_weight forward 1 => 7")

	for _, local := range []bool{true, false} {
		tables := setup.Of(top, sw, plan.Switch(top, sw))
		if tables.Ports[0].Transit = true; !local {
			tables.Queues[0].Local = false
		}
		session, err := p4rt.NewSession(p4rt.Options{Address: address, DeviceID: 1, DialOptions: []grpc.DialOption{h.DialOption()}, Setup: tables})
		h.must(err)
		ctx, stop := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() { ended <- session.Run(ctx) }()
		h.await("the set-up", session.Ready)
		for range 20 {
			in.Send(h.Hosts["h1"].Datagram(h.Hosts["h7"], 1500, bmv2test.Marked(46, 0)))
		}
		arrived := 0
		for got := out.Receive(10 * time.Second); got != nil; got = out.Receive(500 * time.Millisecond) {
			arrived++
		}
		if stop(); <-ended != nil || arrived == 0 || (arrived < 10) != local {
			t.Errorf("local %v: %d of 20 frames passed a bucket of 5 kB", local, arrived)
		}
	}
}
