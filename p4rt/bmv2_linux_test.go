package p4rt_test

import (
	"context"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/internal/testkit/bmv2test"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

// BenchmarkBMv2 measures a real switch with 64 ports of 8 virtual queues, of
// which it probes 128.
func BenchmarkBMv2(b *testing.B) {
	topology, err := config.Parse("test.yaml", []byte(twoPorts))
	if err != nil {
		b.Fatal(err)
	}
	n, sw := bmv2test.Start(b, topology), topology.Switches[0]
	f := &fixture{TB: b, setup: setup.Of(topology, sw, plan.Switch(topology, sw)), device: sw.DeviceID}
	rounds := f.widen()
	a := f.primary(rounds[1], func(o *p4rt.Options) {
		o.Address, o.DialOptions, o.Silence = n.Switches["s1"].Address, []grpc.DialOption{n.DialOption()}, 0
	})

	b.Run("apply", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			a.mustApply(rounds[i%2])
		}
	})
	b.Run("probe", func(b *testing.B) {
		const every = 10 * time.Millisecond
		var queues []queue.ID
		for _, q := range f.setup.Queues[:128] {
			queues = append(queues, q.ID)
		}
		var answers atomic.Int64
		start := time.Now()
		stop := f.background(func(ctx context.Context) error {
			return a.Probes(queues, every).Run(ctx, func(batch []telemetry.Sample) { answers.Add(int64(len(batch))) })
		})
		for b.Loop() {
			time.Sleep(every)
		}
		stop()
		b.ReportMetric(100*float64(answers.Load())/float64(len(queues))/float64(time.Since(start)/every+1), "%answered")
	})
	b.Run("tcp", func(b *testing.B) {
		h2 := n.Hosts["h2"]
		var listener net.Listener
		f.check(h2.Do(func() (err error) {
			listener, err = net.Listen("tcp4", netip.AddrPortFrom(h2.IP, 0).String())
			return err
		}))
		defer listener.Close()
		client, err := n.Hosts["h1"].Dial(b.Context(), listener.Addr().String())
		f.check(err)
		defer client.Close()
		server, err := listener.Accept()
		f.check(err)
		defer server.Close()
		go func() {
			for block := make([]byte, 1<<16); ; {
				if _, err := client.Write(block); err != nil {
					return
				}
			}
		}()
		b.SetBytes(1 << 20)
		for b.Loop() {
			_, err := io.CopyN(io.Discard, server, 1<<20)
			f.check(err)
		}
	})
	b.Run("recover", func(b *testing.B) {
		for b.Loop() {
			b.StopTimer()
			generation := a.Generation()
			n.Switches["s1"].Stop()
			time.Sleep(time.Second) // to reach the longest back-off
			n.Switches["s1"].Start()
			b.StartTimer()
			f.within(time.Minute, "the session", func() bool { return a.Generation() > generation && a.Ready() })
		}
	})
}
