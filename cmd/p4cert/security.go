package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/secure"
)

type policyKey struct{}

// addClientSecurity adds the TLS flags to a command that only dials, and
// addSecurity to one that listens too. Once it runs, policyOf gives their effect.
func addClientSecurity(cmd *cobra.Command) *secure.Config {
	var config secure.Config
	flags := cmd.Flags()
	flags.StringVar(&config.Cert, "tls-cert", "", "this process's certificate, a PEM `FILE`; it is reloaded when it changes")
	flags.StringVar(&config.Key, "tls-key", "", "the certificate's key, a PEM `FILE`")
	flags.StringVar(&config.CA, "tls-ca", "", "the authorities that sign the other ends' certificates, a PEM `FILE`")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) (err error) {
		if config.Log, err = newLogger(cmd, zap.InfoLevel); err != nil {
			return err
		}
		policy, err := secure.New(config)
		cmd.SetContext(context.WithValue(cmd.Context(), policyKey{}, policy))
		return err
	}
	return &config
}

func addSecurity(cmd *cobra.Command) {
	config, flags := addClientSecurity(cmd), cmd.Flags()
	flags.StringSliceVar(&config.Plaintext, "plaintext", nil, "`LINKS` that go without TLS all the same: "+strings.Join(secure.Links, ", "))
	flags.BoolVar(&config.AllowUnauthenticated, "allow-unauthenticated", false, "listen beyond loopback without mutual TLS")
}

func policyOf(cmd *cobra.Command) *secure.Policy {
	return cmd.Context().Value(policyKey{}).(*secure.Policy)
}
