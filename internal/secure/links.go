package secure

import (
	"context"
	"strings"

	"google.golang.org/grpc"
)

// SwitchServer is for the P4Runtime and gNMI servers of a switch or its
// adapter. Only the switch's own agent may use P4Runtime.
func (p *Policy) SwitchServer(name string) []grpc.ServerOption {
	return p.ServerOptions(SwitchLink, func(method string) []Right {
		if strings.HasPrefix(method, "/gnmi.gNMI/") && method != "/gnmi.gNMI/Set" {
			return []Right{Agent(name), Observer}
		}
		return []Right{Agent(name)}
	})
}

// PeerServer is for an agent's peer channel, which also has to authorize the
// switch that each neighbour claims to be.
func (p *Policy) PeerServer() []grpc.ServerOption {
	return p.ServerOptions(PeerLink, func(string) []Right { return []Right{anyPeer} })
}

// CentralServer is for a central proposer. An agent may report only on a
// switch that its certificate names.
func (p *Policy) CentralServer() []grpc.ServerOption {
	return append(p.ServerOptions(ProposerLink, func(string) []Right { return []Right{anyAgent} }),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			return handle(server, checkedStream{stream, func(ctx context.Context, m any) error {
				return p.Authorize(ctx, ProposerLink, Agent(m.(interface{ GetSwitch() string }).GetSwitch()))
			}})
		}))
}

type checkedStream struct {
	grpc.ServerStream
	check func(context.Context, any) error
}

func (s checkedStream) RecvMsg(m any) error {
	if err := s.ServerStream.RecvMsg(m); err != nil {
		return err
	}
	return s.check(s.Context(), m)
}
