package main

import (
	"context"
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/secure"
)

type policyKey struct{}

// addClientSecurity adds the TLS flags to a command that only dials, and
// addSecurity to one that listens too. Once it runs, policyOf gives their effect.
func addClientSecurity(cmd *cobra.Command) *secure.Config {
	var given secure.Config
	flags := cmd.Flags()
	flags.StringVar(&given.Cert, "tls-cert", "", "this process's certificate, a PEM `FILE`; it is reloaded when it changes")
	flags.StringVar(&given.Key, "tls-key", "", "the certificate's key, a PEM `FILE`")
	flags.StringVar(&given.CA, "tls-ca", "", "the authorities that sign the other ends' certificates, a PEM `FILE`")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) (err error) {
		if given.Log, err = newLogger(cmd, zap.InfoLevel); err != nil {
			return err
		}
		policy, err := secure.New(given)
		cmd.SetContext(context.WithValue(cmd.Context(), policyKey{}, policy))
		return err
	}
	return &given
}

func addSecurity(cmd *cobra.Command) {
	given, flags := addClientSecurity(cmd), cmd.Flags()
	flags.StringSliceVar(&given.Plaintext, "plaintext", nil, "`LINKS` that go without TLS all the same: "+strings.Join(secure.Links, ", "))
	flags.BoolVar(&given.AllowUnauthenticated, "allow-unauthenticated", false, "listen beyond loopback without mutual TLS")
}

func policyOf(cmd *cobra.Command) *secure.Policy {
	return cmd.Context().Value(policyKey{}).(*secure.Policy)
}

// secureAgent applies a policy to an agent's links with its switch and its neighbours.
func secureAgent(o *agent.Options, sw *config.Switch, policy *secure.Policy) error {
	for link, address := range map[secure.Link]string{secure.PeerLink: sw.Peer, secure.ReportLink: sw.INT} {
		if address == "" {
			continue
		}
		if _, err := policy.Permit(link, address); err != nil {
			return fmt.Errorf("%s: switch %s: %w", sw.Pos, sw.Name, err)
		}
	}
	o.DialOptions = policy.DialOptions(secure.SwitchLink)
	o.Peers = agent.PeerOptions{
		Listen:        func(address string) (net.Listener, error) { return policy.Listen(secure.PeerLink, address) },
		DialOptions:   func(name string) []grpc.DialOption { return policy.DialOptions(secure.PeerLink, secure.Peer(name)) },
		ServerOptions: policy.PeerServer(),
		Authorize: func(ctx context.Context, name string) error {
			return policy.Authorize(ctx, secure.PeerLink, secure.Peer(name))
		},
	}
	return nil
}
