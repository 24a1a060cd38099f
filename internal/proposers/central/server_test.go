package central

import (
	"context"
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/p4cert/p4cert/agent/propose"
	proposerpb "github.com/p4cert/p4cert/api/proposer"
	"github.com/p4cert/p4cert/internal/proposers/remote"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
	"github.com/p4cert/p4cert/topologies"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// serve runs a central in memory until the test ends, and returns what connects an agent.
func serve(t *testing.T, options Options) (connect func() proposerpb.Proposer_ProposeClient) {
	var network memnet.Network
	listener, err := network.Listen("")
	check(t, err)
	s, err := New(options)
	check(t, err)
	var running sync.WaitGroup
	running.Go(func() { _ = s.Serve(t.Context(), listener) })
	t.Cleanup(running.Wait)
	return func() proposerpb.Proposer_ProposeClient { return dial(t, listener, network.DialOptions()...) }
}

func dial(t testing.TB, l net.Listener, options ...grpc.DialOption) proposerpb.Proposer_ProposeClient {
	conn, err := grpc.NewClient(l.Addr().String(), append(options, grpc.WithTransportCredentials(insecure.NewCredentials()))...)
	check(t, err)
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(func() {
		cancel()
		_ = conn.Close()
	})
	stream, err := proposerpb.NewProposerClient(conn).Propose(ctx)
	check(t, err)
	return stream
}

func busySwitch(name string, ports int) *proposerpb.Observation {
	o := &propose.Observation{Switch: name, TickSeconds: 0.02}
	for number := range ports {
		o.Ports = append(o.Ports, busyPort(number+1, 90))
	}
	return remote.ObservationToProto(o)
}

func TestStalledAgentDelaysNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		connect := serve(t, Options{})
		// This one never reads, and its proposals soon fill its stream's window.
		stalled, healthy := connect(), connect()
		const periods = 40
		for start, i := time.Now(), 1; i <= periods; i++ {
			check(t, stalled.Send(busySwitch("stalled", 500)))
			check(t, healthy.Send(busySwitch("healthy", 1)))
			p, err := healthy.Recv()
			check(t, err)
			if at := time.Since(start); len(p.Ports) != 1 || at != time.Duration(i)*DefaultPeriod {
				t.Fatalf("proposal %d came at %v: %v", i, at, p)
			}
		}
		backed := 0
		for start := time.Now(); time.Since(start) == 0; backed++ {
			_, err := stalled.Recv()
			check(t, err)
		}
		if backed > periods/2 {
			t.Errorf("%d proposals were kept for the stalled agent", backed)
		}
	})
}

func TestSilentAgentLeavesTheView(t *testing.T) {
	topology, err := topologies.Load("bottleneck.yaml")
	check(t, err)
	synctest.Test(t, func(t *testing.T) {
		connect := serve(t, Options{Topology: topology})
		s1, s2 := connect(), connect()
		narrow := busySwitch("s2", 2)
		narrow.Ports[1].Capacity = 9
		check(t, s2.Send(narrow))
		var got []float64
		for range stalePeriods + 1 {
			check(t, s1.Send(busySwitch("s1", 3)))
			p, err := s1.Recv()
			check(t, err)
			got = append(got, math.Round(p.Ports[2].Weights[0]))
		}
		if want := []float64{3, 3, 3, 3, 3, 30}; !slices.Equal(got, want) {
			t.Errorf("backup got %v, want %v", got, want)
		}
	})
}

func TestStaleAgentIsAskedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stream := serve(t, Options{})()
		check(t, stream.Send(busySwitch("s1", 1)))
		for i := 1; i <= stalePeriods+2; i++ {
			if p, err := stream.Recv(); err != nil || (len(p.Ports) == 0) != (i > stalePeriods) {
				t.Fatalf("period %d: got %v, %v", i, p, err)
			}
		}
	})
}

func TestBadObservationsAreRefused(t *testing.T) {
	topology, err := topologies.Load("bottleneck.yaml")
	check(t, err)
	for want, spoil := range map[string]func(*proposerpb.Observation){
		"not in bottleneck.yaml": func(o *proposerpb.Observation) { o.Switch = "s9" },
		"a tick of 0":            func(o *proposerpb.Observation) { o.TickSeconds = 0 },
		"port 1 is repeated":     func(o *proposerpb.Observation) { o.Ports[1].Port = 1 },
		"port -1":                func(o *proposerpb.Observation) { o.Ports[1].Port = -1 },
		"has 0 classes":          func(o *proposerpb.Observation) { o.Ports[0].Classes = nil },
		"NaN is no size or rate": func(o *proposerpb.Observation) { o.Ports[0].Classes[1].Offered = math.NaN() },
		"-1 is no size or rate":  func(o *proposerpb.Observation) { o.Ports[0].Capacity = -1 },
		"larger than max":        func(o *proposerpb.Observation) { o.Refused = strings.Repeat("x", remote.MaxBytes) },
	} {
		synctest.Test(t, func(t *testing.T) {
			stream, o := serve(t, Options{Topology: topology})(), busySwitch("s1", 2)
			spoil(o)
			_ = stream.Send(o) // Recv gives the reason
			if _, err := stream.Recv(); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestCommandGetsTheWholeView(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs a POSIX shell")
	}
	heard := filepath.Join(t.TempDir(), "heard")
	// It dies the first time. After that it names a class that s1 lacks, and gives
	// s2 a proposal once it has seen both switches and the reason for a refusal.
	connect := serve(t, Options{Period: 50 * time.Millisecond, Command: fmt.Sprintf(`[ -e '%[1]s' ] || { : >'%[1]s'; exit 1; }
		while read -r line; do case $line in
			*'"s1"'*'"s2"'*refused*'unknown class'*) echo "$line" >>'%[1]s'; good=', {"switch": "s2", "ports": [{"port": 1, "weights": {"web": 1}}]}';;
		esac; echo '{"switches": [{"switch": "s1", "ports": [{"port": 1, "rates": {"x": 1}}]}'"$good"']}'; done`, heard)})
	s1, s2 := connect(), connect()
	for {
		check(t, s1.Send(busySwitch("s1", 1)))
		check(t, s2.Send(busySwitch("s2", 1)))
		p1, err := s1.Recv()
		check(t, err)
		p2, err := s2.Recv()
		check(t, err)
		if len(p1.Ports) > 0 {
			t.Fatalf("a bad proposal was passed on: %v", p1)
		}
		if len(p2.Ports) > 0 {
			if !slices.Equal(p2.Ports[0].Rates, []float64{0, 0, 90}) || p2.LifetimeSeconds == 0 {
				t.Errorf("s2 got %v", p2)
			}
			break
		}
	}
	if text, _ := os.ReadFile(heard); !strings.Contains(string(text), `switches[0]: port 1: rates: unknown class`) {
		t.Errorf("the command heard %s", text)
	}
}

func TestFloodingCommandStopsNothing(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs a POSIX shell")
	}
	for _, command := range []string{"yes", "sleep 600", "cat /dev/zero"} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			stream := serve(t, Options{Period: 20 * time.Millisecond, Command: command})()
			for range 10 {
				check(t, stream.Send(busySwitch("s1", 100)))
				if p, err := stream.Recv(); err != nil || len(p.Ports) > 0 {
					t.Fatalf("got %v, %v; want only a request for the next observation", p, err)
				}
			}
		})
	}
}
