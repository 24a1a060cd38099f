package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/target/adapter"
	"github.com/p4cert/p4cert/internal/target/hearing"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/topologies"
)

func init() { commands = append(commands, newAdapter) }

type adapterFlags struct {
	topology, name            string
	upstream, p4runtime, gnmi string
	silence                   time.Duration
	tofino                    tofinoFlags
}

func newAdapter() *cobra.Command {
	var f adapterFlags
	cmd := &cobra.Command{
		Use:   "adapter --topology FILE --upstream ADDRESS",
		Short: "Give a real switch queues that follow its queue_weight table",
		Long: `Run the adapter beside a switch, whose own P4Runtime server is at --upstream.

Clients use the adapter in the switch's place. It carries each accepted
queue_weight entry into Linux HTB on the port's interface before it replies, and
serves the queues' counters and depth over gNMI. When the agent's lease runs out
it applies the hold-safe action, and refuses late writes.

Your own controller may use it beside the agent. Each is a primary, and yours is
refused only p4cert's tables, meters and counters.

HTB needs Linux, and root or CAP_NET_ADMIN and CAP_BPF. It refuses an interface
that has someone else's qdisc, and removes its own when it stops. It puts back
whatever is deleted or changed on a port, whose ticks are void until then. BMv2
receives nothing once an interface is set down: every tick is then void, and the
adapter wakes it when the link is back, which needs root or CAP_NET_RAW.

For the targets tofino and tofino2 the queues are the traffic manager's, which
the adapter reaches at --bfrt. It leaves them as they are when it stops.

SIGHUP reads the topology again. One that is bad is refused, and the old one
stays in force. An agent may write only while it has the same classes and ports.`,
		Example: `  p4cert adapter --topology topologies/single.yaml --upstream 127.0.0.1:50051
  p4cert adapter --topology net.yaml --switch s2 --upstream 127.0.0.1:50052 --silence 0`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.topology, "topology", "", "topology `FILE`, or the name of a built-in one")
	flags.StringVar(&f.name, "switch", "", "`NAME` of the switch, if the topology has several")
	flags.StringVar(&f.upstream, "upstream", "", "`ADDRESS` of the switch's own P4Runtime server")
	flags.StringVar(&f.p4runtime, "p4runtime", "", "`ADDRESS` on which to serve P4Runtime (default: the topology's, or 127.0.0.1:9559)")
	flags.StringVar(&f.gnmi, "gnmi", "", "`ADDRESS` on which to serve gNMI (default: the topology's, or 127.0.0.1:9339)")
	flags.DurationVar(&f.silence, "silence", 0, "time before hold-safe, after a write that has no lease; 0 keeps entries in force for ever (default: the topology's)")
	f.tofino.add(flags)
	addSecurity(cmd)
	_ = cmd.MarkFlagRequired("topology")
	_ = cmd.MarkFlagRequired("upstream")
	return cmd
}

// adapted is what a topology says of the adapter's switch.
type adapted struct {
	*config.Topology
	sw      *config.Switch
	plans   []*plan.Port
	options adapter.Options
}

func (f *adapterFlags) load(cmd *cobra.Command, log *zap.Logger) (a adapted, err error) {
	if a.Topology, err = topologies.Load(f.topology); err != nil {
		return a, err
	}
	if a.sw, err = a.Switch(f.name); err != nil {
		return a, err
	}
	if len(a.sw.Certified()) == 0 {
		return a, fmt.Errorf("%s: no link from %s has a rate, so it has no queues and needs no adapter", a.sw.Pos, a.sw.Name)
	}
	if a.sw.Target != config.BMv2HTB && !a.sw.Target.IsTofino() {
		log.Warn("the topology names another target; give the agent \"target: bmv2-htb\", or it will plan for the wrong scheduler",
			zap.String("target", string(a.sw.Target)))
		a.sw.Retarget(config.BMv2HTB)
	}
	a.plans = plan.Switch(a.Topology, a.sw)
	a.options = adapter.NewOptions(a.Topology, a.sw, a.plans)
	if cmd.Flags().Changed("silence") {
		if a.options.Silence = f.silence; f.silence < 0 {
			return a, errors.New("--silence must not be negative")
		}
	}
	return a, nil
}

// backend is a scheduler, with the ways to move it to another topology and to let it go.
type backend struct {
	sched.Scheduler
	prepare func(adapted) (commit func(), err error)
	close   func() error
	// hearing is nil unless the switch is BMv2.
	hearing *hearing.Watcher
}

func (f *adapterFlags) run(cmd *cobra.Command) (err error) {
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	log, err := newLogger(cmd, zap.InfoLevel)
	if err != nil {
		return err
	}
	first, err := f.load(cmd, log)
	if err != nil {
		return err
	}
	policy := policyOf(cmd)
	p4runtime, gnmi, err := f.listen(first.sw, policy)
	if err != nil {
		return err
	}
	defer p4runtime.Close()
	defer gnmi.Close()
	var b backend
	if first.sw.Target.IsTofino() {
		b, err = f.tofino.open(cmd.Context(), policy, first, log)
	} else {
		b, err = openHTB(first, log)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, b.close()) }()

	o := first.options
	o.DialOptions, o.ServerOptions = policy.DialOptions(secure.UpstreamLink), policy.SwitchServer(first.sw.Name)
	o.Upstream, o.Scheduler, o.Log, o.Hangups = f.upstream, b.Scheduler, log, hangups
	o.Reload = func() (adapter.Options, func(), error) {
		next, err := f.load(cmd, log)
		if err != nil {
			return next.options, nil, err
		}
		if was, now := first.sw, next.sw; now.Name != was.Name || now.Target != was.Target || f.addresses(now) != f.addresses(was) {
			return next.options, nil, fmt.Errorf("%s: the switch's name, target or addresses have changed, which takes a restart", now.Pos)
		}
		commit, err := b.prepare(next)
		return next.options, commit, err
	}
	log.Info("serving", zap.String("switch", first.sw.Name), zap.Stringer("p4runtime", p4runtime.Addr()), zap.Stringer("gnmi", gnmi.Addr()))
	group, ctx := errgroup.WithContext(cmd.Context())
	if o.Hearing = b.hearing; b.hearing != nil {
		group.Go(func() error { return b.hearing.Run(ctx) })
	}
	group.Go(func() error { return adapter.Serve(ctx, o, p4runtime, gnmi) })
	return group.Wait()
}

func (f *adapterFlags) addresses(sw *config.Switch) [2]string {
	return [2]string{cmp.Or(f.p4runtime, sw.P4Runtime, ":9559"), cmp.Or(f.gnmi, sw.GNMI, ":9339")}
}

// listen opens the two servers' sockets, which may be one. An address without a host is on loopback.
func (f *adapterFlags) listen(sw *config.Switch, policy *secure.Policy) (p4runtime, gnmi net.Listener, err error) {
	own := f.addresses(sw)
	for _, address := range []*string{&own[0], &own[1], &f.upstream} {
		host, port, err := net.SplitHostPort(*address)
		if err != nil {
			return nil, nil, fmt.Errorf("%q is not an address; write host:port, like 127.0.0.1:9559", *address)
		}
		if host == "" || host == "localhost" {
			*address = net.JoinHostPort("127.0.0.1", port)
		}
	}
	if f.upstream == own[0] {
		return nil, nil, fmt.Errorf("the switch and the adapter can't both serve on %s; move the switch, or give --p4runtime", own[0])
	}
	if p4runtime, err = policy.Listen(secure.SwitchLink, own[0]); err != nil || own[0] == own[1] {
		return p4runtime, p4runtime, err
	}
	if gnmi, err = policy.Listen(secure.SwitchLink, own[1]); err != nil {
		p4runtime.Close()
	}
	return p4runtime, gnmi, err
}
