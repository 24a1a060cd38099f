package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/internal/proposers"
	"github.com/p4cert/p4cert/internal/secure"
)

// configure completes the options of an agent that is about to start.
type configure func(*agent.Options) error

// agentFeatures are the optional parts of an agent; each file adds its own. A
// feature adds its flags to run or demo, and returns what applies them.
var agentFeatures []func(*cobra.Command) configure

// addAgentFlags adds the flags that run and demo share.
func addAgentFlags(cmd *cobra.Command, defaultProposer string) configure {
	proposer := cmd.Flags().String("proposer", defaultProposer, "`NAME` of the controller that proposes: "+strings.Join(proposers.Names, ", "))
	fallback := cmd.Flags().String("fallback", "static", "`NAME` of the proposer that stands in when a proposal is late or unusable")
	seed := cmd.Flags().Uint64("seed", 1, "seed of all random choices")
	addSecurity(cmd)
	var features []configure
	for _, feature := range agentFeatures {
		features = append(features, feature(cmd))
	}
	return func(o *agent.Options) (err error) {
		sw, err := o.Topology.Switch(o.Switch)
		if err != nil {
			return err
		}
		options := proposers.Options{Seed: *seed + uint64(sw.ID-1), Log: o.Log, Dial: policyOf(cmd).DialOptions(secure.ProposerLink, secure.Proposer)}
		if o.Fallback, err = proposers.New(*fallback, options); err != nil {
			return fmt.Errorf("--fallback: %w", err)
		}
		if o.Proposer, err = proposers.New(*proposer, options); err != nil {
			return fmt.Errorf("--proposer: %w", err)
		}
		for _, feature := range features {
			if err := feature(o); err != nil {
				return err
			}
		}
		return nil
	}
}
