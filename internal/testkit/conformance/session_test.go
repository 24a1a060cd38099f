package conformance

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/internal/format/intreport"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// These cases drive a switch as the agent does. Their meters have no rate and
// their queues no weight, so that no result depends on time.

var voice, bulk = queue.ID{Port: 2, Class: 0}, queue.ID{Port: 2, Class: 1}

type session struct {
	*p4rt.Session
	b    *bench
	stop func()
	// changes counts the pushes and the writes.
	changes atomic.Int64
	reports chan []byte
}

func (b *bench) start() *session {
	s := &session{b: b, reports: make(chan []byte, 1<<14)}
	count := func(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, call grpc.UnaryInvoker, opts ...grpc.CallOption) error {
		if method == "/p4.v1.P4Runtime/Write" || method == "/p4.v1.P4Runtime/SetForwardingPipelineConfig" {
			s.changes.Add(1)
		}
		return call(ctx, method, req, reply, conn, opts...)
	}
	var err error
	s.Session, err = p4rt.NewSession(p4rt.Options{
		Address: b.address, DeviceID: b.id, DialOptions: []grpc.DialOption{b.dial, grpc.WithUnaryInterceptor(count)},
		Setup: b.setup, Log: zaptest.NewLogger(b, zaptest.Level(zap.InfoLevel)), OnReport: func(r []byte) { s.reports <- r },
	})
	b.check(err)
	s.stop = background(b.T, s.Run)
	return s
}

func (b *bench) ready() *session {
	b.Helper()
	s := b.start()
	b.eventually("the session", s.Ready)
	return s
}

func (b *bench) eventually(what string, done func() bool) {
	b.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > patience {
			b.Fatalf("waited in vain for %s", what)
		}
	}
}

func (s *session) apply(setting queue.Setting) error {
	return s.Apply(s.b.Context(), []p4rt.Change{{Queue: bulk, Setting: setting}}, make([]p4rt.Outcome, 1))
}

// wantCounts waits for a queue's offered, admitted, shed and marked packets.
func (s *session) wantCounts(id queue.ID, want ...uint64) {
	s.b.Helper()
	var got []uint64
	for start := time.Now(); !slices.Equal(got, want); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > patience {
			s.b.Fatalf("%v counts %v packets, want %v", id, got, want)
		}
		rows, err := s.ReadCounters(s.b.Context(), []string{"offered", "admitted", "shed", "marked"}, []queue.ID{id})
		s.b.check(err)
		got = slices.Concat(rows...)
		for i := range got {
			if got[i]%packetSize != 0 {
				s.b.Fatalf("%v counts %v bytes, which are not whole packets", id, rows)
			}
			got[i] /= packetSize
		}
	}
}

// quota is a meter that passes some packets, and no more until it is rewritten.
func quota(packets int64) queue.Meter {
	return queue.Meter{Set: true, Limit: queue.Bucket{Burst: packets * packetSize}}
}

func TestClassesAndCounters(t *testing.T) {
	onBoth(t, func(b *bench) {
		s := b.ready()
		b.send(0, 3)
		b.send(1, 5)
		s.wantCounts(voice, 3, 3, 0, 0)
		s.wantCounts(bulk, 5, 5, 0, 0)
	})
}

func TestMetersInOrder(t *testing.T) {
	onBoth(t, func(b *bench) {
		b.setup.Ports[0].Ingress[1] = quota(12)
		s := b.ready()
		b.check(s.apply(queue.Setting{Contract: quota(3), Shed: quota(5)}))
		b.send(1, 6)
		s.wantCounts(bulk, 6, 3, 3, 0)
		// What the contract refused took nothing from the shed meter.
		b.check(s.apply(queue.Setting{Shed: quota(5)}))
		b.send(1, 10)
		s.wantCounts(bulk, 12, 5, 7, 0)
		b.eventually("every packet to count as received", func() bool {
			rows, err := s.ReadCounters(b.Context(), []string{"received"}, []queue.ID{{Port: 1, Class: 1}})
			return err == nil && rows[0][0] == 16*packetSize
		})
	})
}

func TestTransitSkipsTheContract(t *testing.T) {
	onBoth(t, func(b *bench) {
		b.setup.Ports[0].Transit = true
		s := b.ready()
		b.check(s.apply(queue.Setting{Contract: quota(0), Shed: quota(2)}))
		b.send(1, 4)
		s.wantCounts(bulk, 4, 2, 2, 0)
	})
}

func TestOnlyAWriteRefillsAMeter(t *testing.T) {
	onBoth(t, func(b *bench) {
		s := b.ready()
		for i, step := range []struct {
			meter    queue.Meter
			admitted uint64
		}{{quota(0), 0}, {quota(2), 2}, {quota(2), 2}, {quota(3), 5}, {queue.Meter{}, 9}} {
			b.check(s.apply(queue.Setting{Shed: step.meter}))
			b.send(1, 4)
			offered := uint64(4 * (i + 1))
			s.wantCounts(bulk, offered, step.admitted, offered-step.admitted, 0)
		}
	})
}

func TestProbesCountMarkedBytesAsBacklog(t *testing.T) {
	onBoth(t, func(b *bench) {
		s := b.ready()
		marking := quota(5)
		marking.Mark.Burst = 2 * packetSize
		b.check(s.apply(queue.Setting{Contract: marking}))
		b.send(1, 7)
		s.wantCounts(bulk, 7, 5, 2, 3)

		var newest [2]atomic.Pointer[telemetry.Sample]
		background(b.T, func(ctx context.Context) error {
			return s.Probes([]queue.ID{voice, bulk}, 10*time.Millisecond).Run(ctx, func(batch []telemetry.Sample) {
				for _, sample := range batch {
					newest[sample.Queue.Class].Store(&sample)
				}
			})
		})
		for class, want := range []uint64{0, 5 * packetSize} {
			b.eventually("a sample", func() bool { return newest[class].Load() != nil })
			if got := newest[class].Load(); !got.Fields.Has(telemetry.Depth|telemetry.Sent) || got.Depth != want || got.Admitted != want || got.Stamp <= 0 {
				b.Errorf("class %d reads %+v, want a depth of %d", class, got, want)
			}
		}
	})
}

func TestReportsCoverBusyAndIdleQueues(t *testing.T) {
	onBoth(t, func(b *bench) {
		b.setup.INT = &p4rt.INT{Node: 7, Interval: 20 * time.Millisecond, MTU: 1500}
		s := b.ready()
		b.send(1, 3)
		depths := []int{-1, -1}
		var decoder intreport.Decoder
		b.eventually("both queues' reports", func() bool {
			for range len(s.reports) {
				d, err := decoder.Decode(<-s.reports)
				b.check(err)
				if r := d.Readings[0]; d.Node == 7 && r.EgressPort == 2 && r.Fields.Has(intreport.HasOccupancy) {
					depths[r.Queue] = int(r.Occupancy)
				}
			}
			return slices.Equal(depths, []int{0, 3 * packetSize})
		})
	})
}

func TestSecondPassWritesNothing(t *testing.T) {
	onBoth(t, func(b *bench) {
		b.setup.INT = &p4rt.INT{Node: 7, Interval: time.Second, MTU: 1500}
		b.setup.Routes = append(b.setup.Routes, p4rt.Route{Prefix: netip.MustParsePrefix("0.0.0.0/0"), Port: 1},
			p4rt.Route{Prefix: netip.MustParsePrefix("10.9.9.9/12"), Port: 1})
		b.setup.Queues[1].HoldSafe.Contract = quota(2)
		for class := range queue.MaxClasses { // rates that a float rounds either way
			b.setup.Ports[1].Ingress[class] = queue.Meter{Set: true, Limit: queue.Bucket{Rate: 1_000_001 + 2*int64(class), Burst: 1}}
		}
		first := b.ready()
		b.send(1, 3)
		first.wantCounts(bulk, 3, 2, 1, 0)
		first.stop()

		second := b.ready()
		b.send(1, 3)
		second.wantCounts(bulk, 6, 2, 4, 0)
		if n := second.changes.Load(); n > 0 || first.changes.Load() == 0 {
			b.Errorf("the second session made %d changes", n)
		}
	})
}

func TestRecoveryFromARestart(t *testing.T) {
	onBoth(t, func(b *bench) {
		s := b.ready()
		b.check(s.apply(queue.Setting{Shed: quota(2)}))
		b.restart()
		b.eventually("a new generation", func() bool { return s.Generation() > 1 && s.Ready() })
		b.check(s.apply(queue.Setting{Shed: quota(2)}))
		b.send(1, 3)
		s.wantCounts(bulk, 3, 2, 1, 0)
	})
}

func TestStandby(t *testing.T) {
	onBoth(t, func(b *bench) {
		first := b.ready()
		second := b.start()
		b.eventually("a standby", second.Standby)
		if err := second.apply(queue.Setting{}); !errors.Is(err, p4rt.ErrNotReady) || second.changes.Load() > 0 {
			b.Fatalf("a standby's Apply returned %v", err)
		}
		first.stop()
		start := time.Now()
		b.eventually("a takeover from a dead primary", second.Ready)
		b.Logf("took over from a dead primary in %v", time.Since(start))

		third := b.start()
		for range 10 {
			b.check(second.apply(queue.Setting{}))
			time.Sleep(20 * time.Millisecond)
		}
		start = time.Now()
		b.eventually("a takeover from a frozen primary", third.Ready)
		b.Logf("took over from a frozen primary in %v", time.Since(start))
		b.check(third.apply(queue.Setting{Shed: quota(1)}))
		if second.apply(queue.Setting{Shed: quota(3)}) == nil {
			b.Error("the old primary still writes")
		}
		b.send(1, 3)
		third.wantCounts(bulk, 3, 1, 2, 0)
	})
}
