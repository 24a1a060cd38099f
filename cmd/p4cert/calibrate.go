package main

import (
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/eval/calibrate"
	"github.com/p4cert/p4cert/internal/format/units"
)

func init() { commands = append(commands, newCalibrate) }

type calibrateFlags struct {
	targets, rates, ticks []string
	common                calibrate.Options
	output                string
	json                  bool
}

func newCalibrate() *cobra.Command {
	var f calibrateFlags
	cmd := &cobra.Command{
		Use:   "calibrate",
		Short: "Measure how closely a port's scheduler follows its weights",
		Long: `Measure a scheduler's tracking factor (kappa) and packet allowance, for every
combination of the given targets, rates and ticks.

All queues of one port are kept backlogged while their weights are redrawn on
each tick. HTB is measured on this machine, in a network namespace of its own,
which needs root and takes real time. The embedded switch needs neither.

With --output the results are added to a file, which a topology names with its
calibration key. The agent and "p4cert check" then plan with them.`,
		Example: `  sudo p4cert calibrate --rate 10Mbit --tick 20ms --output calibration.yaml
  p4cert calibrate --target embedded --rate 10Mbit,100Mbit --tick 5ms,20ms,50ms`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&f.targets, "target", []string{string(config.BMv2HTB)}, "`targets` to measure: bmv2-htb, embedded")
	flags.StringSliceVar(&f.rates, "rate", []string{"10Mbit"}, "the port's `rates`")
	flags.StringSliceVar(&f.ticks, "tick", []string{"20ms"}, "`lengths` of the tick")
	flags.IntVar(&f.common.Ticks, "window", 500, "`ticks` in each measurement")
	flags.IntVar(&f.common.Classes, "classes", 3, "`number` of classes on the port")
	flags.IntVar(&f.common.MaxPacket, "max-packet", 1514, "frame size in `bytes`")
	flags.Uint64Var(&f.common.Seed, "seed", 1, "seed of the random weights")
	flags.StringVarP(&f.output, "output", "o", "", "calibration `file` to create or add to")
	flags.BoolVar(&f.json, "json", false, "print the results as JSON")
	return cmd
}

// combinations checks every measurement before any is made.
func (f *calibrateFlags) combinations() (all []calibrate.Options, err error) {
	o := f.common
	for _, target := range f.targets {
		if o.Target = config.Target(strings.ToLower(strings.TrimSpace(target))); o.Target == "htb" {
			o.Target = config.BMv2HTB
		}
		for _, rate := range f.rates {
			if o.Rate, err = units.ParseRate(rate); err != nil {
				return nil, fmt.Errorf("--rate: %w", err)
			}
			for _, tick := range f.ticks {
				if o.Tick, err = units.ParseDuration(tick); err != nil {
					return nil, fmt.Errorf("--tick: %w", err)
				}
				if err := o.Validate(); err != nil {
					return nil, err
				}
				all = append(all, o)
			}
		}
	}
	if len(all) == 0 {
		return nil, fmt.Errorf("--target, --rate and --tick each need a value")
	}
	return all, nil
}

func (f *calibrateFlags) run(cmd *cobra.Command) error {
	all, err := f.combinations()
	if err != nil {
		return err
	}
	var file *calibrate.File
	if f.output != "" {
		if file, err = calibrate.OpenFile(f.output); err != nil {
			return err
		}
	}
	var results []calibrate.Result
	for i, o := range all {
		fmt.Fprintf(cmd.ErrOrStderr(), "[%d/%d] measuring %s at %s for %d ticks of %s\n",
			i+1, len(all), o.Target, units.FormatRate(o.Rate), o.Ticks, units.FormatDuration(o.Tick))
		result, err := calibrate.Measure(cmd.Context(), o)
		if err == nil && file != nil {
			err = file.Add(result.Measurement)
		}
		if err != nil {
			return err
		}
		if result.HoldUps > 0 {
			fmt.Fprintf(cmd.ErrOrStderr(), "warning: the measurement was held up for over a tick %d times; those stretches are left out\n", result.HoldUps)
		}
		if result.Floored {
			fmt.Fprintf(cmd.ErrOrStderr(), "warning: the scheduler did worse than kappa %g, the least that is given; expect void ticks\n", result.Kappa)
		}
		results = append(results, result)
	}
	if f.json {
		return printJSON(cmd, map[string]any{"measurements": results})
	}
	return printMeasurements(cmd.OutOrStdout(), results)
}

func printMeasurements(w io.Writer, results []calibrate.Result) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "target\trate\ttick\tkappa\tallowance\tworst shortfall\tone-tick ratio")
	for _, r := range results {
		fmt.Fprintf(table, "%s\t%s\t%s\t%.2f\t%s\t%s\t%.2f\n", r.Target, units.FormatRate(r.Rate), units.FormatDuration(r.Tick),
			r.Kappa, units.FormatSize(r.Allowance), units.FormatSize(r.WorstShortfall), r.TickRatio)
	}
	return table.Flush()
}
