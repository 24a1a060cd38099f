package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/topologies"
)

func init() { commands = append(commands, newRun) }

type runCommand struct {
	*cobra.Command
	topology, name, mode string
	p4runtime, gnmi      string
	dryRun, force, json  bool
	duration             time.Duration
	configure            configure
	log                  *zap.Logger
}

func newRun() *cobra.Command {
	c := &runCommand{Command: &cobra.Command{
		Use:   "run [FILE]",
		Short: "Run the agent for one switch",
		Long: `Run the agent for one switch of a topology, until a signal or --duration ends it.
It loads the pipeline if the switch has another, and retries while the switch
can't be reached. On the way out it leaves the hold-safe action in place and
prints how the ticks went.

SIGHUP reads the topology again. One that is bad is refused, and the old one
stays in force. A second agent for the same switch waits as a standby.`,
		Example: `  p4cert switch --topology topologies/single.yaml &
  p4cert run --topology topologies/single.yaml --proposer backlog
  p4cert run --topology net.yaml --switch s2 --dry-run`,
		Args: cobra.MaximumNArgs(1),
	}}
	flags := c.Flags()
	flags.StringVar(&c.topology, "topology", "", "topology `FILE`, or the name of a built-in one")
	flags.StringVar(&c.name, "switch", "", "`NAME` of the switch, if the topology has several")
	flags.StringVar(&c.mode, "mode", "certify", "`MODE`: certify, monitor, clip, direct or fixed")
	flags.StringVar(&c.p4runtime, "p4runtime", "", "P4Runtime `ADDRESS`, in place of the topology's")
	flags.StringVar(&c.gnmi, "gnmi", "", "gNMI `ADDRESS`, in place of the topology's")
	flags.BoolVar(&c.dryRun, "dry-run", false, "decide every tick and write nothing")
	flags.BoolVar(&c.force, "force", false, "run even if 'p4cert check' finds that the certificate can't always be met")
	flags.DurationVar(&c.duration, "duration", 0, "stop after this long")
	flags.BoolVar(&c.json, "json", false, "print the closing summary as JSON")
	c.configure = addAgentFlags(c.Command, "backlog")
	c.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 1 && c.topology == "" {
			c.topology = args[0]
		} else if len(args) == 1 || c.topology == "" {
			return errors.New("name one topology, with --topology FILE")
		}
		return c.run()
	}
	addStation(c.Command, &c.configure, false)
	return c.Command
}

// load reads the topology into an agent's options.
func (c *runCommand) load() (agent.Options, error) {
	options := agent.Options{Switch: c.name, DryRun: c.dryRun, Log: c.log}
	var err error
	if options.Mode, err = control.ParseMode(c.mode); err != nil {
		return options, fmt.Errorf("--mode: %w", err)
	}
	if options.Topology, err = topologies.Load(c.topology); err != nil {
		return options, err
	}
	sw, err := options.Topology.Switch(c.name)
	if err != nil {
		return options, fmt.Errorf("--switch: %w", err)
	}
	options.Switch = sw.Name
	if c.p4runtime != "" {
		sw.P4Runtime = c.p4runtime
	}
	if c.gnmi != "" {
		sw.GNMI = c.gnmi
	}
	if err := secureAgent(&options, sw, policyOf(c.Command)); err != nil {
		return options, err
	}
	var conflicts []error
	for _, conflict := range check.Conflicts(options.Topology, sw) {
		conflicts = append(conflicts, conflict)
	}
	if err = errors.Join(conflicts...); err != nil && options.Mode == control.Certify && !c.force && !c.dryRun {
		return options, fmt.Errorf("the certificate can't always be met ('p4cert check' offers a change that would do; --force runs all the same):\n%w", err)
	} else if err != nil {
		c.log.Warn("the certificate can't always be met", zap.Error(err))
	}
	return options, nil
}

func (c *runCommand) run() (err error) {
	if c.log, err = newLogger(c.Command, zap.InfoLevel); err != nil {
		return err
	}
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	ctx := c.Context()
	if c.duration > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.duration)
		defer cancel()
	}
	totals, err := agent.Supervise(ctx, hangups, c.load, c.configure)
	if err != nil {
		return err
	}
	fixed := strings.EqualFold(c.mode, string(control.Fixed)) && !c.dryRun
	if c.json {
		err = printJSON(c.Command, totals)
	} else if fixed {
		_, err = fmt.Fprintln(c.OutOrStdout(), "The fixed configuration is in place, and needs no agent.")
	} else {
		_, err = fmt.Fprintln(c.OutOrStdout(), report.Outline(totals.Summary))
	}
	switch {
	case err != nil || c.Context().Err() != nil || fixed:
		return err
	case totals.Timing.Decided == 0:
		return errors.New("no tick ran: the switch was never ready")
	case c.dryRun && totals.Ticks > 0 && totals.Missed+totals.Statuses[certop.MissingStateBound.String()] == totals.Ticks:
		// A dry run ticks whether or not it has reached the switch.
		return errors.New("no tick had telemetry from the switch")
	}
	return nil
}
