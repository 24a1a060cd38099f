package main

import (
	"context"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/proposers/central"
	"github.com/p4cert/p4cert/internal/proposers/remote"
	"github.com/p4cert/p4cert/internal/secure"
	"github.com/p4cert/p4cert/topologies"
)

func init() { commands = append(commands, newCentral) }

func newCentral() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "central",
		Short: "Run one proposer for a whole network",
		Long: `Serve proposals to agents until a signal ends it. Each period it divides the
network by weighted max-min fairness along the paths of the topology's traffic,
or hands every switch's observation to a command of yours.

Each agent still certifies what it gets, and uses its --fallback proposer when
no central has a proposal standing. An agent may list several centrals.`,
		Example: `  p4cert central --topology bottleneck.yaml &
  p4cert run --topology bottleneck.yaml --switch s1 --proposer central
  p4cert run --topology net.yaml --switch s1 --proposer central:10.0.0.1:9470,10.0.0.2:9470
  p4cert central --proposer "exec:python3 planner.py"`,
		Args: topologyByFlag,
	}
	topology := cmd.Flags().String("topology", "", "topology `FILE`, or the name of a built-in one; without it no paths are known")
	listen := cmd.Flags().String("listen", central.DefaultAddress, "`ADDRESS` to serve agents on: HOST:PORT or unix:PATH")
	period := cmd.Flags().Duration("period", central.DefaultPeriod, "time between allocations")
	proposer := cmd.Flags().String("proposer", "fair", "`NAME` of what divides the network: fair or exec:COMMAND")
	addSecurity(cmd)
	cmd.RunE = func(*cobra.Command, []string) (err error) {
		options := central.Options{Period: *period, Server: policyOf(cmd).CentralServer()}
		kind, command, _ := strings.Cut(*proposer, ":")
		if options.Command = strings.TrimSpace(command); !strings.EqualFold(*proposer, "fair") && (!strings.EqualFold(kind, "exec") || options.Command == "") {
			return fmt.Errorf("--proposer: %q is neither fair nor exec:COMMAND", *proposer)
		}
		if options.Log, err = newLogger(cmd, zap.InfoLevel); err != nil {
			return err
		}
		if *topology != "" {
			if options.Topology, err = topologies.Load(*topology); err != nil {
				return err
			}
		}
		server, err := central.New(options)
		if err != nil {
			return err
		}
		network, where, err := remote.SplitAddress(*listen)
		if err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		var listener net.Listener
		if network == "unix" {
			listener, err = net.Listen(network, where)
		} else {
			listener, err = policyOf(cmd).Listen(secure.ProposerLink, where)
		}
		if err != nil {
			return fmt.Errorf("--listen: %w", err)
		}
		if options.Command == "" && (options.Topology == nil || len(options.Topology.Traffic) == 0) {
			options.Log.Warn("no paths are known, so each port is divided on its own; give a --topology that lists traffic")
		}
		options.Log.Info("serving agents", zap.Stringer("address", listener.Addr()))
		return server.Serve(cmd.Context(), listener)
	}
	return cmd
}

// ownCentral starts a central for a demonstration whose --proposer names one
// with no address, and adds the address to that flag until stop is called.
func ownCentral(cmd *cobra.Command, t *config.Topology, log *zap.Logger) (stop func(), err error) {
	flag := cmd.Flag("proposer").Value
	name := flag.String()
	if !strings.EqualFold(strings.TrimSpace(name), "central") {
		return func() {}, nil
	}
	server, err := central.New(central.Options{Topology: t, Log: log, Server: policyOf(cmd).CentralServer()})
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(cmd.Context()))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		if err := server.Serve(ctx, listener); err != nil {
			log.Error("the central stopped", zap.Error(err))
		}
	}()
	_ = flag.Set("central:" + listener.Addr().String()) // a string flag takes anything
	return func() {
		cancel()
		<-ended
		_ = flag.Set(name)
	}, nil
}
