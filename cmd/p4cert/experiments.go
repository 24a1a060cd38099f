package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/eval/experiments"
)

func init() { commands = append(commands, newExperiments) }

func newExperiments() *cobra.Command {
	var (
		options experiments.Options
		list    strings.Builder
		names   []string
	)
	for _, e := range experiments.List() {
		fmt.Fprintf(&list, "\n  %-11s %s", e.Name, e.Title)
		names = append(names, e.Name)
	}
	cmd := &cobra.Command{
		Use:   "experiments --out DIR [NAME...]",
		Short: "Rerun the paper's evaluation, and draw it",
		Long: `Run the paper's experiments with the agent's decision code in virtual time, over
ten seeds. Each writes NAME.svg and NAME.csv. DIR/index.html shows them with their
parameters, the paper's claims, and whether the data bear each out. A claim that
fails is a result, not an error.

Without a name, all of these run:
` + list.String(),
		Example: `  p4cert experiments --out results
  p4cert experiments --out results --quick --seed 11 stress printed`,
		ValidArgs: names,
	}
	cmd.Flags().StringVar(&options.Dir, "out", "", "folder `DIR` to write to; files of the same names are replaced")
	cmd.Flags().BoolVar(&options.Quick, "quick", false, "run shorter simulations")
	cmd.Flags().Uint64Var(&options.Seed, "seed", 1, "first of the ten seeds")
	asJSON := cmd.Flags().Bool("json", false, "print the findings as JSON")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if options.Dir == "" {
			return errors.New("name a folder to write to, with --out DIR")
		}
		start := time.Now()
		options.Names, options.Progress = args, func(e experiments.Entry, number, total int) {
			fmt.Fprintf(cmd.ErrOrStderr(), "%3.0fs  %d of %d: %s\n", time.Since(start).Seconds(), number, total, e.Name)
		}
		report, err := experiments.Run(cmd.Context(), options)
		if err != nil && cmd.Context().Err() != nil {
			return errors.New("interrupted; the experiments that had finished are written")
		} else if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd, report)
		}
		return printFindings(cmd.OutOrStdout(), report)
	}
	return cmd
}

func printFindings(w io.Writer, report *experiments.Report) error {
	for _, r := range report.Experiments {
		fmt.Fprintf(w, "%-11s %d of %d claims borne out\n", r.Name, r.Held(), len(r.Findings))
		for _, f := range r.Findings {
			if !f.Holds {
				fmt.Fprintf(w, "  not borne out: %s\n    %s\n", f.Claim, f.Evidence)
			}
		}
	}
	_, err := fmt.Fprintf(w, "\nThe figures are in %s\n", report.Page)
	return err
}
