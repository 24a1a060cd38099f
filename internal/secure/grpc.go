package secure

import (
	"context"
	"crypto/tls"
	"net"
	"slices"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/stats"
	"google.golang.org/grpc/status"
)

// perSecond is the most messages that a link's server takes from one
// connection in a second.
var perSecond = map[Link]int{SwitchLink: 50_000, PeerLink: 10_000, ProposerLink: 2_000, OperatorLink: 100, HTTPLink: 100}

// maxStreams is the most calls in progress on one connection.
const maxStreams = 64

// DialOptions follow a client's defaults, and are empty for a link without TLS.
// Where a CA is given, the server must also have one of the rights, if any are listed.
func (p *Policy) DialOptions(link Link, server ...Right) []grpc.DialOption {
	if !p.dialsTLS(link) {
		return nil
	}
	if p.config.CA == "" {
		server = nil
	}
	return []grpc.DialOption{grpc.WithTransportCredentials(p.credentials(server))}
}

// Dial connects to a link's server, directly and not through a proxy.
func (p *Policy) Dial(link Link, target string, options ...grpc.DialOption) (*grpc.ClientConn, error) {
	defaults := []grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy()}
	return grpc.NewClient(target, slices.Concat(defaults, p.DialOptions(link), options)...)
}

// ServerOptions are for a link's server. Where it authenticates, a call needs
// one of the rights that its method has. A connection that sends too fast has
// its calls refused and its streams slowed.
func (p *Policy) ServerOptions(link Link, rights func(method string) []Right) []grpc.ServerOption {
	admit := func(ctx context.Context, method string) error {
		if !limiterOf(ctx).Allow() {
			return status.Errorf(codes.ResourceExhausted, "more than %d messages a second", perSecond[link])
		}
		return p.Authorize(ctx, link, rights(method)...)
	}
	options := []grpc.ServerOption{
		grpc.StatsHandler(limits{link}), grpc.MaxConcurrentStreams(maxStreams),
		grpc.ChainUnaryInterceptor(func(ctx context.Context, request any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
			if err := admit(ctx, info.FullMethod); err != nil {
				return nil, err
			}
			return handle(ctx, request)
		}),
		grpc.ChainStreamInterceptor(func(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
			if err := admit(stream.Context(), info.FullMethod); err != nil {
				return err
			}
			return handle(server, pacedStream{stream, limiterOf(stream.Context())})
		}),
	}
	if p.ServesTLS(link) {
		options = append(options, grpc.Creds(p.credentials(nil)))
	}
	return options
}

// Authorize returns a gRPC error if a link's server authenticates, and the
// caller has none of the rights.
func (p *Policy) Authorize(ctx context.Context, link Link, rights ...Right) error {
	if !p.authenticates(link) {
		return nil
	}
	if err := allow(stateOf(ctx), rights...); err != nil {
		return status.Error(codes.PermissionDenied, err.Error())
	}
	return nil
}

// Caller names a gRPC call's client, for a log.
func Caller(ctx context.Context) string {
	caller, ok := peer.FromContext(ctx)
	if !ok {
		return "unknown"
	}
	if state := stateOf(ctx); state != nil && len(state.VerifiedChains) > 0 {
		return state.VerifiedChains[0][0].Subject.String() + " at " + caller.Addr.String()
	}
	return caller.Addr.String()
}

func stateOf(ctx context.Context) *tls.ConnectionState {
	if caller, ok := peer.FromContext(ctx); ok {
		if info, ok := caller.AuthInfo.(credentials.TLSInfo); ok {
			return &info.State
		}
	}
	return nil
}

// reloading is TLS whose every handshake uses the files as they then are.
type reloading struct {
	// The embedded credentials only describe the protocol.
	credentials.TransportCredentials
	policy *Policy
	server []Right
}

func (p *Policy) credentials(server []Right) reloading {
	return reloading{credentials.NewTLS(nil), p, server}
}

func (r reloading) Clone() credentials.TransportCredentials { return r }

func (r reloading) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	config := r.policy.tlsConfig(tls.NoClientCert)
	if len(r.server) > 0 {
		config.VerifyConnection = func(state tls.ConnectionState) error { return allow(&state, r.server...) }
	}
	return credentials.NewTLS(config).ClientHandshake(ctx, authority, conn)
}

func (r reloading) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return credentials.NewTLS(r.policy.tlsConfig(tls.RequireAndVerifyClientCert)).ServerHandshake(conn)
}

type limiterKey struct{}

func withLimiter(ctx context.Context, link Link) context.Context {
	return context.WithValue(ctx, limiterKey{}, rate.NewLimiter(rate.Limit(perSecond[link]), perSecond[link]))
}

func limiterOf(ctx context.Context) *rate.Limiter { return ctx.Value(limiterKey{}).(*rate.Limiter) }

// limits gives each connection its limiter. Only a stats.Handler sees connections begin.
type limits struct{ link Link }

func (l limits) TagConn(ctx context.Context, _ *stats.ConnTagInfo) context.Context {
	return withLimiter(ctx, l.link)
}

func (limits) TagRPC(ctx context.Context, _ *stats.RPCTagInfo) context.Context { return ctx }
func (limits) HandleConn(context.Context, stats.ConnStats)                     {}
func (limits) HandleRPC(context.Context, stats.RPCStats)                       {}

type pacedStream struct {
	grpc.ServerStream
	limiter *rate.Limiter
}

func (s pacedStream) RecvMsg(m any) error {
	if err := s.limiter.Wait(s.Context()); err != nil {
		return status.FromContextError(err).Err()
	}
	return s.ServerStream.RecvMsg(m)
}
