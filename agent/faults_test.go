package agent_test

import (
	"context"
	"errors"
	"os"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/queue"
)

const faultLength = 1013 * time.Millisecond

func misbehave(faults embedded.Faults) func(*bench) {
	return func(b *bench) {
		b.must(b.Switches.SetFaults("s1", faults))
		time.Sleep(faultLength)
		b.must(b.Switches.SetFaults("s1", embedded.Faults{}))
	}
}

// Each fault costs valid ticks and no false certificate, and is over within two
// seconds of its end.
func TestFaults(t *testing.T) {
	var freeze atomic.Bool
	for name, c := range map[string]struct {
		fault func(*bench)
		// harmless faults leave every promise kept and every protected packet delivered.
		harmless bool
	}{
		"the switch restarts":        {func(b *bench) { b.must(b.Switches.Restart("s1")) }, false},
		"a write fails halfway":      {misbehave(embedded.Faults{FailUpdate: func(i, n int) bool { return 2*i+1 >= n }}), true},
		"a write hangs":              {misbehave(embedded.Faults{WriteDelay: time.Hour}), true},
		"a reply hangs":              {misbehave(embedded.Faults{ReplyDelay: time.Hour}), true},
		"writes are slow":            {misbehave(embedded.Faults{WriteDelay: 13 * time.Millisecond}), true},
		"writes outlast their lease": {misbehave(embedded.Faults{WriteDelay: 70 * time.Millisecond}), true},
		"telemetry stops":            {misbehave(embedded.Faults{Telemetry: embedded.Stopped}), true},
		"telemetry repeats":          {misbehave(embedded.Faults{Telemetry: embedded.Repeated}), true},
		"telemetry is reordered":     {misbehave(embedded.Faults{Telemetry: embedded.Reordered}), true},
		"counters reset":             {func(b *bench) { b.device((*dataplane.Switch).ResetCounters) }, true},
		"the agent is frozen":        {func(*bench) { freeze.Store(true); time.Sleep(faultLength + 40*time.Millisecond) }, true},
		"the agent is cut off": {func(b *bench) {
			b.cables[0].cut(true)
			time.Sleep(faultLength)
			b.cables[0].cut(false)
		}, true},
		"the agent is killed and restarted": {func(b *bench) {
			b.cables[0].cut(true)
			b.Agents()[0].Stop()
			time.Sleep(faultLength)
			_, err := b.StartAgent("s1")
			b.must(err)
		}, true},
	} {
		for _, sources := range []string{"gnmi", "int"} {
			t.Run(name+"/"+sources, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					b := start(t, single(t, "target: embedded", "telemetry: ["+sources+"]"), control.Certify, func(o *agent.Options) {
						o.Extensions = append(o.Extensions, agent.Extension{Hooks: control.Hooks{Prepare: func(*control.Switch) {
							if freeze.Swap(false) {
								time.Sleep(faultLength)
							}
						}}})
					})
					before := b.run(507 * time.Millisecond)
					c.fault(b)
					ended := time.Now()
					time.Sleep(100 * time.Millisecond)
					for valid := b.Report().Valid; b.Report().Valid == valid && time.Since(ended) < 2*time.Second; {
						time.Sleep(20 * time.Millisecond)
					}
					t.Logf("valid again within %v", time.Since(ended))
					b.run(2*time.Second - time.Since(ended))
					r := b.wantValid()
					if lost := r.Ticks - r.Valid - (before.Ticks - before.Valid); lost == 0 && name != "telemetry is reordered" {
						t.Errorf("the fault went unnoticed: %s", report.Outline(r.Summary))
					}
					voice, video := r.Queue("voice"), r.Queue("video")
					if c.harmless && r.PromisesBroken+voice.DroppedBytes+video.TailDroppedBytes > 0 {
						t.Errorf("protected traffic suffered: %+v", r.Queues)
					}
				})
			})
		}
	}
}

func TestAStandbyTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Certify, nil)
		standby, err := b.StartAgent("s1")
		b.must(err)
		b.run(2 * time.Second)
		if standby.Ready() || b.cables[1].writes.Load() > 0 {
			t.Fatal("the standby wrote while the primary lived")
		}

		b.cables[0].cut(true)
		died := time.Now()
		for !standby.Ready() && time.Since(died) < time.Second {
			time.Sleep(10 * time.Millisecond)
		}
		t.Logf("the standby wrote after %v", time.Since(died))
		if !standby.Ready() {
			t.Fatal("the standby did not take over within a second")
		}
		b.run(200 * time.Millisecond)
		writes := b.cables[0].writes.Load()
		b.cables[0].cut(false)
		b.run(2 * time.Second)
		r := b.wantValid()
		if b.cables[0].writes.Load() != writes || b.Agents()[0].Ready() || r.Queue("voice").DroppedBytes > 0 {
			t.Errorf("the old primary wrote %d times more; %+v", b.cables[0].writes.Load()-writes, r.Queues)
		}
	})
}

func TestReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Certify, nil)
		b.Agents()[0].Stop()
		edited := func(edits ...string) *config.Topology {
			topology := single(t, edits...)
			topology.Switches[0].P4Runtime, topology.Switches[0].GNMI = b.Topology.Switches[0].P4Runtime, b.Topology.Switches[0].GNMI
			return topology
		}
		unusable := edited()
		unusable.Switches[0].GNMI = ""
		files := []*config.Topology{edited(), nil, edited("floor: 15%", "floor: 40%"), unusable}
		load := func() (agent.Options, error) {
			topology := files[0]
			if files = files[1:]; topology == nil {
				return agent.Options{}, errors.New("a mistake")
			}
			return agent.Options{Topology: topology, DialOptions: b.Network.DialOptions(), Log: b.Log}, nil
		}
		configure := func(o *agent.Options) error {
			o.Extensions = []agent.Extension{{Hooks: control.Hooks{Settled: b.Judge.Settled}}}
			return b.Configure(o)
		}
		ctx, stop := context.WithCancel(t.Context())
		hangups, done := make(chan os.Signal), make(chan agent.Totals)
		go func() {
			totals, err := agent.Supervise(ctx, hangups, load, configure)
			if err != nil {
				t.Error(err)
			}
			done <- totals
		}()

		time.Sleep(time.Second)
		for _, step := range []struct {
			message string
			weight  int64
		}{{"refused", 187_500}, {"applying", 500_000}, {"back in force", 500_000}} {
			hangups <- syscall.SIGHUP
			time.Sleep(time.Second + 5*time.Millisecond)
			b.device(func(s *dataplane.Switch) {
				if got := s.Setting(queue.ID{Port: 3}).Weight; got != step.weight || b.logged(step.message) == 0 {
					t.Errorf("%s: voice's weight is %d, not %d; logged %v", step.message, got, step.weight, b.logs.All())
				}
			})
		}
		stop()
		totals, r := <-done, b.Report()
		if totals.Valid < 185 || r.FalseCertificates > 0 || r.PromisesBroken > 0 || r.Queue("voice").DroppedBytes > 0 {
			t.Errorf("%s %+v", report.Outline(totals.Summary), r)
		}
	})
}

func TestAFlagOutlivesTheAgent(t *testing.T) {
	for name, end := range map[string]func(*bench){
		"cut off": func(b *bench) { b.cables[0].cut(true) },
		"stopped": func(b *bench) { b.Agents()[0].Stop() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := start(t, single(t), control.Certify, nil)
				b.Agents()[0].Do(func(s *control.Switch) { s.Port(3).Flag(2, true) })
				b.run(time.Second)
				end(b)
				before := b.Report().Queue("bulk").DeliveredBytes
				time.Sleep(2 * time.Second)
				r := b.Report()
				if share := float64(r.Queue("bulk").DeliveredBytes-before) / 2.5e6; share < 0.09 || share > 0.11 || r.PromisesBroken > 0 {
					t.Errorf("bulk, flagged to 10%%, got %.0f%%; promises broken: %v", 100*share, r.Broken)
				}
			})
		})
	}
}

func TestACapThatTheSwitchsQueueLacksIsKeptByAMeterAndWatched(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Certify, func(o *agent.Options) {
			own := single(t, "preset: throughput", "max_backlog: 200kB")
			own.Switches[0].P4Runtime, own.Switches[0].GNMI = o.Topology.Switches[0].P4Runtime, o.Topology.Switches[0].GNMI
			o.Topology = own
		})
		r := b.run(3 * time.Second)
		b.Agents()[0].Do(func(s *control.Switch) {
			if footing, _ := s.Footing(s.Port(3), 2); footing.Kind != plan.Watched {
				t.Errorf("bulk is %v", footing)
			}
		})
		if r.Queue("bulk").PeakBacklog > 200_000 || r.ValidShare() < 0.95 || b.logged("from another topology") != 1 {
			t.Errorf("%s %+v", report.Outline(r.Summary), r.Queue("bulk"))
		}
	})
}

func TestOnlyAnAgentThatCanKeepAPromiseNamesIt(t *testing.T) {
	for name, c := range map[string]struct {
		mode    control.Mode
		flagged bool
		want    string
	}{"certify": {control.Certify, false, "leased"}, "flagged below its envelope": {control.Certify, true, "watched"}, "direct": {control.Direct, false, ""}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := start(t, single(t, "max_backlog: 40kB", "max_backlog: 40kB\n    flagged_cap: 10%"), c.mode, nil)
				b.Agents()[0].Do(func(s *control.Switch) { s.Port(3).Flag(1, c.flagged) })
				b.run(100 * time.Millisecond)
				b.Agents()[0].Do(func(s *control.Switch) {
					if footing, made := s.Footing(s.Port(3), 1); made != (c.want != "") || made && footing.Kind.String() != c.want {
						t.Errorf("video is %v, %t", footing, made)
					}
				})
			})
		})
	}
}
