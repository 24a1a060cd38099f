package telemetry

import (
	"context"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"
)

// running is a source at work, and what it has delivered.
type running struct {
	mu      sync.Mutex
	samples []Sample
	ended   chan error
}

// run runs s until the test ends.
func run(t *testing.T, s Source) *running {
	r := &running{ended: make(chan error, 1)}
	var done sync.WaitGroup
	done.Go(func() {
		r.ended <- s.Run(t.Context(), func(batch []Sample) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.samples = append(r.samples, batch...)
		})
	})
	t.Cleanup(done.Wait)
	return r
}

// after lets d pass in a bubble, and returns the samples not yet taken.
func (r *running) after(d time.Duration) []Sample {
	time.Sleep(d)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	samples := r.samples
	r.samples = nil
	return samples
}

func resets(samples []Sample) int {
	return len(slices.DeleteFunc(slices.Clone(samples), func(s Sample) bool { return !s.Reset }))
}

// serve serves gNMI in memory, and returns options that reach it.
func serve(t testing.TB, service gnmi.GNMIServer) GNMIOptions {
	listener := bufconn.Listen(1 << 20)
	server := grpc.NewServer(grpc.WaitForHandlers(true))
	gnmi.RegisterGNMIServer(server, service)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return GNMIOptions{
		Address: "passthrough:///switch",
		DialOptions: []grpc.DialOption{grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return listener.DialContext(ctx)
		})},
		Interfaces: map[int]string{3: "eth3"}, Classes: []string{"voice"}, Interval: 10 * time.Millisecond,
	}
}

func mustGNMI(t testing.TB, opts GNMIOptions) *GNMI {
	t.Helper()
	g, err := NewGNMI(opts)
	if err != nil {
		t.Fatal(err)
	}
	return g
}
