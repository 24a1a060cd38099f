package rpc_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"github.com/p4cert/p4cert/internal/rpc"
)

const ms = time.Millisecond

// pauses returns how long each of the next n waits takes.
func pauses(t *testing.T, b *rpc.Backoff, n int) (took []time.Duration) {
	t.Helper()
	for range n {
		start := time.Now()
		if !b.Wait(t.Context()) {
			t.Fatal("Wait gave up while its context lasted")
		}
		took = append(took, time.Since(start))
	}
	return took
}

func TestPausesDoubleAndStartAfresh(t *testing.T) {
	for name, c := range map[string]struct {
		backoff rpc.Backoff
		want    []time.Duration
	}{
		"first at once":    {rpc.Backoff{Min: 10 * ms, Max: 50 * ms}, []time.Duration{0, 10 * ms, 20 * ms, 40 * ms, 50 * ms, 50 * ms}},
		"from the minimum": {rpc.Backoff{Next: 20 * ms, Min: 20 * ms, Max: 70 * ms}, []time.Duration{20 * ms, 40 * ms, 70 * ms, 70 * ms}},
		"constant":         {rpc.Backoff{Next: 50 * ms, Min: 50 * ms, Max: 50 * ms}, []time.Duration{50 * ms, 50 * ms, 50 * ms}},
	} {
		synctest.Test(t, func(t *testing.T) {
			b := c.backoff
			for range 2 {
				if got := pauses(t, &b, len(c.want)); !slices.Equal(got, c.want) {
					t.Errorf("%s: got %v, want %v", name, got, c.want)
				}
				b.Next = c.backoff.Next
			}
		})
	}
}

func TestJitterCutsAtMostItsShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		got := pauses(t, &rpc.Backoff{Next: 100 * ms, Max: 100 * ms, Jitter: 0.25}, 1000)
		if least, most := slices.Min(got), slices.Max(got); least < 75*ms || least > 80*ms || most < 95*ms || most > 100*ms {
			t.Errorf("pauses run from %v to %v, want 75ms to 100ms", least, most)
		}
	})
}

func TestWaitEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		b, start := rpc.Backoff{Next: time.Hour}, time.Now()
		if again := b.Wait(ctx); again || time.Since(start) != time.Second {
			t.Errorf("got %v after %v", again, time.Since(start))
		}
	})
}

// watched starts a server, and opens a stream that only the server's end can
// break. served receives the result of Serve.
func watched(ctx context.Context, t *testing.T, listener *bufconn.Listener) (stream healthpb.Health_WatchClient, served <-chan error) {
	t.Helper()
	server, result := grpc.NewServer(), make(chan error, 1)
	healthpb.RegisterHealthServer(server, health.NewServer())
	go func() { result <- rpc.Serve(ctx, server, listener) }()
	conn, err := grpc.NewClient("passthrough:///memory", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	if stream, err = healthpb.NewHealthClient(conn).Watch(t.Context(), &healthpb.HealthCheckRequest{}); err == nil {
		_, err = stream.Recv()
	}
	if err != nil {
		t.Fatal(err)
	}
	return stream, result
}

func TestServeLastsAsLongAsItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		start := time.Now()
		stream, served := watched(ctx, t, bufconn.Listen(1<<16))
		if err := <-served; err != nil || time.Since(start) != time.Minute {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
		if _, err := stream.Recv(); status.Code(err) != codes.Unavailable {
			t.Errorf("the stream got %v", err)
		}
	})
}

func TestAFailedListenerIsNamedAndItsStreamsEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		listener := bufconn.Listen(1 << 16)
		stream, served := watched(t.Context(), t, listener)
		listener.Close()
		_, cause := listener.Accept()
		if err := <-served; !errors.Is(err, cause) || !strings.Contains(err.Error(), listener.Addr().String()) {
			t.Errorf("got %v", err)
		}
		if _, err := stream.Recv(); status.Code(err) != codes.Unavailable {
			t.Errorf("the stream got %v", err)
		}
	})
}

func TestStoppingBeforeServingIsNoError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server, listener := grpc.NewServer(), bufconn.Listen(1)
		server.Stop()
		if err := rpc.Serve(t.Context(), server, listener); err != nil {
			t.Error(err)
		}
		if _, err := listener.Dial(); err == nil {
			t.Error("the listener is still open")
		}
	})
}
