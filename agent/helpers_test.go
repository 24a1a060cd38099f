package agent_test

import (
	"context"
	"errors"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
)

// single returns single.yaml with pairs of old and new text replaced.
func single(t testing.TB, edits ...string) *config.Topology {
	t.Helper()
	data, err := os.ReadFile("../internal/testkit/released/testdata/topology-1/single.yaml")
	if err != nil {
		t.Fatal(err)
	}
	topology, err := config.Parse("single.yaml", []byte(strings.NewReplacer(edits...).Replace(string(data))))
	if err != nil {
		t.Fatal(err)
	}
	return topology
}

// bench is an agent and an embedded switch that talk gRPC under a controlled clock.
type bench struct {
	*demo.Stage
	t    *testing.T
	logs *observer.ObservedLogs
	// cables holds each agent's, in the order that they were started.
	cables []*cable
}

// start runs starve on a topology, unless configure says otherwise.
func start(t *testing.T, topology *config.Topology, mode control.Mode, configure func(*agent.Options)) *bench {
	t.Helper()
	core, logs := observer.New(zap.InfoLevel)
	network := &memnet.Network{}
	b := &bench{t: t, logs: logs}
	var err error
	b.Stage, err = demo.Start(t.Context(), demo.Options{
		Topology: topology, Mode: mode, Seed: 1, Network: network, Log: zap.New(core),
		Configure: func(o *agent.Options) error {
			c := &cable{network: network}
			b.cables = append(b.cables, c)
			o.Proposer, o.DialOptions = propose.Starve(), append(o.DialOptions, c.options()...)
			if configure != nil {
				configure(o)
			}
			return nil
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	return b
}

// run lets d pass, and reports on the whole run so far.
func (b *bench) run(d time.Duration) *report.Report {
	b.t.Helper()
	if err := b.Wait(b.t.Context(), d); err != nil {
		b.t.Fatal(err)
	}
	return b.Report()
}

// wantValid fails unless every tick of the next second is valid and keeps its promises.
func (b *bench) wantValid() *report.Report {
	b.t.Helper()
	before, after := b.Report(), b.run(time.Second)
	if valid := after.Valid - before.Valid; valid < 49 || after.PromisesBroken > before.PromisesBroken || after.FalseCertificates > 0 {
		b.t.Errorf("%d valid ticks in a second, %d promises broken, %d false certificates; in all, %s",
			valid, after.PromisesBroken-before.PromisesBroken, after.FalseCertificates, report.Outline(after.Summary))
	}
	return after
}

func (b *bench) device(f func(*dataplane.Switch)) {
	b.Switches.Do(func(n *dataplane.Network) { f(n.Switches()[0]) })
}

func (b *bench) logged(text string) int { return b.logs.FilterMessageSnippet(text).Len() }

func (b *bench) must(err error) {
	b.t.Helper()
	if err != nil {
		b.t.Fatal(err)
	}
}

// cable is an agent's way to its switch. Cutting it is, to the switch, the agent's death.
type cable struct {
	network *memnet.Network
	writes  atomic.Int64

	mu    sync.Mutex
	isCut bool
	conns []net.Conn
}

func (c *cable) options() []grpc.DialOption {
	count := func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
		if strings.HasSuffix(method, "/Write") || strings.HasSuffix(method, "/SetForwardingPipelineConfig") {
			c.writes.Add(1)
		}
		return invoke(ctx, method, request, reply, conn, options...)
	}
	return []grpc.DialOption{grpc.WithContextDialer(c.dial), grpc.WithChainUnaryInterceptor(count)}
}

func (c *cable) dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := c.network.Dial(ctx, address)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isCut {
		conn.Close()
		return nil, errors.New("the cable is cut")
	}
	c.conns = append(c.conns, conn)
	return conn, nil
}

func (c *cable) cut(isCut bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isCut = isCut; isCut {
		for _, conn := range c.conns {
			conn.Close()
		}
	}
}

type proposerFunc func(context.Context, *propose.Observation) (*propose.Proposal, error)

func (f proposerFunc) Propose(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
	return f(ctx, o)
}
