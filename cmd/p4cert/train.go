package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/proposers/learned"
)

func init() { commands = append(commands, newTrain) }

func newTrain() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "train --out FILE",
		Short: "Train the learned proposer in the simulator",
		Long: `Train a policy for the learned proposer on random ports and traffic, with the
operator in the loop, and write it to a file. The defaults made the embedded one.

Progress and the result compare it with the backlog proposer on scenarios that
training doesn't use.`,
		Example: `  p4cert train --seed 7 --out policy.json
  p4cert demo --proposer learned:policy.json`,
		Args: cobra.NoArgs,
	}
	out := cmd.Flags().String("out", "", "`FILE` to write; it is replaced only when training has finished")
	seed := cmd.Flags().Uint64("seed", 1, "seed of all random choices")
	generations := cmd.Flags().Int("generations", learned.Generations, "length of training")
	asJSON := cmd.Flags().Bool("json", false, "print the result as JSON")
	cmd.RunE = func(*cobra.Command, []string) error {
		if *generations < 1 || *generations > 1_000_000 {
			return errors.New("--generations must be from 1 to 1000000")
		}
		if info, err := os.Stat(*out); *out == "" || err == nil && !info.Mode().IsRegular() {
			return errors.New("name a regular file to write, with --out FILE")
		}
		draft, err := os.CreateTemp(filepath.Dir(*out), ".policy-*")
		if err != nil {
			return fmt.Errorf("--out %s: %w", *out, errors.Unwrap(err))
		}
		defer os.Remove(draft.Name())
		defer draft.Close()

		start := time.Now()
		policy, score, err := learned.Train(cmd.Context(), *seed, *generations, func(generation int, s learned.Score) {
			fmt.Fprintf(cmd.ErrOrStderr(), "generation %d of %d, %.0fs: %s\n", generation, *generations, time.Since(start).Seconds(), describeScore(s))
		})
		if err != nil {
			return fmt.Errorf("training stopped, and nothing was written: %w", err)
		}
		if err := errors.Join(json.NewEncoder(draft).Encode(policy), draft.Chmod(0o644), draft.Close()); err != nil {
			return err
		}
		if err := os.Rename(draft.Name(), *out); err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd, score)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "wrote %s: %s\n", *out, describeScore(score))
		return err
	}
	return cmd
}

func describeScore(s learned.Score) string {
	return fmt.Sprintf("p99 delay %+.0f%% and throughput %+.2f%% against backlog", 100*(s.Delay-1), 100*(s.Throughput-1))
}
