// Package adapter stands in front of a switch whose scheduler lies outside its
// P4 program. It shares the switch's P4Runtime between p4cert's agents and another controller, carries
// writes of the pipeline's queue_weight table into the scheduler, and serves the scheduler's counters over gNMI.
package adapter

import (
	"context"
	"fmt"
	"net"
	"os"
	"slices"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/rpc"
	"github.com/p4cert/p4cert/internal/target/agree"
	"github.com/p4cert/p4cert/internal/target/gnmiserver"
	"github.com/p4cert/p4cert/internal/target/hearing"
	"github.com/p4cert/p4cert/internal/target/sched"
)

const (
	// maxMessage is the largest message, in bytes. Device configurations are large.
	maxMessage = 256 << 20
	// window is the flow-control window. Unless it is fixed, gRPC answers
	// every small message with a ping to measure the path.
	window = 1 << 20
	// patience is how long the switch may take over a write.
	patience = 10 * time.Second
)

// Options describe an adapter.
type Options struct {
	// Upstream is the switch's own P4Runtime server.
	Upstream string
	// DialOptions add to the default, which is a connection without TLS.
	DialOptions   []grpc.DialOption
	ServerOptions []grpc.ServerOption

	Scheduler sched.Scheduler
	// Hearing is nil unless the switch is BMv2. The caller runs it, and has it follow a reload.
	Hearing *hearing.Watcher
	Names   gnmiserver.Names
	// Layout is what an agent must share before it may write.
	Layout agree.Layout
	// Queues are the scheduler's. They return to hold-safe once no Write has come
	// for Silence. A Silence of zero never ends.
	Queues  []plan.QueueSpec
	Silence time.Duration
	// Reload is called on each of Hangups, which may be nil. It returns NewOptions
	// of the next topology, and the function that moves the scheduler to it.
	Hangups <-chan os.Signal
	Reload  func() (next Options, commit func(), err error)
	// Log may be nil.
	Log *zap.Logger
}

// NewOptions returns what a topology says about a switch's adapter. The caller
// adds Upstream and Scheduler.
func NewOptions(t *config.Topology, sw *config.Switch, plans []*plan.Port) Options {
	o := Options{Queues: plan.Specs(plans...), Silence: sw.Silence}
	o.Layout = agree.Of(t, sw, o.Queues...)
	o.Names = gnmiserver.Names{Classes: o.Layout.Classes, Interfaces: map[int]string{}}
	for _, p := range plans {
		o.Names.Interfaces[p.Config.Number] = p.Config.Interface
	}
	return o
}

// Serve runs an adapter until ctx ends, and then returns nil. It closes the
// listeners, which may be the same one. The switch need not be up yet.
func Serve(ctx context.Context, o Options, p4runtime, gnmi net.Listener) error {
	defer p4runtime.Close()
	defer gnmi.Close()
	if o.Log == nil {
		o.Log = zap.NewNop()
	}
	conn, err := dial(o)
	if err != nil {
		return fmt.Errorf("the switch's address %q: %w", o.Upstream, err)
	}
	defer conn.Close()
	conn.Connect()
	group, ctx := errgroup.WithContext(ctx)
	p := newProxy(ctx, o, p4v1.NewP4RuntimeClient(conn))
	defer p.running.Wait()
	if err := p.weights.reset(); err != nil {
		return err
	}

	r := reloader{p, agree.NewGate(agree.Adapter, p.offered(o.Layout)), &counters{source: o.Scheduler}}
	if o.Hearing != nil {
		r.counters.source, p.loaded = o.Hearing.Readings(o.Scheduler), o.Hearing.Loaded
	}
	r.counters.use(o.Names)
	servers := map[net.Listener]*grpc.Server{p4runtime: nil, gnmi: nil}
	for listener := range servers {
		servers[listener] = grpc.NewServer(slices.Concat([]grpc.ServerOption{
			grpc.MaxRecvMsgSize(maxMessage),
			grpc.WaitForHandlers(true),
			grpc.StaticStreamWindowSize(window), grpc.StaticConnWindowSize(window),
			grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: time.Second, PermitWithoutStream: true}),
		}, o.ServerOptions, r.gate.Options())...)
	}
	p4v1.RegisterP4RuntimeServer(servers[p4runtime], p)
	gnmipb.RegisterGNMIServer(servers[gnmi], r.counters)

	// Closing the connection ends the calls that a hung switch would hold up.
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	for listener, server := range servers {
		group.Go(func() error { return rpc.Serve(ctx, server, listener) })
	}
	p.running.Go(func() { p.tellDepths(ctx) })
	group.Go(func() error {
		p.watch(ctx)
		return nil
	})
	group.Go(func() error {
		r.run(ctx, o)
		return nil
	})
	return group.Wait()
}

func dial(o Options) (*grpc.ClientConn, error) {
	retry := backoff.DefaultConfig
	retry.BaseDelay, retry.MaxDelay = 50*time.Millisecond, time.Second
	return grpc.NewClient(o.Upstream, append([]grpc.DialOption{
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: 5 * time.Second}),
		grpc.WithNoProxy(),
		grpc.WithStaticStreamWindowSize(window), grpc.WithStaticConnWindowSize(window),
	}, o.DialOptions...)...)
}
