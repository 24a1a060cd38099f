package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/internal/target/adapter"
	"github.com/p4cert/p4cert/internal/target/htb"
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

Clients use the adapter in the switch's place. It passes P4Runtime through, and
carries each accepted queue_weight entry into Linux HTB on the port's interface
before it replies. It serves the queues' counters and depth over gNMI. When no
write has come for the switch's silence, it applies the hold-safe action.

HTB needs Linux, and root or CAP_NET_ADMIN. The adapter refuses an interface
that has someone else's qdisc, and removes its own when it stops.

For the targets tofino and tofino2 the queues are the traffic manager's, which
the adapter reaches at --bfrt. It leaves them as they are when it stops.`,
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
	flags.DurationVar(&f.silence, "silence", 0, "time without a write before hold-safe; 0 keeps entries in force for ever (default: the topology's)")
	f.tofino.add(flags)
	addSecurity(cmd)
	_ = cmd.MarkFlagRequired("topology")
	_ = cmd.MarkFlagRequired("upstream")
	return cmd
}

func (f *adapterFlags) run(cmd *cobra.Command) (err error) {
	log, err := newLogger(cmd, zap.InfoLevel)
	if err != nil {
		return err
	}
	t, err := topologies.Load(f.topology)
	if err != nil {
		return err
	}
	sw, err := t.Switch(f.name)
	if err != nil {
		return err
	}
	if len(sw.Certified()) == 0 {
		return fmt.Errorf("%s: no link from %s has a rate, so it has no queues and needs no adapter", sw.Pos, sw.Name)
	}
	if sw.Target != config.BMv2HTB && !sw.Target.IsTofino() {
		log.Warn("the topology names another target; give the agent \"target: bmv2-htb\", or it will plan for the wrong scheduler",
			zap.String("target", string(sw.Target)))
		sw.Retarget(config.BMv2HTB)
	}
	plans := plan.Switch(t, sw)
	options := adapter.NewOptions(t, sw, plans)
	if cmd.Flags().Changed("silence") {
		if options.Silence = f.silence; f.silence < 0 {
			return errors.New("--silence must not be negative")
		}
	}

	policy := policyOf(cmd)
	options.DialOptions, options.ServerOptions = policy.DialOptions(secure.UpstreamLink), policy.SwitchServer(sw.Name)
	p4runtime, gnmi, err := f.listen(sw, policy)
	if err != nil {
		return err
	}
	defer p4runtime.Close()
	defer gnmi.Close()
	if sw.Target.IsTofino() {
		options.Upstream, options.Log = f.upstream, log
		return f.tofino.serve(cmd.Context(), policy, options, plans, p4runtime, gnmi)
	}
	spec := htb.NewSpec(t, plans)
	scheduler, err := htb.Open(spec)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, scheduler.Close()) }()
	if small := scheduler.SmallSendBuffers(); len(small) > 0 {
		log.Warn("the switch will block before these queues fill, and delay bounds then fail; restart it after the fix",
			zap.Strings("interfaces", small), zap.String("fix", fmt.Sprintf("sysctl -w net.core.wmem_default=%d", spec.SendBuffer())))
	}
	options.Upstream, options.Scheduler, options.Log = f.upstream, scheduler, log

	log.Info("serving", zap.String("switch", sw.Name), zap.Stringer("p4runtime", p4runtime.Addr()), zap.Stringer("gnmi", gnmi.Addr()))
	return adapter.Serve(cmd.Context(), options, p4runtime, gnmi)
}

// listen opens the two servers' sockets, which may be one. An address without a host is on loopback.
func (f *adapterFlags) listen(sw *config.Switch, policy *secure.Policy) (p4runtime, gnmi net.Listener, err error) {
	own := [2]string{cmp.Or(f.p4runtime, sw.P4Runtime, ":9559"), cmp.Or(f.gnmi, sw.GNMI, ":9339")}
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
