// Package switchd serves embedded switches as their targets would be served,
// with the adapter in front of those that need one.
package switchd

import (
	"context"
	"fmt"
	"net"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/target/adapter"
	"github.com/p4cert/p4cert/internal/target/bfrt"
)

// pipeBuffer is the size of a connection between a switch and its adapter, in bytes.
const pipeBuffer = 256 << 10

// Serve is Switches.Serve for any target. For a Tofino the listeners, which must not
// be nil, are the adapter's, and it drives the switch over P4Runtime and BF Runtime.
func Serve(ctx context.Context, lab *embedded.Switches, t *config.Topology, sw *config.Switch, p4runtime, gnmi net.Listener, log *zap.Logger, options ...grpc.ServerOption) error {
	if !sw.Target.IsTofino() || len(sw.Certified()) == 0 {
		return lab.Serve(ctx, sw.Name, p4runtime, gnmi, options...)
	}
	defer p4runtime.Close()
	defer gnmi.Close()
	// The switch outlasts the adapter, which would otherwise report its loss.
	inner, stop := context.WithCancel(context.WithoutCancel(ctx))
	group, inner := errgroup.WithContext(inner)
	pipeline, manager := bufconn.Listen(pipeBuffer), bufconn.Listen(pipeBuffer)
	group.Go(func() error { return lab.Serve(inner, sw.Name, pipeline, nil) })
	group.Go(func() error { return lab.ServeBFRuntime(inner, sw.Name, manager, nil) })
	group.Go(func() error {
		defer stop()
		conn, err := grpc.NewClient("passthrough:///bfruntime", dialer(manager), grpc.WithTransportCredentials(insecure.NewCredentials()))
		if err != nil {
			return err
		}
		defer conn.Close()
		plans := plan.Switch(t, sw)
		o := adapter.NewOptions(t, sw, plans)
		o.Upstream, o.DialOptions, o.Log = "passthrough:///"+sw.Name, []grpc.DialOption{dialer(pipeline)}, log
		o.ServerOptions = options
		if o.Scheduler, err = bfrt.New(inner, conn, 0, plans, log); err != nil {
			return fmt.Errorf("switch %s: %w", sw.Name, err)
		}
		return adapter.Serve(ctx, o, p4runtime, gnmi)
	})
	return group.Wait()
}

func dialer(l *bufconn.Listener) grpc.DialOption {
	return grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return l.DialContext(ctx) })
}
