// Package demo runs a topology's agents against embedded switches, over real
// P4Runtime and gNMI, and reports from the switches' side.
package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/sim/bench"
	"github.com/p4cert/p4cert/internal/sim/dataplane"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/sim/embedded/switchd"
)

// Options describe a demonstration.
type Options struct {
	// Topology is taken over: its switches get new targets and addresses.
	Topology *config.Topology
	Mode     control.Mode
	Seed     uint64
	// Configure completes a switch's agent, with its proposer for one. It runs
	// each time that agent is started, and may be nil.
	Configure func(*agent.Options) error
	// Network defaults to loopback.
	Network Network
	Log     *zap.Logger
}

// Network is where the servers of a demonstration listen.
type Network interface {
	// Listen picks an address if none is given.
	Listen(address string) (net.Listener, error)
	DialOptions() []grpc.DialOption
}

type loopback struct{}

func (loopback) Listen(address string) (net.Listener, error) {
	return net.Listen("tcp", cmp.Or(address, "127.0.0.1:0"))
}

func (loopback) DialOptions() []grpc.DialOption { return nil }

// Stage is a demonstration in progress.
type Stage struct {
	Options
	Switches *embedded.Switches
	Judge    *judge.Judge

	// ctx ends when the stage is closed or a part of it fails, with that as its cause.
	ctx     context.Context
	fail    context.CancelCauseFunc
	servers sync.WaitGroup
	// started is when the traffic began, on the switches' clock.
	started time.Duration
	peers   agent.PeerOptions

	mu sync.Mutex
	// agents holds every agent started, in order, the stopped ones too.
	agents []*Running
}

// Running is one agent of a stage.
type Running struct {
	*agent.Agent
	Switch string
	cancel context.CancelFunc
	done   chan struct{}
}

// Stop shuts the agent down and waits for it.
func (r *Running) Stop() {
	r.cancel()
	<-r.done
}

// ended reports whether the agent has returned, as it does at once in the fixed mode.
func (r *Running) ended() bool {
	select {
	case <-r.done:
		return true
	default:
		return false
	}
}

// startLimit is how long the agents may take to get their switches ready.
const startLimit = 30 * time.Second

// Start brings up the switches and their agents, and starts the traffic once
// every agent has written. The caller closes the stage.
func Start(ctx context.Context, options Options) (*Stage, error) {
	options.Log = cmp.Or(options.Log, zap.NewNop())
	if options.Network == nil {
		options.Network = loopback{}
	}
	r := &Stage{Options: options}
	r.ctx, r.fail = context.WithCancelCause(context.WithoutCancel(ctx))
	if err := r.start(ctx); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Stage) start(ctx context.Context) (err error) {
	listeners := map[*config.Switch][]net.Listener{}
	for _, sw := range r.Topology.Switches {
		if sw.Target == config.Other {
			return fmt.Errorf("%v: switch %s runs another pipeline, which a demonstration can't simulate; try 'p4cert run --dry-run'", sw.Pos, sw.Name)
		}
		sw.Deployment = config.Deployment{}
		for _, address := range []*string{&sw.P4Runtime, &sw.GNMI} {
			l, err := r.Network.Listen("")
			if err != nil {
				return err
			}
			context.AfterFunc(r.ctx, func() { l.Close() })
			listeners[sw], *address = append(listeners[sw], l), l.Addr().String()
		}
		sw.INT = "" // reports come by packet-in
		if sw.Target == config.BMv2 || sw.Target == config.BMv2HTB {
			sw.Retarget(config.Embedded)
		}
	}
	if err := r.reservePeers(); err != nil {
		return err
	}
	r.Judge = judge.New(r.Topology)
	if r.Switches, err = embedded.New(bench.Spec(r.Judge, r.Seed)); err != nil {
		return err
	}
	for _, sw := range r.Topology.Switches {
		r.Go(func(ctx context.Context) error {
			return switchd.Serve(ctx, r.Switches, r.Topology, sw, listeners[sw][0], listeners[sw][1], r.Log)
		})
	}
	if err := r.startAgents(ctx); err != nil {
		return err
	}
	if err := r.awaitContracts(ctx); err != nil {
		return err
	}
	r.Switches.Do(func(n *dataplane.Network) { r.started, err = n.Now(), n.StartTraffic() })
	return err
}

func (r *Stage) startAgents(ctx context.Context) error {
	for _, sw := range r.Topology.Switches {
		if _, err := r.StartAgent(sw.Name); err != nil {
			return err
		}
	}
	limit := time.Now().Add(startLimit)
	for _, running := range r.Agents() {
		for !running.Ready() && !running.ended() {
			if time.Now().After(limit) {
				return fmt.Errorf("the agent of %s did not get its switch ready within %v", running.Switch, startLimit)
			}
			if err := r.Wait(ctx, time.Millisecond); err != nil {
				return err
			}
		}
	}
	return context.Cause(r.ctx)
}

// Go runs a server until the stage is closed. An error from it fails the stage.
func (r *Stage) Go(serve func(context.Context) error) {
	r.servers.Go(func() {
		if err := serve(r.ctx); err != nil {
			r.fail(err)
		}
	})
}

// StartAgent starts an agent for a switch, beside any that it has.
func (r *Stage) StartAgent(name string) (*Running, error) {
	options := agent.Options{
		Topology: r.Topology, Switch: name, Mode: r.Mode, DialOptions: r.Network.DialOptions(), Peers: r.peers, Log: r.Log,
	}
	if r.Configure != nil {
		if err := r.Configure(&options); err != nil {
			return nil, err
		}
	}
	options.Extensions = append(options.Extensions, agent.Extension{Hooks: bench.Hooks(r.Judge, r.Switches.Do)})
	a, err := agent.New(options)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(r.ctx)
	running := &Running{Agent: a, Switch: name, cancel: cancel, done: make(chan struct{})}
	r.mu.Lock()
	r.agents = append(r.agents, running)
	r.mu.Unlock()
	go func() {
		defer close(running.done)
		if err := a.Run(ctx); err != nil {
			r.fail(err)
		}
	}()
	return running, nil
}

// Agents returns every agent started so far, in order.
func (r *Stage) Agents() []*Running {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.agents[:len(r.agents):len(r.agents)]
}

// Wait lets d pass. It returns early, with the cause, if ctx ends or the stage fails.
func (r *Stage) Wait(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-r.ctx.Done():
		return context.Cause(r.ctx)
	}
}

// Report describes the run so far.
func (r *Stage) Report() (result *report.Report) {
	summary := control.NewSummary()
	for _, running := range r.Agents() {
		summary.Merge(running.Summary())
	}
	r.Switches.Do(func(n *dataplane.Network) { result = bench.Report(r.Judge, n, n.Now()-r.started) })
	result.AddContracts(r.contracts())
	result.Mode, result.Summary = r.Mode, summary
	return result
}

// Close stops the agents and then the switches.
func (r *Stage) Close() {
	for _, running := range r.Agents() {
		running.cancel()
	}
	for _, running := range r.Agents() {
		<-running.done
	}
	r.fail(errors.New("the demonstration has ended"))
	r.servers.Wait()
}
