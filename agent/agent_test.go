package agent_test

import (
	"context"
	"errors"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
)

func TestTheLoopKeepsItsPromisesOnEachSourceOfTelemetry(t *testing.T) {
	for _, sources := range []string{"gnmi", "int", "gnmi, int"} {
		for _, mode := range []control.Mode{control.Certify, control.Direct} {
			t.Run(sources+"/"+string(mode), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					r := start(t, single(t, "target: embedded", "telemetry: ["+sources+"]"), mode, nil).run(4 * time.Second)
					if mode == control.Direct {
						if r.Queue("voice").FloorMisses == 0 || r.Queue("video").CapOverruns == 0 || r.Certified > 0 {
							t.Errorf("with the operator bypassed: %+v", r)
						}
						return
					}
					if r.PromisesBroken > 0 || r.FalseCertificates > 0 || r.ValidShare() < 0.95 || r.Utilisation < 0.9 || r.Queue("voice").DroppedBytes > 0 {
						t.Errorf("%+v", r)
					}
				})
			})
		}
	}
}

// The shed meter is closed by a proposer's request. What it admits must not become the envelope.
func TestAMeasuredEnvelopeFollowsWhatIsOffered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		topology := single(t, "envelope: {rate: 12Mbit, burst: 45kB}", "envelope: {kind: quantile}",
			"rate: 12Mbit, tcp: true}", "rate: 0.1Mbit}")
		b := start(t, topology, control.Certify, func(o *agent.Options) {
			o.Proposer = proposerFunc(func(context.Context, *propose.Observation) (*propose.Proposal, error) {
				return &propose.Proposal{Ports: []propose.PortProposal{{Port: 3, Rates: []float64{0, 0, 1e6}, Shed: []float64{0, 0, 1000}}}}, nil
			})
		})
		b.run(2 * time.Second)
		b.Switches.Do(func(n *dataplane.Network) { n.AddFlow(topology.Traffic[2], traffic.Steady(7.9e6/8, 1514, 1)) })
		// It may lose what it offers until a sample and a write have followed.
		if lost := b.run(2 * time.Second).Queue("bulk").DroppedBytes; lost > 33_000 {
			t.Errorf("bulk lost %d B of the 8 Mbit/s that it offers", lost)
		}
	})
}

func TestManyPorts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		topology := single(t,
			`{from: h1, to: "s1:1"}`, `{from: "s1:1", to: h1, rate: 20Mbit}`,
			"traffic:", "traffic:\n  - {class: video, from: h3, to: h1, kind: worst}\n  - {class: bulk, from: h2, to: h1, rate: 30Mbit}")
		r := start(t, topology, control.Certify, nil).run(2 * time.Second)
		if r.Ticks < 196 || r.ValidShare() < 0.95 || r.PromisesBroken > 0 || len(r.Queues) != 6 || r.Queues[1].DeliveredBytes == 0 {
			t.Errorf("%+v", r)
		}
	})
}

func TestBadProposalsNeverStopTheLoop(t *testing.T) {
	rates := func(port int, rates ...float64) proposerFunc {
		return func(context.Context, *propose.Observation) (*propose.Proposal, error) {
			return &propose.Proposal{Ports: []propose.PortProposal{{Port: port, Rates: rates}}}, nil
		}
	}
	for name, c := range map[string]struct {
		proposer proposerFunc
		// reason is empty where the proposal is clamped, not replaced.
		reason string
	}{
		"short":        {rates(3, 1, 2), "2 numbers for 3 classes"},
		"NaN":          {rates(3, 1, math.NaN(), 2), "NaN for video"},
		"infinite":     {rates(3, 1, 2, math.Inf(1)), "+Inf for bulk"},
		"unknown port": {rates(7, 1, 2, 3), "port 7"},
		"huge":         {rates(3, 0, 1e308, 1e308), ""},
		"negative":     {rates(3, -1e308, -1, 5e6), ""},
		"nothing":      {func(context.Context, *propose.Observation) (*propose.Proposal, error) { return nil, nil }, "no proposal"},
		"error":        {func(context.Context, *propose.Observation) (*propose.Proposal, error) { return nil, errors.New("oops") }, "oops"},
		"panic":        {func(context.Context, *propose.Observation) (*propose.Proposal, error) { panic("oops") }, "panicked: oops"},
		"vandal": {func(_ context.Context, o *propose.Observation) (*propose.Proposal, error) {
			o.Ports = nil
			return nil, errors.New("oops")
		}, "oops"},
		"late": {func(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
			time.Sleep(70 * time.Millisecond)
			return propose.Starve().Propose(ctx, o)
		}, "in time"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := start(t, single(t), control.Certify, func(o *agent.Options) { o.Proposer = c.proposer })
				b.run(100 * time.Millisecond)
				r := b.wantValid()
				b.Close()
				time.Sleep(time.Second) // for a late answer
				warnings := b.logs.FilterMessageSnippet("replaced").All()
				if c.reason == "" {
					if r.Replaced > 0 || len(warnings) > 0 {
						t.Errorf("%d proposals were replaced", r.Replaced)
					}
					return
				}
				if r.Replaced < r.Ticks || len(warnings) != 2 || !strings.Contains(warnings[0].ContextMap()["error"].(string), c.reason) {
					t.Errorf("%d of %d replaced, with warnings %v", r.Replaced, r.Ticks, warnings)
				}
			})
		})
	}
}

func TestADryRunDecidesAndWritesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Certify, func(o *agent.Options) { o.DryRun = true })
		r := b.run(time.Second)
		if n := b.cables[0].writes.Load(); n > 0 || r.Certified > 0 || r.Statuses["CERTIFIED"] < 40 || r.Corrected < 40 {
			t.Errorf("%d writes; %+v", n, r.Summary)
		}
	})
}

func TestShutdownLeavesHoldSafe(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Certify, nil)
		b.run(time.Second)
		differing := func() (n int) {
			b.device(func(s *dataplane.Switch) {
				for _, q := range plan.Specs(b.Judge.Switches[0].Plans...) {
					if s.Setting(q.ID) != q.HoldSafe {
						n++
					}
				}
			})
			return n
		}
		if differing() == 0 {
			t.Fatal("hold-safe was in force before the shutdown")
		}
		b.Agents()[0].Stop()
		if n := differing(); n > 0 {
			t.Errorf("%d queues are not at hold-safe", n)
		}
		if r := b.run(2 * time.Second); r.Queue("voice").DroppedBytes > 0 || r.Queue("video").CapOverruns > 0 {
			t.Errorf("under hold-safe: %+v", r.Queues)
		}
	})
}

func TestAnUnreachableSwitchIsNamedAndRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.WarnLevel)
		topology := single(t)
		topology.Switches[0].P4Runtime, topology.Switches[0].GNMI = "passthrough:///nowhere", "passthrough:///nowhere"
		a, err := agent.New(agent.Options{Topology: topology, DialOptions: new(memnet.Network).DialOptions(), Log: zap.New(core)})
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		if err := a.Run(ctx); err != nil || ctx.Err() == nil || a.Ready() {
			t.Errorf("the agent gave up: %v", err)
		}
		if n := logs.FilterFieldKey("address").Len(); n == 0 || n > 6 {
			t.Errorf("want a few warnings that name the address, got %v", logs.All())
		}
	})
}

func TestNewRefusesWhatCannotRun(t *testing.T) {
	for want, options := range map[string]agent.Options{
		"needs a topology":     {},
		`did you mean "s1"`:    {Topology: single(t), Switch: "s11"},
		"unknown mode":         {Topology: single(t), Mode: "certified"},
		"no p4runtime address": {Topology: single(t, `p4runtime: "127.0.0.1:9559", `, "")},
		"no gnmi address":      {Topology: single(t, `, gnmi: "127.0.0.1:9339"`, "")},
	} {
		if _, err := agent.New(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestMonitorLogsItsAlarms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Monitor, nil)
		if r := b.run(time.Second); r.Alarms < 40 || b.logged("alarm") != 2 {
			t.Errorf("%s Logged: %v", report.Outline(r.Summary), b.logs.All())
		}
	})
}

func TestASwitchWithNoRatedLinkStillForwards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		topology := single(t, "switches:\n", "switches:\n  s0: {}\n", `{from: h1, to: "s1:1"}`, `{from: h1, to: "s0:1"}`+"\n"+`  - {from: "s0:2", to: "s1:1"}`)
		r := start(t, topology, control.Certify, nil).run(time.Second)
		if r.Queue("voice").DeliveredBytes == 0 || r.ValidShare() < 0.95 || r.PromisesBroken > 0 {
			t.Errorf("%+v", r)
		}
	})
}
