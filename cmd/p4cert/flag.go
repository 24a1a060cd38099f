package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/monitor/operator"
	"github.com/p4cert/p4cert/internal/monitor/status"
)

func init() { commands = append(commands, newFlag) }

func newFlag() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "flag CLASS",
		Short: "Hold a suspect class to its flagged cap on a running agent, or lift that",
		Long: `Flag a class on a port. From the agent's next decision the class may send no
more than the topology's flagged_cap, or its floor if that is higher.

A flag lasts until --for has passed, until --clear lifts it, or until the agent's
process ends. No proposer can lift it.`,
		Example: `  p4cert flag bulk --port 3 --for 10m --reason "UDP flood"
  p4cert flag bulk --port 3 --clear`,
		Args: needArgs("name one class, as in: p4cert flag bulk --port 3", 1, 1),
	}
	var (
		request operatorpb.FlagRequest
		length  string
	)
	flags, client := cmd.Flags(), addOperatorFlags(cmd)
	flags.Int32Var(&request.Port, "port", 0, "`NUMBER` of the port, where the switch has several")
	flags.StringVar(&length, "for", "", "lift the flag after this `DURATION` (default: never)")
	flags.StringVar(&request.Reason, "reason", "", "`TEXT` for the status and the agent's log")
	flags.BoolVar(&request.Clear, "clear", false, "lift the flag")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		request.Switch, request.Class = client.name, args[0]
		if flags.Changed("for") {
			d, err := units.ParseDuration(length)
			if err != nil {
				return fmt.Errorf("--for: %w", err)
			}
			if request.Seconds = d.Seconds(); d == 0 {
				return errors.New("--for must be positive; leave it out for a flag that lasts until it is cleared")
			}
		}
		response, err := callOperator(client, operatorpb.OperatorClient.Flag, &request)
		if err != nil {
			return err
		}
		for _, warning := range response.Warnings {
			fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
		}
		if client.json {
			return printJSON(cmd, status.JSON(response))
		}
		return operator.PrintFlag(cmd.OutOrStdout(), response)
	}
	return cmd
}

// needArgs accepts from least to most arguments, and otherwise gives the advice.
func needArgs(advice string, least, most int) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return errors.New(advice)
		}
		return nil
	}
}
