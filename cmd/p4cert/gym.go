package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/proposers/gym"
	"github.com/p4cert/p4cert/topologies"
)

func init() { commands = append(commands, newGym) }

func newGym() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "gym",
		Short: "Let a learner reset and step the simulator, over JSON lines",
		Long: `Simulate a topology for a learner, with the operator in the loop and no waiting.
Each line of standard input is a request, and gets one line of standard output:

  {"op": "reset", "seed": 1}
  {"op": "step", "ports": [{"port": 3, "weights": [2, 1, 1]}]}

The answer has the keys observation, reward, queues and done, and report at the
end of an episode. Observations and proposals are those of --proposer exec.
A bad line gets the key error and changes nothing, and the exit status is non-zero.`,
		Example: `  printf '%s\n' '{"op": "reset"}' '{"op": "step", "lifetime_seconds": 10}' | p4cert gym
  python3 examples/proposers/search.py p4cert gym --duration 2s`,
		Args: topologyByFlag,
	}
	topology := cmd.Flags().String("topology", "single.yaml", "topology `FILE`, or the name of a built-in one")
	mode := cmd.Flags().String("mode", "certify", "`MODE`: certify, monitor, clip, direct or fixed")
	duration := cmd.Flags().Duration("duration", 10*time.Second, "simulated length of an episode")
	captures := cmd.Flags().StringArray("pcap", nil, "replay a pcap or pcapng file as a class's traffic, given as `CLASS=FILE`; may be repeated")
	cmd.RunE = func(*cobra.Command, []string) (err error) {
		options := gym.Options{Duration: *duration}
		if options.Mode, err = control.ParseMode(*mode); err != nil {
			return fmt.Errorf("--mode: %w", err)
		}
		if options.Topology, err = loadReplaying(*topology, *captures); err != nil {
			return err
		}
		if tick := options.Topology.Tick; *duration < tick {
			return fmt.Errorf("--duration must be at least one tick, %v", tick)
		}
		for _, sw := range options.Topology.Switches {
			if sw.Target != config.Embedded {
				sw.Retarget(config.Embedded)
			}
		}
		// A read of standard input can't be interrupted, so it is left behind.
		ended := make(chan error, 1)
		go func() { ended <- gym.Serve(cmd.Context(), cmd.InOrStdin(), cmd.OutOrStdout(), options) }()
		select {
		case err := <-ended:
			return err
		case <-cmd.Context().Done():
			return cmd.Context().Err()
		}
	}
	return cmd
}

// loadReplaying reads a topology, and applies the values of --pcap to it.
func loadReplaying(name string, captures []string) (*config.Topology, error) {
	t, err := topologies.Load(name)
	if err != nil {
		return nil, err
	}
	for _, capture := range captures {
		if err := demo.Replay(t, capture); err != nil {
			return nil, fmt.Errorf("--pcap %s: %w", capture, err)
		}
	}
	return t, nil
}
