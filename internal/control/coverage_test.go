package control_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/gnmiserver"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// idlePorts is a scheduler with one idle queue on each of ports 1 and 2.
type idlePorts struct {
	sched.Scheduler
	// lost says whether a port is lost at a time, and how often it has been rebuilt.
	lost  func(port int, at time.Duration) (bool, uint64)
	start time.Time
}

func (s idlePorts) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	for port := 1; port <= 2; port++ {
		if lost, rebuilds := s.lost(port, time.Since(s.start)); !lost {
			dst = append(dst, sched.Stat{Queue: queue.ID{Port: port}, At: time.Now(), Rebuilds: rebuilds, CountsDebt: true})
		}
	}
	return dst, nil
}

// watch runs a controller on gNMI from s for 6 s, and passes it each settled tick.
// Each sample goes through edit on its way.
func watch(t *testing.T, s idlePorts, edit func(*telemetry.Sample), settled func(*control.Port, *control.Tick)) {
	check := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	topology, err := config.Parse("test.yaml", []byte(`
classes: {a: {default: true, envelope: {rate: 1Mbit, burst: 2kB}}}
switches: {s1: {}}
links: [{from: "s1:1", to: h1, rate: 10Mbit}, {from: "s1:2", to: h2, rate: 10Mbit}]`))
	check(err)
	names, network, server := gnmiserver.Names{Interfaces: map[int]string{1: "1", 2: "2"}, Classes: []string{"a"}}, &memnet.Network{}, grpc.NewServer()
	listener, err := network.Listen("switch:1")
	check(err)
	s.start = time.Now()
	gnmi.RegisterGNMIServer(server, gnmiserver.New(s, names))
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	source, err := telemetry.NewGNMI(telemetry.GNMIOptions{
		Address: "passthrough:///switch:1", DialOptions: []grpc.DialOption{grpc.WithContextDialer(network.Dial)},
		Interfaces: names.Interfaces, Classes: names.Classes, Interval: tick / 2,
	})
	check(err)
	var mu sync.Mutex
	var inbox []telemetry.Sample
	go func() {
		_ = source.Run(t.Context(), func(batch []telemetry.Sample) {
			mu.Lock()
			defer mu.Unlock()
			for _, sample := range batch {
				edit(&sample)
				inbox = append(inbox, sample)
			}
		})
	}()

	sw := topology.Switches[0]
	c := control.NewSwitch(sw, plan.Switch(topology, sw), control.Options{Mode: control.Certify, Origin: s.start},
		control.Hooks{Settled: func(c *control.Switch, t *control.Tick) { settled(c.Port(t.Port), t) }})
	for now := time.Duration(0); now < 6*time.Second; now += tick {
		synctest.Wait()
		mu.Lock()
		c.Update(now, inbox)
		inbox = nil
		mu.Unlock()
		_, err := c.Decide(&propose.Proposal{Ports: []propose.PortProposal{{Port: 1, Rates: []float64{1e6}}, {Port: 2, Rates: []float64{1e6}}}})
		check(err)
		c.Wrote(now, now, make([]writes.Result, 2), writes.Receipt{Lapses: c.Origin.Add(time.Hour)})
		time.Sleep(tick)
	}
}

const ms = time.Millisecond

// wantVoidAround fails a tick that is valid within [from, to], or void well clear of that.
func wantVoidAround(t *testing.T, tick *control.Tick, from, to, recovery time.Duration) {
	during, near := tick.End > from && tick.Start < to, tick.End > from-20*ms && tick.Start < to+recovery
	if during && (tick.Valid() || tick.Causes != control.Unobserved) || !near && tick.Start > 100*ms && !tick.Valid() {
		t.Errorf("port %d, gap from %v to %v: the tick at %v is %v, void for %q", tick.Port, from, to, tick.Start, tick.Result.Status, tick.Causes)
	}
}

func TestALostPortVoidsOnlyItsOwnTicks(t *testing.T) {
	for name, c := range map[string]struct {
		from, to time.Duration
		both     bool
	}{
		"between two samples":    {1012 * ms, 1014 * ms, false},
		"for one sample":         {1005 * ms, 1015 * ms, false},
		"for long":               {1005 * ms, 4005 * ms, false},
		"at subscription":        {0, 3005 * ms, false},
		"all for one sample":     {1005 * ms, 1015 * ms, true},
		"all for long":           {1005 * ms, 4005 * ms, true},
		"all from the beginning": {0, 3005 * ms, true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				last, recovery := time.Duration(0), 60*ms
				if c.both { // the client may be between two subscriptions, and must date the next
					recovery += 250 * ms
				}
				lost := func(port int, at time.Duration) (bool, uint64) {
					if port == 2 && !c.both || at < c.from {
						return false, 0
					}
					return at < c.to, 1
				}
				watch(t, idlePorts{lost: lost}, func(*telemetry.Sample) {}, func(_ *control.Port, tick *control.Tick) {
					if last = tick.End; tick.Port == 1 || c.both {
						wantVoidAround(t, tick, c.from, c.to, recovery)
					} else {
						wantVoidAround(t, tick, 0, 0, 0)
					}
				})
				if last < 5*time.Second {
					t.Errorf("ticks settled only up to %v", last)
				}
			})
		})
	}
}

func TestACounterThatStopsComingVoidsTicks(t *testing.T) {
	for name, field := range map[string]telemetry.Fields{"depth": telemetry.Depth, "sent": telemetry.Sent, "dropped": telemetry.Dropped, "debt alarms": telemetry.Alarms} {
		for _, to := range []time.Duration{1015 * ms, 2005 * ms} {
			synctest.Test(t, func(t *testing.T) {
				const from = 1005 * ms
				start, named := time.Now(), false
				withhold := func(s *telemetry.Sample) {
					if at := time.Since(start); at > from && at < to {
						s.Fields &^= field
					}
				}
				watch(t, idlePorts{lost: func(int, time.Duration) (bool, uint64) { return false, 0 }}, withhold, func(p *control.Port, tick *control.Tick) {
					wantVoidAround(t, tick, from, to, 60*ms)
					missing := p.Missing(tick)
					if named = named || missing == name; missing != "" && missing != name {
						t.Errorf("%s is missing, not %s", name, missing)
					}
				})
				if !named && to > 2*time.Second {
					t.Errorf("%s was never named", name)
				}
			})
		}
	}
}
