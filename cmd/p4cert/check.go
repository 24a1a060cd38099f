package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/internal/plan/program/owner"
	"github.com/p4cert/p4cert/topologies"
)

func init() { commands = append(commands, newCheck) }

func newCheck() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check FILE",
		Short: "Say what a topology guarantees, or why it can't",
		Long: `Validate a topology, and say whether the certificate can be met on every tick
whatever is proposed. If so, print each class's guaranteed rate, backlog cap and
delay bound. If not, name the constraints in conflict and changes with which the
whole file passes, and exit non-zero. A program that it names is compiled and
examined. No switch is contacted.`,
		Example: "  p4cert check topologies/single.yaml",
		Args:    exactly("one topology FILE"),
	}
	json := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		data, err := topologies.Read(args[0])
		if err != nil {
			return err
		}
		t, err := config.Parse(args[0], data)
		if err != nil {
			return err
		}
		warnings, err := owner.Examine(cmd.Context(), t)
		if err != nil {
			return err
		}
		for _, warning := range warnings {
			fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
		}
		result := check.Topology(t)
		if result.Advise(data); *json {
			err = printJSON(cmd, result)
		} else {
			err = result.Print(cmd.OutOrStdout())
		}
		if err == nil && !result.OK {
			return errReported
		}
		return err
	}
	return cmd
}
