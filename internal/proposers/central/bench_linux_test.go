package central

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/proposers/remote"
)

// fabric makes switches of 8 ports with 8 classes, and as many random paths of
// four hops as there are queues.
func fabric(switches int) ([]*propose.Observation, *fair) {
	random := rand.New(rand.NewPCG(1, 1))
	var view []*propose.Observation
	for s := range switches {
		o := &propose.Observation{Switch: fmt.Sprint("s", s), TickSeconds: 0.02}
		for number := range 8 {
			port := propose.Port{Port: number + 1, Capacity: 1e9, Status: "CERTIFIED"}
			for class := range 8 {
				offered := 4e8 * random.Float64()
				port.Classes = append(port.Classes, propose.Class{
					Name: fmt.Sprint("class", class), Backlog: 1e5 * random.Float64(), MaxBacklog: 1e6, Arrivals: offered, Offered: offered,
					Envelope: 4e8, Floor: 1e7, Cap: 1e9, Share: float64(1 + class), Rate: 1e8, Shed: 1e6, Correction: 1e3,
				})
			}
			o.Ports = append(o.Ports, port)
		}
		view = append(view, o)
	}
	f := newFair(nil)
	for range 64 * switches {
		p := path{class: random.IntN(8)}
		for len(p.ports) < 4 {
			if id := f.number(portID{view[random.IntN(switches)].Switch, 1 + random.IntN(8)}); !slices.Contains(p.ports, id) {
				p.ports = append(p.ports, id)
			}
		}
		f.paths = append(f.paths, p)
	}
	return view, f
}

func BenchmarkAllocate(b *testing.B) {
	for _, switches := range []int{256, 1024} {
		b.Run(fmt.Sprint(switches), func(b *testing.B) {
			view, f := fabric(switches)
			b.ReportAllocs()
			for b.Loop() {
				f.allocate(view)
			}
		})
	}
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkServe counts periods. Each agent has its own connection over loopback,
// and one more has stalled. The agents' side is part of the processor time.
func BenchmarkServe(b *testing.B) {
	for _, agents := range []int{256, 512} {
		b.Run(fmt.Sprint(agents), func(b *testing.B) { benchmarkServe(b, agents) })
	}
}

func benchmarkServe(b *testing.B, agents int) {
	s, err := New(Options{})
	check(b, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(b, err)
	var view []*propose.Observation
	view, s.fair = fabric(agents)
	var running sync.WaitGroup
	b.Cleanup(running.Wait)
	origin := time.Now()
	running.Go(func() { _ = s.Serve(b.Context(), listener) })

	stalled := dial(b, listener)
	running.Go(func() {
		for o := busySwitch("stalled", 500); stalled.Send(o) == nil; {
			time.Sleep(DefaultPeriod)
		}
	})
	var mu sync.Mutex
	var arrivals []time.Duration
	for _, o := range view {
		stream := dial(b, listener)
		running.Go(func() {
			for stream.Send(remote.ObservationToProto(o)) == nil {
				if p, err := stream.Recv(); err == nil && len(p.Ports) == len(o.Ports) {
					mu.Lock()
					arrivals = append(arrivals, time.Since(origin))
					mu.Unlock()
				}
				time.Sleep(rand.N(20 * time.Millisecond)) // until its next tick
			}
		})
	}

	// Let the stalled agent's window fill first.
	period := time.Since(origin).Truncate(DefaultPeriod) + 15*DefaultPeriod
	time.Sleep(period - time.Since(origin))
	first, used := period, processorTime()
	for b.Loop() {
		period += DefaultPeriod
		time.Sleep(period - time.Since(origin))
	}
	used = processorTime() - used

	mu.Lock()
	defer mu.Unlock()
	var lags []time.Duration
	for _, at := range arrivals {
		if at >= first && at < period {
			lags = append(lags, at%DefaultPeriod)
		}
	}
	slices.Sort(lags)
	b.ReportMetric(100*float64(len(lags))/float64(agents*b.N), "%served")
	b.ReportMetric(1e3*lags[len(lags)*99/100].Seconds(), "p99-ms")
	b.ReportMetric(1e3*lags[len(lags)-1].Seconds(), "max-ms")
	b.ReportMetric(1e3*used.Seconds()/float64(b.N), "cpu-ms/period")
}
