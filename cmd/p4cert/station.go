package main

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/monitor/operator"
	"github.com/p4cert/p4cert/internal/monitor/station"
)

// stationFlags give run and demo their audit log and their servers.
type stationFlags struct {
	cmd     *cobra.Command
	options station.Options
	size    string
	// demo has the servers off unless they are asked for, as web does.
	demo, web bool
	station   *station.Station
}

// addStation adds the flags to a command whose RunE is set, and has configure
// join each agent to the station.
func addStation(cmd *cobra.Command, configure *configure, demo bool) *stationFlags {
	f, flags := &stationFlags{cmd: cmd, demo: demo}, cmd.Flags()
	where := `, or "off" (default: the topology's, or %s)`
	if demo {
		where = " (default: none, or %s with --web)"
		flags.BoolVar(&f.web, "web", false, "show a live page and print its address; runs the certify mode until Ctrl-C unless told otherwise")
	}
	flags.StringVar(&f.options.Audit, "audit", "", "append every decision and verdict to `FILE`")
	flags.StringVar(&f.size, "audit-size", "100MB", "`SIZE` at which the audit log is rotated")
	flags.IntVar(&f.options.Rotation.Keep, "audit-keep", 9, "`NUMBER` of rotated audit logs to keep")
	flags.StringVar(&f.options.Operator, "operator", "", "`ADDRESS` at which 'status' and 'flag' reach the agent"+fmt.Sprintf(where, operator.DefaultAddress))
	flags.StringVar(&f.options.HTTP, "http", "", "`ADDRESS` of the live page, metrics and health checks"+fmt.Sprintf(where, station.DefaultHTTP))

	run, rest := cmd.RunE, *configure
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		err := run(cmd, args)
		if f.station != nil {
			err = errors.Join(err, f.station.Close())
		}
		return err
	}
	*configure = func(o *agent.Options) error {
		if err := rest(o); err != nil {
			return err
		}
		if f.station == nil {
			if err := f.open(o); err != nil {
				return err
			}
		}
		return f.station.Join(o)
	}
	return f
}

// open waits for the first agent, since its switch may give the addresses.
func (f *stationFlags) open(first *agent.Options) error {
	o := f.options
	size, err := units.ParseSize(f.size)
	switch {
	case err != nil:
		return fmt.Errorf("--audit-size: %w", err)
	case size < 1e4 || size > 1e15:
		return errors.New("--audit-size must lie between 10kB and 1000TB")
	case o.Rotation.Keep < 1 || o.Rotation.Keep > 10_000:
		return errors.New("--audit-keep must lie between 1 and 10000")
	}
	sw, err := first.Topology.Switch(first.Switch)
	if err != nil {
		return err
	}
	if !f.demo {
		o.Operator, o.HTTP = cmp.Or(o.Operator, sw.Operator), cmp.Or(o.HTTP, sw.HTTP)
	} else if !f.web {
		o.Operator, o.HTTP = cmp.Or(o.Operator, station.Off), cmp.Or(o.HTTP, station.Off)
	}
	o.Rotation.Size, o.Policy, o.Log = int64(size), policyOf(f.cmd), first.Log
	if f.station, err = station.Open(o); err == nil {
		f.announce(first.Log)
	}
	return err
}

func (f *stationFlags) announce(log *zap.Logger) {
	if !f.demo {
		log.Info("serving", zap.String("operator", cmp.Or(f.station.Operator, station.Off)), zap.String("http", cmp.Or(f.station.URL, station.Off)))
		return
	}
	out := f.cmd.OutOrStdout()
	if f.cmd.Flag("json").Value.String() == "true" {
		out = f.cmd.ErrOrStderr()
	}
	if f.station.URL != "" {
		fmt.Fprintln(out, "Live page:", f.station.URL)
	}
	if f.station.Operator != "" {
		fmt.Fprintln(out, "Status:    p4cert status --agent", f.station.Operator)
	}
}
