package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/eval/lab"
	"github.com/p4cert/p4cert/internal/judge/report"
)

func init() { commands = append(commands, newLab) }

// newLab returns the steps that mininet/launch.py leaves to Go.
func newLab() *cobra.Command {
	var options lab.Options
	cmd := &cobra.Command{
		Use:     "lab",
		Short:   "Steps of the Mininet launcher",
		Long:    "These steps serve mininet/launch.py from the same checkout, and change with it.",
		Example: "  p4cert lab layout --topology topologies/single.yaml",
		Hidden:  true,
	}
	flags := cmd.PersistentFlags()
	flags.StringVar(&options.Topology, "topology", "single.yaml", "topology `FILE`, or the name of a built-in one")
	flags.BoolVar(&options.NoAdapter, "no-adapter", false, "use BMv2's virtual queues in place of HTB")
	flags.StringVar(&options.Telemetry, "telemetry", "", "`SOURCE` of queue depth")
	flags.StringArrayVar(&options.Captures, "pcap", nil, "a class's traffic, as `CLASS=FILE`")
	flags.StringVar(&options.Program, "program", "", "every switch's program `FILE`")
	flags.StringVar(&options.Controller, "controller", "", "every switch's controller `COMMAND`")
	flags.StringVar(&options.Build, "build", "", "`FOLDER` of the compiled programs")
	step := func(name, does string, run func(*cobra.Command, *lab.Mininet) error) *cobra.Command {
		sub := &cobra.Command{Use: name, Short: does, Example: "  p4cert lab " + name + " --topology ring.yaml", Args: cobra.NoArgs, RunE: func(cmd *cobra.Command, _ []string) error {
			l, err := lab.Open(cmd.Context(), options)
			if err != nil {
				return err
			}
			return run(cmd, l)
		}}
		cmd.AddCommand(sub)
		return sub
	}
	step("layout", "Compile the programs, and print the network to build as JSON", func(cmd *cobra.Command, l *lab.Mininet) error {
		return printJSON(cmd, l.Layout())
	}).PreRun = func(*cobra.Command, []string) { options.Compile = true }
	step("load", "Load the programs that no agent loads, and their entries", func(cmd *cobra.Command, l *lab.Mininet) error {
		return l.Load(cmd.Context())
	})

	var run lab.Run
	flags.StringToStringVar(&run.Namespaces, "host", nil, "a host's network namespace, as `NAME=FILE`")
	var switches []int
	step("links", `Print "ready", and let links go down and come up`, func(cmd *cobra.Command, _ *lab.Mininet) error {
		return lab.KeepLinks(cmd.Context(), run.Namespaces, switches, func() { fmt.Fprintln(cmd.OutOrStdout(), "ready") })
	}).Flags().IntSliceVar(&switches, "bmv2", nil, "a switch's process `ID`")
	flags = step("measure", `Print "started", send traffic, print "ended", await the end of input, and print the report`,
		func(cmd *cobra.Command, l *lab.Mininet) error {
			run.Started = func() { fmt.Fprintln(cmd.OutOrStdout(), "started") }
			run.Ended = func() {
				fmt.Fprintln(cmd.OutOrStdout(), "ended")
				_, _ = io.Copy(io.Discard, cmd.InOrStdin())
			}
			r, err := l.Measure(cmd.Context(), run)
			if err != nil {
				return err
			}
			return printJSON(cmd, r)
		}).Flags()
	flags.DurationVar(&run.Duration, "duration", 0, "length of the run")
	flags.Uint64Var(&run.Seed, "seed", 1, "seed of the traffic")
	flags.StringArrayVar(&run.Logs, "audit", nil, "an agent's audit log `FILE`")

	cmd.AddCommand(&cobra.Command{
		Use: "print", Short: "Print a JSON list of reports side by side", Example: "  p4cert lab print < reports.json",
		Args: cobra.NoArgs, RunE: printReports,
	})
	return cmd
}

func printReports(cmd *cobra.Command, _ []string) error {
	var runs []*report.Report
	if err := json.NewDecoder(cmd.InOrStdin()).Decode(&runs); err != nil {
		return fmt.Errorf("reading reports: %w", err)
	}
	for _, r := range runs {
		if r == nil || len(r.Queues) == 0 || len(r.Queues) != len(runs[0].Queues) {
			return errors.New("the reports are not of one topology")
		}
	}
	if len(runs) == 0 {
		return errors.New("there is no report to print")
	}
	return report.Print(cmd.OutOrStdout(), runs...)
}
