package adapter

import (
	"context"
	"sync/atomic"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/target/agree"
	"github.com/p4cert/p4cert/internal/target/gnmiserver"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/internal/target/sched"
)

// reloader moves a running adapter from one topology to the next.
type reloader struct {
	*proxy
	gate     *agree.Gate
	counters *counters
}

// run reloads on each of o.Hangups until ctx ends.
func (r reloader) run(ctx context.Context, o Options) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-o.Hangups:
		}
		next, commit, err := o.Reload()
		if err != nil {
			r.log.Error("the new topology is refused, and the old one stays in force", zap.Error(err))
			continue
		}
		r.gate.Change(r.offered(next.Layout), func() { r.apply(ctx, next, commit) })
	}
}

// apply leaves every queue of the new topology at hold-safe, and has the agents start afresh.
func (r reloader) apply(ctx context.Context, next Options, commit func()) {
	if r.lock(ctx) != nil {
		return
	}
	defer r.unlock()
	// Only the old guard knows which shed meters are shut, and the agent may not be let back to open them.
	r.weights.change(func(g *holdsafe.Guard) { g.Revert() })
	if err := r.openMeters(ctx); err != nil {
		r.log.Warn("hold-safe could not open the shed meters", zap.Error(err))
	}
	r.weights.change(func(old *holdsafe.Guard) {
		commit()
		r.weights.guard = holdsafe.New(next.Queues, next.Silence)
		r.weights.guard.Succeed(old)
		clear(r.weights.applied)
	})
	r.counters.use(next.Names)
	r.tagged = 0
	r.dismissAgents(agree.ErrChanged)
	r.log.Info("applied the new topology")
}

// counters is the gNMI service, under the names of the topology in force.
type counters struct {
	gnmipb.UnimplementedGNMIServer
	source  sched.Scheduler
	current atomic.Pointer[gnmipb.GNMIServer]
}

func (c *counters) use(names gnmiserver.Names) {
	server := gnmiserver.New(c.source, names)
	c.current.Store(&server)
}

func (c *counters) Capabilities(ctx context.Context, req *gnmipb.CapabilityRequest) (*gnmipb.CapabilityResponse, error) {
	return (*c.current.Load()).Capabilities(ctx, req)
}

func (c *counters) Get(ctx context.Context, req *gnmipb.GetRequest) (*gnmipb.GetResponse, error) {
	return (*c.current.Load()).Get(ctx, req)
}

func (c *counters) Subscribe(stream gnmipb.GNMI_SubscribeServer) error {
	return (*c.current.Load()).Subscribe(stream)
}
