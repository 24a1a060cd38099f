package conformance

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/sim/traffic"
	"github.com/p4cert/p4cert/internal/target/setup"
	"github.com/p4cert/p4cert/p4rt"
)

// Both classes are ECN-capable.
const network = `version: 1
tick: 10s
classes:
  voice: {dscp: [EF], ecn: true, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk:  {default: true, ecn: true, shed: 100%, envelope: {rate: 12Mbit, burst: 45kB}}
switches:
  s1: {target: bmv2}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:2", to: h2, rate: 10Mbit}
`

const (
	packetSize = 1000
	patience   = 20 * time.Second
)

// device is all that the suite knows of a switch.
type device struct {
	address string
	dial    grpc.DialOption
	// send sends packets of a class from h1 to h2, back to back.
	send    func(class, packets int)
	restart func()
	// inject has a frame arrive at a port, and leaving returns the next to leave by one, or nil.
	inject  func(port int, frame []byte)
	leaving func(port int, wait time.Duration) []byte
}

var devices = map[string]func(*testing.T, *config.Topology) device{"embedded": startEmbedded, "bmv2": startBMv2}

// bench is a device with no pipeline, and a set-up for it that has no meters.
type bench struct {
	*testing.T
	device
	id    uint64
	setup p4rt.Setup
}

func newBench(t *testing.T, text string, start func(*testing.T, *config.Topology) device) *bench {
	topology, err := config.Parse("network.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	sw := topology.Switches[0]
	return &bench{T: t, device: start(t, topology), id: sw.DeviceID, setup: setup.Of(topology, sw, plan.Switch(topology, sw))}
}

func onBoth(t *testing.T, test func(*bench)) {
	t.Parallel()
	for name, start := range devices {
		t.Run(name, func(t *testing.T) {
			b := newBench(t, network, start)
			for i, q := range b.setup.Queues {
				b.setup.Queues[i] = p4rt.Queue{ID: q.ID, Virtual: true, Buffer: 1 << 20}
			}
			test(b)
		})
	}
}

// background runs a function until the test ends, or stop is called.
func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := run(ctx); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(wg.Wait)
	return func() {
		cancel()
		wg.Wait()
	}
}

// burst is a generator of packets that all come at once.
type burst int

func (b *burst) Next() (time.Duration, int) {
	if *b--; *b < 0 {
		return traffic.Never, 0
	}
	return 0, packetSize
}

func startEmbedded(t *testing.T, topology *config.Topology) device {
	lab, err := embedded.New(dataplane.Spec{Topology: topology})
	if err != nil {
		t.Fatal(err)
	}
	listener := bufconn.Listen(1 << 20)
	background(t, func(ctx context.Context) error { return lab.Serve(ctx, "s1", listener, nil) })
	left := map[int]chan []byte{}
	for _, port := range topology.Switches[0].Ports {
		left[port.Number] = make(chan []byte, 1<<12)
	}
	return device{
		address: "s1",
		dial:    grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }),
		send: func(class, packets int) {
			lab.Do(func(n *dataplane.Network) {
				n.AddFlow(config.Flow{Class: class, From: topology.Hosts[0], To: topology.Hosts[1]}, new(burst(packets)))
			})
		},
		inject: func(port int, frame []byte) {
			lab.Do(func(n *dataplane.Network) {
				if err := n.Switch("s1").Inject(port, frame, func(at config.Endpoint, frame []byte) { left[at.Port] <- frame }); err != nil {
					t.Error(err)
				}
			})
		},
		leaving: func(port int, wait time.Duration) []byte {
			select {
			case frame := <-left[port]:
				return frame
			case <-time.After(wait):
				return nil
			}
		},
		restart: func() {
			if err := lab.Restart("s1"); err != nil {
				t.Fatal(err)
			}
		},
	}
}
