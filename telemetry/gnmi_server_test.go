//go:build unix

package telemetry

import (
	"context"
	"fmt"
	"net"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/internal/target/gnmiserver"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

// busySwitch has 8 queues on each port. Their Sent is the time of the reading.
type busySwitch struct {
	sched.Scheduler
	ports int
}

func (s busySwitch) Stats(dst []sched.Stat) ([]sched.Stat, error) {
	for port := range s.ports {
		now := time.Now()
		for class := range queue.MaxClasses {
			dst = append(dst, sched.Stat{
				Queue: queue.ID{Port: port, Class: class}, At: now, Depth: uint64(1000*port + class), Peak: 123456,
				SentBytes: uint64(now.UnixNano()), SentPackets: 123456789, DroppedBytes: 1234567, DroppedPackets: 1234,
				Speed: uint64(port) * 12.5e9, SpeedKnown: port != 2,
			})
		}
	}
	return dst, nil
}

func (s busySwitch) names() gnmiserver.Names {
	names := gnmiserver.Names{Interfaces: map[int]string{}, Classes: []string{"voice", "video", "bulk", "d", "e", "f", "g", `"h"`}}
	for port := range s.ports {
		names.Interfaces[port] = fmt.Sprintf("s1-eth%d", port)
	}
	return names
}

func TestGNMIReadsOwnServerInEveryEncoding(t *testing.T) {
	for _, encoding := range []string{"json", "json_ietf", "proto"} {
		synctest.Test(t, func(t *testing.T) {
			s := busySwitch{ports: 3}
			opts := serve(t, gnmiserver.New(s, s.names()))
			opts.Interfaces, opts.Classes, opts.Profile = s.names().Interfaces, s.names().Classes, ownProfile()
			opts.Profile.Encoding = encoding
			samples := run(t, mustGNMI(t, opts)).after(95 * ms)
			checkDates(t, samples, 0)
			if len(samples) != 10*24 {
				t.Errorf("%s: %d samples", encoding, len(samples))
			}
			for _, s := range samples {
				if s.Fields&^Speed != Depth|Sent|Dropped || s.Depth != uint64(1000*s.Queue.Port+s.Queue.Class) || s.Dropped != 1234567 {
					t.Fatalf("%s: %+v", encoding, s)
				}
				if known := s.Queue.Port != 2; s.Fields.Has(Speed) != known || known && s.Speed != uint64(s.Queue.Port)*12.5e9 {
					t.Fatalf("%s: %+v", encoding, s)
				}
			}
		})
	}
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkGNMI512Queues samples 64 ports of 8 queues every 10 ms over
// loopback TCP. "cores" is the processor time of server and client together,
// for each 10 ms of samples delivered.
func BenchmarkGNMI512Queues(b *testing.B) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		b.Fatal(err)
	}
	s, server := busySwitch{ports: 64}, grpc.NewServer()
	gnmi.RegisterGNMIServer(server, gnmiserver.New(s, s.names()))
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	g := mustGNMI(b, GNMIOptions{
		Address: listener.Addr().String(), Interfaces: s.names().Interfaces, Classes: s.names().Classes, Interval: 10 * ms,
	})
	ctx, stop := context.WithCancel(b.Context())
	defer stop()
	var began time.Duration
	samples := 0
	b.ReportAllocs()
	err = g.Run(ctx, func(batch []Sample) {
		if samples == 0 {
			b.ResetTimer()
			began = cpuTime(b)
		}
		if samples += len(batch); samples == 512*b.N {
			b.ReportMetric(float64(cpuTime(b)-began)/float64(time.Duration(b.N)*10*ms), "cores")
			stop()
		}
	})
	if err != nil {
		b.Fatal(err)
	}
}
