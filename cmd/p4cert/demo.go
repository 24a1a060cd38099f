package main

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan/check"
)

func init() { commands = append(commands, newDemo) }

type demoCommand struct {
	*cobra.Command
	topology, mode string
	captures       []string
	duration       time.Duration
	json           bool
	configure      configure
	station        *stationFlags
}

func newDemo() *cobra.Command {
	c := &demoCommand{Command: &cobra.Command{
		Use:   "demo",
		Short: "Run embedded switches, agents and traffic, and report what the queues did",
		Long: `Start an embedded switch and an agent for each switch of a topology, send its
traffic, and report from the switches' own record. It needs no root.

Without --mode it runs the proposer twice, first directly and then certified,
and prints the two side by side. It exits non-zero on a false certificate.`,
		Example: `  p4cert demo
  p4cert demo --mode certify --proposer random --duration 10s --json
  p4cert demo --web
  p4cert demo --pcap video=call.pcap`,
		Args: topologyByFlag,
	}}
	flags := c.Flags()
	flags.StringVar(&c.topology, "topology", "single.yaml", "topology `FILE`, or the name of a built-in one")
	flags.StringVar(&c.mode, "mode", "", "run one `MODE`: certify, monitor, clip, direct or fixed")
	flags.StringArrayVar(&c.captures, "pcap", nil, "replay a pcap or pcapng file as a class's traffic, given as `CLASS=FILE`; may be repeated")
	flags.DurationVar(&c.duration, "duration", 5*time.Second, "length of each run")
	flags.BoolVar(&c.json, "json", false, "print JSON: one report with --mode, or else both by mode")
	c.configure = addAgentFlags(c.Command, "starve")
	c.RunE = func(*cobra.Command, []string) error { return c.run() }
	c.station = addStation(c.Command, &c.configure, true)
	return c.Command
}

func (c *demoCommand) run() error {
	if c.duration <= 0 {
		return errors.New("--duration must be positive")
	}
	if c.station.web {
		c.mode = cmp.Or(c.mode, string(control.Certify))
		if !c.Flags().Changed("duration") {
			c.duration = math.MaxInt64
		}
	}
	modes := []control.Mode{control.Direct, control.Certify}
	if c.mode != "" {
		mode, err := control.ParseMode(c.mode)
		if err != nil {
			return fmt.Errorf("--mode: %w", err)
		}
		modes = []control.Mode{mode}
	}
	var runs []*report.Report
	for i, mode := range modes {
		if c.Context().Err() != nil {
			break
		}
		r, err := c.runMode(mode, i == 0)
		if err != nil {
			return err
		}
		runs = append(runs, r)
	}
	if len(runs) == 0 {
		return c.Context().Err()
	}
	if err := c.print(runs); err != nil {
		return err
	}
	if n := runs[len(runs)-1].FalseCertificates; n > 0 {
		return fmt.Errorf("%d false certificates; this is a bug in p4cert", n)
	}
	return nil
}

func (c *demoCommand) runMode(mode control.Mode, first bool) (*report.Report, error) {
	log, err := newLogger(c.Command, zap.WarnLevel)
	if err != nil {
		return nil, err
	}
	t, err := loadReplaying(c.topology, c.captures)
	if err != nil {
		return nil, err
	}
	if first {
		c.warn(t)
	}
	seed, _ := c.Flags().GetUint64("seed") // the flag exists
	proposer := c.Flag("proposer").Value.String()
	title := fmt.Sprintf("%s, %s", proposer, report.Title(mode))
	stop, err := ownCentral(c.Command, t, log)
	if err != nil {
		return nil, err
	}
	defer stop()
	options := demo.Options{Topology: t, Mode: mode, Seed: seed, Configure: c.configure, Log: log}
	r, err := demo.Run(c.Context(), options, c.duration, func(r *report.Report) {
		if !c.station.web {
			fmt.Fprintf(c.ErrOrStderr(), "%s: %.0fs of %v, %s\n", title, r.Seconds, c.duration, report.Progress(r))
		}
	})
	if err != nil {
		return nil, err
	}
	r.Proposer = proposer
	return r, nil
}

// warn says what would make a demonstration of t disappoint.
func (c *demoCommand) warn(t *config.Topology) {
	if len(t.Traffic) == 0 {
		fmt.Fprintf(c.ErrOrStderr(), "warning: %s has no \"traffic\", so its queues stay empty\n", t.File)
	}
	for _, conflict := range check.Conflicts(t, t.Switches...) {
		fmt.Fprintln(c.ErrOrStderr(), "warning:", conflict)
	}
}

func (c *demoCommand) print(runs []*report.Report) error {
	switch {
	case c.json && c.mode != "":
		return printJSON(c.Command, runs[0])
	case c.json:
		byMode := map[control.Mode]*report.Report{}
		for _, r := range runs {
			byMode[r.Mode] = r
		}
		return printJSON(c.Command, byMode)
	}
	return report.Print(c.OutOrStdout(), runs...)
}
