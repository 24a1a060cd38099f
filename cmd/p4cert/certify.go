package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/format/certifyio"
)

func init() { commands = append(commands, newCertifyCommand) }

func newCertifyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "certify [FILE]",
		Short: "Certify proposals given as JSON lines",
		Long: `Certify reads one JSON object a line, from FILE or standard input, and writes one
answer a line at once, so another program can drive it through a pipe.

A request has "capacity" and "classes". Each class has "backlog", "envelope",
"q_max", "q_hi", "epsilon" and the proposed "service", in bytes or bytes per
tick. docs/certify.md lists the optional keys.

A bad line gets an answer with an "error" key. Later lines are still answered,
and the exit status is then 1.`,
		Example: `  echo '{"capacity":100,"classes":[{"backlog":90,"envelope":30,"q_max":100,"q_hi":95,"epsilon":1,"service":0}]}' | p4cert certify
  p4cert certify requests.jsonl > answers.jsonl`,
		Args: cobra.MaximumNArgs(1),
		RunE: runCertify,
	}
	cmd.Flags().Bool("json", false, "has no effect: answers are always JSON")
	return cmd
}

func runCertify(cmd *cobra.Command, args []string) error {
	name, in := "standard input", cmd.InOrStdin()
	if len(args) == 1 && args[0] != "-" {
		file, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		name, in = args[0], file
	}

	// A read of standard input cannot be cancelled, so it goes through a pipe
	// that a signal closes. The copy ends with the input or with the process.
	reader, writer := io.Pipe()
	defer reader.Close()
	go func() {
		_, err := io.Copy(writer, in)
		writer.CloseWithError(err)
	}()
	defer context.AfterFunc(cmd.Context(), func() { writer.CloseWithError(errors.New("interrupted")) })()

	summary, err := certifyio.Serve(reader, cmd.OutOrStdout())
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if summary.Refused > 0 {
		return fmt.Errorf("%s: %d of %d lines refused; first, %s", name, summary.Refused, summary.Lines, summary.FirstRefusal)
	}
	return nil
}
