package switchd_test

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/proposers"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded/switchd"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/topologies"
)

func load(t *testing.T, name string) *config.Topology {
	t.Helper()
	top, err := topologies.Load(name)
	if err != nil {
		t.Fatal(err)
	}
	return top
}

func TestTofinoDemo(t *testing.T) {
	for _, target := range []config.Target{config.Tofino, config.Tofino2} {
		for _, mode := range []control.Mode{control.Certify, control.Direct} {
			synctest.Test(t, func(t *testing.T) {
				top := load(t, "tofino.yaml")
				top.Switches[0].Retarget(target)
				r, err := demo.Run(t.Context(), demo.Options{Topology: top, Mode: mode, Seed: 1, Network: &memnet.Network{}, Configure: starve}, time.Second, nil)
				if err != nil {
					t.Fatal(err)
				}
				if mode == control.Direct {
					if r.Queue("video").CapOverruns == 0 {
						t.Errorf("%s: video kept its cap without the operator", target)
					}
					return
				}
				if r.FalseCertificates > 0 || r.PromisesBroken > 0 || r.ValidShare() < 0.95 || r.ThroughputBps < 2*90e9 {
					t.Errorf("%s: got %+v", target, r)
				}
				for _, q := range r.Queues {
					if q.TailDroppedBytes > 0 && q.Class != "bulk" {
						t.Errorf("%s: a buffer overflowed: %+v", target, q)
					}
				}
			})
		}
	}
}

// What the chip can do wrong must void ticks, and never pass as valid.
func TestTofinoFaultsAreNeverCertified(t *testing.T) {
	for name, fault := range map[string]func(*dataplane.Network, *config.Topology){
		"a slowed port":  func(n *dataplane.Network, _ *config.Topology) { _ = n.Switch("s1").SetSpeed(136, 5e9) },
		"a stopped port": func(n *dataplane.Network, _ *config.Topology) { _ = n.Switch("s1").SetSpeed(136, 0) },
		"a sender in another pipe": func(n *dataplane.Network, top *config.Topology) {
			video := config.Flow{Class: 1, From: &config.Host{At: config.Endpoint{Node: "s1", Port: 4}}, To: top.Traffic[0].To}
			n.AddFlow(video, traffic.Steady(50e6, 1514, 1))
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			top := load(t, "tofino.yaml")
			r, err := demo.Start(t.Context(), demo.Options{Topology: top, Mode: control.Certify, Network: &memnet.Network{}, Configure: starve})
			if err != nil {
				t.Fatal(err)
			}
			defer r.Close()
			time.Sleep(205 * time.Millisecond)
			r.Switches.Do(func(n *dataplane.Network) { fault(n, top) })
			time.Sleep(400 * time.Millisecond)
			if got := r.Report(); got.FalseCertificates > 0 || got.ValidShare() > 0.9 {
				t.Errorf("%s: %d false certificates and %d violations, with %d of %d ticks valid", name, got.FalseCertificates, got.PromisesBroken, got.Valid, got.Ticks)
			}
		})
	}
}

func starve(o *agent.Options) (err error) {
	o.Proposer, err = proposers.New("starve", proposers.Options{})
	return err
}

func run(t *testing.T, top *config.Topology, preload bool) (*switchd.Record, string, error) {
	ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
	defer cancel()
	outcome, err := switchd.Run(ctx, top, switchd.Options{Preload: preload, Log: zap.NewNop()})
	var text strings.Builder
	if err == nil {
		err = outcome.Print(&text)
	}
	return outcome, text.String(), err
}

func TestReportsReachTheTopologysCollector(t *testing.T) {
	collector, err := net.ListenPacket("udp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer collector.Close()
	top := load(t, "single.yaml")
	sw := top.Switches[0]
	sw.P4Runtime, sw.GNMI, sw.INT, sw.Telemetry = "", "", collector.LocalAddr().String(), []config.TelemetryKind{config.INT}

	var running sync.WaitGroup
	defer running.Wait()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	core, logs := observer.New(zap.InfoLevel)
	running.Go(func() { _, _ = switchd.Run(ctx, top, switchd.Options{Log: zap.New(core)}) })
	for deadline := time.Now().Add(time.Minute); logs.Len() == 0; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the switch did not start")
		}
	}
	wanted := setup.Of(top, sw, plan.Switch(top, sw))
	inside := netip.MustParseAddr("127.0.0.2") // only a label in the simulated network
	wanted.INT.Collector = &p4rt.Collector{Port: 1, Src: inside, Dst: netip.AddrPortFrom(inside, 9)}
	session, err := p4rt.NewSession(p4rt.Options{Address: logs.All()[0].ContextMap()["p4runtime"].(string), DeviceID: sw.DeviceID, Setup: wanted})
	if err != nil {
		t.Fatal(err)
	}
	running.Go(func() { _ = session.Run(ctx) })

	report := make([]byte, 100)
	_ = collector.SetReadDeadline(time.Now().Add(time.Minute))
	if n, _, err := collector.ReadFrom(report); err != nil || n != 60 || report[0]>>4 != 2 || int(report[7]) != sw.ID {
		t.Errorf("got %x, %v", report[:n], err)
	}
}

func TestRunAlone(t *testing.T) {
	top := load(t, "single.yaml")
	sw := top.Switches[0]
	sw.P4Runtime, sw.GNMI = "", ""
	if o, text, err := run(t, top, false); err != nil || o.Flows[0].SentBytes > 0 || !strings.Contains(text, "No traffic ran") {
		t.Errorf("with no client: %v\n%s", err, text)
	}
	if o, text, err := run(t, top, true); err != nil || o.Flows[0].DeliveredBytes == 0 || !strings.Contains(text, "s1:3 video") {
		t.Errorf("preloaded: %v\n%s", err, text)
	}

	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	sw.GNMI = taken.Addr().String()
	if _, _, err := run(t, top, true); err == nil || !strings.Contains(err.Error(), "switch s1: listen tcp "+sw.GNMI) {
		t.Errorf("with an address in use: %v", err)
	}
}
