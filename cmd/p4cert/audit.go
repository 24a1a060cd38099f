package main

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/monitor/web"
)

func init() { commands = append(commands, newAudit) }

func newAudit() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit",
		Short: "Verify, explain or plot the log that --audit wrote",
		Long: `Read the log that 'run --audit' or 'demo --audit' wrote. Each command takes any
number of files, plain or gzipped, and reads rotated ones oldest first. The name
"-" is standard input.`,
		Example: `  p4cert demo --mode certify --audit audit.jsonl
  p4cert audit verify audit.jsonl*
  p4cert audit explain audit.jsonl --tick 100
  p4cert audit report audit.jsonl --output report.html`,
		// Without these, a misspelt subcommand would print the help and succeed.
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(newAuditVerify(), newAuditExplain(), newAuditReport())
	return cmd
}

var needLogs = needArgs("name the audit log's file", 1, math.MaxInt)

func addFilterFlags(cmd *cobra.Command) *audit.Filter {
	var filter audit.Filter
	cmd.Flags().StringVar(&filter.Switch, "switch", "", "only the switch of this `NAME`")
	cmd.Flags().IntVar(&filter.Port, "port", 0, "only the port of this `NUMBER`")
	return &filter
}

func newAuditVerify() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify FILE...",
		Short: "Re-check every CERTIFIED decision with the independent checker",
		Long: `Re-check every CERTIFIED decision with a checker that shares no code with the
solver, and check that what was written is that decision. It exits non-zero, and
names the first, if any fails or a line is damaged.`,
		Example: "  p4cert audit verify audit.jsonl*",
		Args:    needLogs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print the counts as JSON")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		v, err := audit.Verify(cmd.Context(), paths)
		if err == nil && *asJSON {
			err = printJSON(cmd, v)
		} else if err == nil {
			err = v.Print(cmd.OutOrStdout())
		}
		if v.FirstFailure != nil {
			return errors.Join(v.FirstFailure, err)
		}
		return err
	}
	return cmd
}

func newAuditExplain() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain FILE...",
		Short: "Say why a tick was corrected, infeasible or void",
		Long: `Say in plain words what became of the tick that --tick names, on each port.
Without --tick, explain the first tick of each kind in the log.`,
		Example: `  p4cert audit explain audit.jsonl
  p4cert audit explain audit.jsonl --tick 100 --port 3`,
		Args: needLogs,
	}
	filter := addFilterFlags(cmd)
	tick := cmd.Flags().Int64("tick", 0, "the tick's `NUMBER`")
	asJSON := cmd.Flags().Bool("json", false, "print a JSON list")
	cmd.RunE = func(cmd *cobra.Command, paths []string) (err error) {
		given := cmd.Flags().Changed("tick")
		// A number after the files is the tick, unless it is a file too.
		if last := len(paths) - 1; !given && last > 0 {
			if n, err := strconv.ParseInt(paths[last], 10, 64); err == nil && !exists(paths[last]) {
				*tick, given, paths = n, true, paths[:last]
			}
		}
		var found []audit.Explanation
		if given {
			found, err = audit.Explain(cmd.Context(), paths, *filter, *tick)
		} else {
			found, err = audit.ExplainFirsts(cmd.Context(), paths, *filter)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd, found)
		}
		return audit.PrintExplanations(cmd.OutOrStdout(), found)
	}
	return cmd
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func newAuditReport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report FILE...",
		Short: "Write a page of plots that needs no network",
		Long: `Write one HTML page with each port's outcomes over time, each class's backlog
against its cap, and its proposed against its executed rate.`,
		Example: "  p4cert audit report audit.jsonl* --output report.html",
		Args:    needLogs,
	}
	filter := addFilterFlags(cmd)
	output := cmd.Flags().StringP("output", "o", "audit-report.html", "the page's `FILE`, or - for standard output")
	asJSON := cmd.Flags().Bool("json", false, "also print the page's counts as JSON")
	cmd.RunE = func(cmd *cobra.Command, paths []string) error {
		if *output == "-" && *asJSON {
			return errors.New("--json and --output - both want standard output")
		}
		if audit.IsLog(*output) {
			return fmt.Errorf("--output: %s is an audit log, which the page would overwrite", *output)
		}
		report, err := web.NewReport(cmd.Context(), paths, *filter)
		if err != nil {
			return err
		}
		if *output == "-" {
			return report.Write(cmd.OutOrStdout())
		}
		var page bytes.Buffer
		if err := report.Write(&page); err != nil {
			return err
		}
		if err := os.WriteFile(*output, page.Bytes(), 0o644); err != nil {
			return fmt.Errorf("--output: %w", err)
		}
		if *asJSON {
			return printJSON(cmd, report)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), "Wrote", *output)
		return err
	}
	return cmd
}
