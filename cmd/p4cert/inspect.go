package main

import (
	"fmt"

	configv1 "github.com/p4lang/p4runtime/go/p4/config/v1"
	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/format/p4info"
	"github.com/p4cert/p4cert/internal/target/inspect"
)

func init() { commands = append(commands, newInspect) }

func newInspect() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect P4INFO",
		Short: "Say how the agent could drive a pipeline",
		Long: `Read a pipeline's P4Info, list the meters, counters and weight tables that the
agent could use, and print a topology fragment to start from. If nothing is
usable, say why and exit non-zero. No switch is contacted.

The file may be text, JSON or binary, of at most 16 MB. "-" is standard input.`,
		Example: "  p4cert inspect build/fabric.p4info.txtpb",
		Args:    exactly("one P4INFO file"),
	}
	json := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		var info *configv1.P4Info
		name := args[0]
		if name == "-" {
			name = "standard input"
			info, err = p4info.Read(name, cmd.InOrStdin())
		} else {
			info, err = p4info.Load(name)
		}
		if err != nil {
			return err
		}
		result := inspect.P4Info(info)
		if *json {
			err = printJSON(cmd, result)
		} else {
			err = result.Print(cmd.OutOrStdout())
		}
		if err == nil && !result.Usable {
			return fmt.Errorf("%s: the agent can't drive this pipeline: %s", name, result.Reason)
		}
		return err
	}
	return cmd
}
