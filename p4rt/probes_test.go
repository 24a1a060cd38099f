package p4rt_test

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// probe returns a function that takes the samples since its last call.
func (a *agent) probe(queues ...queue.ID) func() []telemetry.Sample {
	var mu sync.Mutex
	var samples []telemetry.Sample
	a.f.background(func(ctx context.Context) error {
		return a.Probes(queues, tick/2).Run(ctx, func(batch []telemetry.Sample) {
			mu.Lock()
			defer mu.Unlock()
			samples = append(samples, batch...)
		})
	})
	return func() (taken []telemetry.Sample) {
		mu.Lock()
		defer mu.Unlock()
		taken, samples = samples, nil
		return taken
	}
}

func TestProbesReadTheQueue(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		a := f.primary(nil)
		busy, idle := a.probe(bulk2), a.probe(voice3, voice3)
		f.startTraffic()
		time.Sleep(time.Second + time.Millisecond)
		samples := busy()
		last := samples[len(samples)-1]
		if n := len(idle()); len(samples) != 101 || n != 101 {
			f.Errorf("%d samples of the busy queue and %d of the idle one, want 101", len(samples), n)
		}
		f.lab.Do(func(n *dataplane.Network) {
			truth := n.Switch("s1").Stat(bulk2)
			near := func(got, want uint64) bool { return got > 0 && max(got, want)-min(got, want) < 3100 }
			if !near(last.Depth, truth.Depth) || !near(last.Admitted, truth.Admitted.Bytes) || !near(last.Sent, truth.Sent.Bytes) {
				f.Errorf("the sample is %+v, and 1 ms later the queue is %+v", last, truth)
			}
		})
	})
}

func TestProbesAreDatedHonestly(t *testing.T) {
	for name, c := range map[string]struct {
		fault       embedded.TelemetryFault
		least, most int
	}{"stopped": {embedded.Stopped, 0, 0}, "repeated": {embedded.Repeated, 1, 1}, "reordered": {embedded.Reordered, 45, 55}} {
		t.Run(name, func(t *testing.T) {
			onSwitch(t, func(f *fixture) {
				f.faults(embedded.Faults{Telemetry: c.fault})
				take := f.primary(nil).probe(bulk2)
				time.Sleep(time.Second)
				samples := take()
				if len(samples) < c.least || len(samples) > c.most {
					f.Errorf("%d samples, want %d to %d", len(samples), c.least, c.most)
				}
				for i, s := range samples {
					if read := f.lab.Origin().Add(s.Stamp); read.Before(s.Earliest) || read.After(s.Latest) || i > 0 && s.Stamp <= samples[i-1].Stamp {
						f.Fatalf("sample %d is misdated or out of order: %+v", i, s)
					}
				}
			})
		})
	}
}

func TestProbesNoticeResets(t *testing.T) {
	for name, reset := range map[string]func(*fixture){
		"restart":  func(f *fixture) { f.check(f.lab.Restart("s1")) },
		"counters": func(f *fixture) { f.lab.Do(func(n *dataplane.Network) { n.Switch("s1").ResetCounters() }) },
	} {
		t.Run(name, func(t *testing.T) {
			onSwitch(t, func(f *fixture) {
				take := f.primary(nil).probe(bulk2)
				f.startTraffic()
				time.Sleep(time.Second + time.Millisecond)
				for _, s := range take() {
					if s.Reset {
						f.Fatalf("a needless reset: %+v", s)
					}
				}
				reset(f)
				time.Sleep(time.Second)
				if samples := take(); !samples[0].Reset || samples[len(samples)-1].Reset {
					f.Errorf("the first sample after the reset is %+v", samples[0])
				}
			})
		})
	}
}

func TestReadCountersRefusesBadNames(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		a := f.primary(nil)
		if _, err := a.ReadCounters(f.Context(), []string{"ofered"}, []queue.ID{bulk2}); err == nil || !strings.Contains(err.Error(), `nearest is "offered"`) {
			f.Errorf("a misspelt counter: %v", err)
		}
		if _, err := a.ReadCounters(f.Context(), []string{"offered"}, []queue.ID{{Class: 8}}); err == nil {
			f.Error("class 8 was read")
		}
	})
}

func TestManyProbesAreSpreadOut(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		var queues []queue.ID
		for _, c := range f.widen()[0] {
			queues = append(queues, c.Queue)
		}
		take := f.primary(nil).probe(queues...)
		time.Sleep(5*tick - time.Microsecond)
		samples, together := take(), map[time.Duration]int{}
		for _, s := range samples {
			if together[s.Stamp]++; together[s.Stamp] > 32 {
				f.Fatal("more probes were sent at once than BMv2 is sure to answer")
			}
		}
		if len(samples) != 10*len(queues) {
			f.Errorf("%d samples in ten intervals of %d queues", len(samples), len(queues))
		}
	})
}

// sluggish is a switch that takes a millisecond over each message.
type sluggish struct{ grpc.ServerStream }

func (s sluggish) RecvMsg(m any) error {
	select {
	case <-time.After(time.Millisecond):
	case <-s.Context().Done():
	}
	return s.ServerStream.RecvMsg(m)
}

func TestProbesSlowDownForASlowSwitch(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		var queues []queue.ID
		for _, c := range f.widen()[0][:100] {
			queues = append(queues, c.Queue)
		}
		take := f.primary(nil).probe(queues...)
		time.Sleep(5 * time.Second)
		take()
		time.Sleep(time.Second)
		samples := take()
		if len(samples) < 900 {
			f.Fatalf("%d samples in a second, from a switch that can give 1000", len(samples))
		}
		if s := samples[len(samples)-1]; s.Latest.Sub(s.Earliest) > 50*time.Millisecond {
			f.Errorf("a probe waited %v", s.Latest.Sub(s.Earliest))
		}
	}, grpc.ChainStreamInterceptor(func(srv any, s grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		return next(srv, sluggish{s})
	}))
}

func TestProbesResumeAfterLoss(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		f.faults(embedded.Faults{Telemetry: embedded.Stopped})
		take := f.primary(nil).probe(voice2, bulk2, voice3, bulk3)
		time.Sleep(time.Second)
		f.faults(embedded.Faults{})
		f.within(6*tick, "a sample", func() bool { return len(take()) > 0 })
	})
}
