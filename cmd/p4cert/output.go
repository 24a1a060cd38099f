package main

import (
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

func addLogFlags(root *cobra.Command) {
	root.PersistentFlags().String("log-level", "", "least severe log `level` shown: debug, info, warn or error")
	root.PersistentFlags().Bool("log-json", false, "write logs as JSON lines")
}

// newLogger returns a logger on standard error, at level unless --log-level is given.
func newLogger(cmd *cobra.Command, level zapcore.Level) (*zap.Logger, error) {
	if name := cmd.Flag("log-level").Value.String(); name != "" {
		if err := level.Set(name); err != nil {
			return nil, fmt.Errorf("--log-level: %q is not debug, info, warn or error", name)
		}
	}
	format := zap.NewProductionEncoderConfig()
	format.EncodeTime = zapcore.ISO8601TimeEncoder
	format.EncodeDuration = zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(format)
	if cmd.Flag("log-json").Value.String() == "true" {
		encoder = zapcore.NewJSONEncoder(format)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(cmd.ErrOrStderr())), level)), nil
}

// printJSON writes v to standard output as one JSON value.
func printJSON(cmd *cobra.Command, v any) error {
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(v)
}
