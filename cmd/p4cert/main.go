// Command p4cert keeps any controller's queue settings on a P4 switch within
// backlog caps, floors and stability.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
)

// commands holds the constructors of the subcommands; each file adds its own.
var commands []func() *cobra.Command

// errReported fails a command that has already said why.
var errReported = errors.New("failure already reported")

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "p4cert",
		Short:         "Keep any controller's queue settings on a P4 switch provably safe",
		Example:       "  p4cert demo\n  p4cert check topologies/single.yaml",
		Version:       readBuildInfo().Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see '%s --help')", err, cmd.CommandPath())
	})
	addLogFlags(root)
	for _, command := range commands {
		root.AddCommand(command())
	}
	return root
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one ends the process at once.
	context.AfterFunc(ctx, stop)
	err := newRoot().ExecuteContext(ctx)
	if err == nil {
		return
	}
	if !errors.Is(err, errReported) {
		fmt.Fprintln(os.Stderr, "p4cert:", err)
	}
	os.Exit(1)
}

// exactly requires one argument, and says what it should be.
func exactly(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("%s takes %s (see '%s --help')", cmd.Name(), what, cmd.CommandPath())
		}
		return nil
	}
}

// topologyByFlag refuses arguments, for a command whose topology is a flag.
func topologyByFlag(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes only flags, not %q; name a topology with --topology FILE", cmd.Name(), args[0])
	}
	return nil
}
