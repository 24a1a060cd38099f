package remote

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"

	"github.com/p4cert/p4cert/agent/propose"
	proposerpb "github.com/p4cert/p4cert/api/proposer"
)

const tick = 20 * time.Millisecond

// script is a server that answers the nth observation with what reply returns, if anything.
type script struct {
	proposerpb.UnimplementedProposerServer
	reply func(n int) *proposerpb.Proposal
	seen  []*proposerpb.Observation
}

func (s *script) Propose(stream proposerpb.Proposer_ProposeServer) error {
	for {
		o, err := stream.Recv()
		if err != nil {
			return err
		}
		s.seen = append(s.seen, o)
		if p := s.reply(len(s.seen) - 1); p != nil {
			_ = stream.Send(p)
		}
	}
}

func connect(t *testing.T, s *script, log *zap.Logger) *Client {
	listener, server := bufconn.Listen(1<<16), grpc.NewServer(grpc.WaitForHandlers(true))
	proposerpb.RegisterProposerServer(server, s)
	go func() { _ = server.Serve(listener) }()
	c, err := GRPC("test:1", log, grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return listener.DialContext(ctx) }))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = c.Close()
		server.Stop()
	})
	return c
}

func voice(rate, lifetime float64) *proposerpb.Proposal {
	return &proposerpb.Proposal{LifetimeSeconds: lifetime, Ports: []*proposerpb.PortProposal{{Port: 3, Classes: []string{"voice"}, Rates: []float64{rate}}}}
}

// run plays the agent's loop, and returns voice's rate at each tick, or -1
// where there was no proposal. Voice's arrivals are ten times the tick.
func run(t *testing.T, p propose.Proposer, ticks int) (rates []float64) {
	for o := observation(); o.Tick < int64(ticks); o.Tick++ {
		start := time.Now()
		o.Ports[0].Classes[0].Arrivals = float64(10 * o.Tick)
		ctx, cancel := context.WithTimeout(t.Context(), tick/4)
		if got, err := p.Propose(ctx, o); err == nil {
			rates = append(rates, got.Ports[0].Rates[0])
		} else {
			rates = append(rates, -1)
		}
		if ctx.Err() != nil {
			t.Errorf("tick %d passed its deadline", o.Tick)
		}
		cancel()
		time.Sleep(time.Until(start.Add(tick)))
	}
	synctest.Wait()
	return rates
}

func TestAnswersAndTheirLifetimes(t *testing.T) {
	for name, test := range map[string]struct {
		replies []*proposerpb.Proposal
		want    []float64
	}{
		"silence":                      {nil, []float64{-1, -1}},
		"used in the tick that asked":  {[]*proposerpb.Proposal{voice(1, 0), voice(2, 0), voice(3, 0)}, []float64{1, 2, 3}},
		"five ticks by default":        {[]*proposerpb.Proposal{voice(1, 0)}, []float64{1, 1, 1, 1, 1, 1, -1}},
		"its own lifetime":             {[]*proposerpb.Proposal{voice(1, 0.04)}, []float64{1, 1, 1, -1}},
		"an empty one doesn't prolong": {[]*proposerpb.Proposal{voice(1, 0.04), {}, {}, {}}, []float64{1, 1, 1, -1}},
		"a bad one leaves the last":    {[]*proposerpb.Proposal{voice(1, 1), voice(2, -1), voice(3, 1)}, []float64{1, 1, 3}},
		"a new one cuts the last":      {[]*proposerpb.Proposal{voice(1, 60), voice(2, 0.02)}, []float64{1, 2, 2, -1}},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := &script{reply: func(n int) *proposerpb.Proposal {
				if n < len(test.replies) {
					return test.replies[n]
				}
				return nil
			}}
			if got := run(t, connect(t, s, zap.NewNop()), len(test.want)); !slices.Equal(got, test.want) {
				t.Errorf("%s: got %v, want %v", name, got, test.want)
			}
		})
	}
}

func TestSlowProposerSeesFreshObservationsWithMeans(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := &script{reply: func(n int) *proposerpb.Proposal {
			if n == 2 {
				return nil
			}
			time.Sleep(4*tick + tick/2)
			return voice(float64(n), 1)
		}}
		got := run(t, connect(t, s, zap.NewNop()), 11)
		if want := []float64{-1, -1, -1, -1, -1, 0, 0, 0, 0, 0, 1}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		if last := s.seen[2]; last.Tick != 10 || last.Ports[0].Classes[0].Arrivals != 80 {
			t.Errorf("the third observation is %v, want tick 10 with the mean of ticks 6 to 10", last)
		}
	})
}

func TestRefusalsAreSentBackAndLoggedSparingly(t *testing.T) {
	for want, bad := range map[string]*proposerpb.Proposal{
		"port 9 is not a certified port": {Ports: []*proposerpb.PortProposal{{Port: 9}}},
		"larger than max":                {Ports: []*proposerpb.PortProposal{{Port: 3, Rates: make([]float64, MaxBytes/8)}}},
	} {
		synctest.Test(t, func(t *testing.T) {
			core, logs := observer.New(zap.WarnLevel)
			s := &script{reply: func(int) *proposerpb.Proposal { return bad }}
			if got := run(t, connect(t, s, zap.New(core)), 200); slices.Max(got) != -1 {
				t.Errorf("a bad proposal was used: %v", got)
			}
			if len(s.seen) < 5 || s.seen[0].Refused != "" || !strings.Contains(s.seen[1].Refused, want) {
				t.Errorf("want %q in the second observation of %.600v", want, s.seen)
			}
			if n := logs.FilterMessage("refused a proposal").Len(); n != 3 {
				t.Errorf("%d refusals were logged", n)
			}
		})
	}
}

func TestFailoverPrefersTheFirstThatHasAProposal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := &script{reply: func(n int) *proposerpb.Proposal {
			if n == 1 {
				time.Sleep(3*tick + tick/2)
			}
			return voice(1, 0.02)
		}}
		second := &script{reply: func(int) *proposerpb.Proposal { return voice(2, 0) }}
		got := run(t, Failover{connect(t, first, zap.NewNop()), connect(t, second, zap.NewNop())}, 7)
		if want := []float64{1, 1, 2, 2, 2, 1, 1}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func TestRetryBacksOffAndRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		var pauses []time.Duration
		ended := time.Now()
		Retry(ctx, zap.NewNop(), func() error {
			switch pauses = append(pauses, time.Since(ended)); len(pauses) {
			case 9:
				time.Sleep(time.Minute)
			case 10:
				cancel()
			}
			ended = time.Now()
			return errors.New("died")
		})
		for i, ms := range []time.Duration{0, 100, 200, 400, 800, 1600, 3200, 5000, 5000, 100} {
			if most := ms * time.Millisecond; pauses[i] > most || pauses[i] < most*3/4 {
				t.Errorf("pause %d is %v, want up to %v", i, pauses[i], most)
			}
		}
	})
}
