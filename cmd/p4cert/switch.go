package main

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap/zapcore"

	"github.com/p4cert/p4cert/internal/sim/embedded/switchd"
	"github.com/p4cert/p4cert/topologies"
)

func init() { commands = append(commands, newSwitchCommand) }

func newSwitchCommand() *cobra.Command {
	var (
		file     string
		duration time.Duration
		asJSON   bool
		options  switchd.Options
	)
	cmd := &cobra.Command{
		Use:   "switch",
		Short: "Run a topology's embedded switches alone, for agents and other clients",
		Long: `Simulate every switch of a topology packet by packet, and serve each over
P4Runtime and gNMI at the addresses that the topology gives it. A switch with
no address gets a free port on loopback, which the log shows.

The switches start with no pipeline, as BMv2 does. The topology's traffic starts
once every switch has a pipeline and has been written to.

At the end, after --duration or Ctrl-C, it prints what really happened in each
queue.`,
		Example: `  p4cert switch --topology topologies/single.yaml
  p4cert run --topology topologies/single.yaml     # in another terminal

  p4cert switch --preload --duration 1m --json     # traffic with no agent`,
		Args: topologyByFlag,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if duration < 0 {
				return fmt.Errorf("--duration %v is negative", duration)
			}
			t, err := topologies.Load(file)
			if err != nil {
				return err
			}
			if options.Log, err = newLogger(cmd, zapcore.InfoLevel); err != nil {
				return err
			}
			options.Policy = policyOf(cmd)
			ctx := cmd.Context()
			if duration > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, duration)
				defer cancel()
			}
			outcome, err := switchd.Run(ctx, t, options)
			if err != nil {
				return err
			}
			if asJSON {
				return printJSON(cmd, outcome)
			}
			return outcome.Print(cmd.OutOrStdout())
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&file, "topology", "single.yaml", "the network's `file`, or the name of a built-in one")
	flags.DurationVar(&duration, "duration", 0, "stop after this long (default: at Ctrl-C)")
	flags.Uint64Var(&options.Seed, "seed", 1, "seed of the traffic")
	flags.BoolVar(&options.Preload, "preload", false, "load the pipeline and the routes, and start the traffic at once")
	flags.BoolVar(&asJSON, "json", false, "print the outcome as JSON")
	addSecurity(cmd)
	return cmd
}
