// Package agent runs the tick loop for one switch. Each tick it takes in
// telemetry, asks a proposer, moves the proposal to the nearest certified
// action, and writes that over P4Runtime.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/peer"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/program/guest"
	"github.com/p4cert/p4cert/internal/target/agree"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/telemetry"
)

// Mode says what is executed: "certify", "monitor", "clip", "direct" or "fixed".
type Mode = control.Mode

// Summary counts settled ticks. A tick counts once for each port.
type Summary = control.Summary

// Options configure an Agent. Only Topology is required.
type Options struct {
	Topology *config.Topology
	// Switch is the switch's name. It may be empty if the topology has only one.
	Switch string
	// Mode defaults to "certify".
	Mode Mode
	// DryRun decides every tick and writes nothing.
	DryRun bool
	// Proposer is asked each tick. Fallback stands in when its answer is late or
	// unusable, and must return once its context ends. Both default to
	// propose.Static, and are closed when Run returns if they are an io.Closer.
	//
	// If Proposer has a method Refused(error), it is told why a proposal was not used.
	Proposer, Fallback propose.Proposer
	// DialOptions apply to P4Runtime and gNMI. The default is a connection without TLS.
	DialOptions []grpc.DialOption
	// Peers applies in a topology with contracts.
	Peers PeerOptions
	Log   *zap.Logger

	// Extensions join p4cert's own optional parts to the loop.
	Extensions []Extension
}

// Extension is an optional part of an agent, such as its audit log or its peer
// channel. It is meant for p4cert's own commands.
type Extension struct {
	control.Hooks
	// Run, if not nil, runs beside the loop. Its context ends after the last
	// hook has returned, and an error from it stops the agent.
	Run func(ctx context.Context, a *Agent) error
}

// Agent controls one switch. Its methods are safe for concurrent use.
type Agent struct {
	options Options
	config  *config.Switch
	log     *zap.Logger
	session *p4rt.Session
	// plans are the topology's. The controller has others where the agreement shows that the switch's queues don't suit them.
	plans []*plan.Port
	// guest is the user's program that the switch last ran, or nil.
	guest     atomic.Pointer[guest.Program]
	agreement *agree.Client
	sources   []telemetry.Source
	// untried is a gNMI source that must show its speed before the loop starts, or nil.
	untried  *telemetry.GNMI
	inbox    *inbox
	proposer *proposer
	peers    *peer.Channel
	// writing says that the last write was confirmed in full.
	writing atomic.Bool
	// offered is the need for a count of what comes before the meters.
	offered need

	mu      sync.Mutex
	control *control.Switch
	timing  Timing
}

// New checks options and returns an agent, which connects once it is run.
func New(options Options) (*Agent, error) {
	if options.Topology == nil {
		return nil, errors.New("an agent needs a topology")
	}
	sw, err := options.Topology.Switch(options.Switch)
	if err != nil {
		return nil, err
	}
	if options.Mode, err = control.ParseMode(string(cmp.Or(options.Mode, control.Certify))); err != nil {
		return nil, err
	}
	plans := plan.Switch(options.Topology, sw)
	a := &Agent{options: options, config: sw, offered: need{changes: make(chan bool, 1)}, log: logOf(options).With(zap.String("switch", sw.Name))}
	if err := a.joinPeers(plans); err != nil {
		return nil, err
	}
	if err := a.connect(plans); err != nil {
		return nil, err
	}
	a.proposer = newProposer(options.Proposer, options.Fallback, min(options.Topology.Tick/4, sw.WriteDeadline/2), a.log)

	hooks := []control.Hooks{newTickLog(a.log).hooks()}
	for _, e := range a.options.Extensions {
		hooks = append(hooks, e.Hooks)
	}
	a.control = control.NewSwitch(sw, plans, control.Options{Mode: options.Mode, DryRun: options.DryRun}, hooks...)
	return a, nil
}

// Run controls the switch until ctx ends, then leaves the hold-safe action in
// place and returns nil. It retries whatever a retry can cure, and returns an
// error for the rest. It may be called once. In the fixed mode it returns as soon
// as the hold-safe action is in place.
func (a *Agent) Run(ctx context.Context) error {
	defer closeAll(a.options.Proposer, a.options.Fallback)
	if err := a.tryTelemetry(ctx); err != nil {
		return err
	}

	// The session must outlive ctx, to carry the last write.
	background, stopBackground := context.WithCancel(context.WithoutCancel(ctx))
	defer stopBackground()
	group, background := errgroup.WithContext(background)
	group.Go(func() error { return a.session.Run(background) })
	for _, source := range a.sources {
		group.Go(func() error { return source.Run(background, a.inbox.put) })
	}
	for _, e := range a.options.Extensions {
		if e.Run != nil {
			group.Go(func() error { return e.Run(background, a) })
		}
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	defer context.AfterFunc(background, stop)()
	a.loop(ctx)
	err := a.holdSafe(background)
	stopBackground()
	if a.options.Mode != control.Fixed {
		err = nil // the switch applies it after its silence
	}
	if err := cmp.Or(group.Wait(), err); err != nil && !errors.Is(err, context.Canceled) {
		return fmt.Errorf("switch %s: %w", a.config.Name, err)
	}
	return nil
}

func closeAll(proposers ...propose.Proposer) {
	for _, p := range proposers {
		if closer, ok := p.(io.Closer); ok {
			_ = closer.Close() // nothing more is wanted of it
		}
	}
}

// Ready reports whether the agent is in control: its last write was confirmed,
// or in a dry run, it is deciding.
func (a *Agent) Ready() bool { return a.writing.Load() }

// Summary returns the counts so far.
func (a *Agent) Summary() Summary {
	summary := control.NewSummary()
	a.Do(func(s *control.Switch) { summary.Merge(s.Summary) })
	return summary
}

// Do calls f while no decision is being made. It is meant for an Extension, and
// must not be called from a hook. The loop waits for f.
func (a *Agent) Do(f func(*control.Switch)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	f(a.control)
}
