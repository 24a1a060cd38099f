package agree

import (
	"context"
	"encoding/json"
	"strings"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

// The kinds of server.
const (
	Adapter  = "adapter"
	Embedded = "embedded switch"
)

// Gate admits only the calls that were meant for its server's layout. It is safe for concurrent use.
type Gate struct {
	kind string

	// mu is held for reading throughout a marked unary call, so that none straddles a Change.
	mu                   sync.RWMutex
	text, digest, queues string
	// term ends at the next Change.
	term context.Context
	end  context.CancelFunc
}

// NewGate returns the gate of a kind of server.
func NewGate(kind string, l Layout) *Gate {
	g := &Gate{kind: kind}
	g.begin(l)
	return g
}

func (g *Gate) begin(l Layout) {
	queues, _ := json.Marshal(l.Queues) // They are only numbers.
	g.text, g.digest = l.encode()
	g.queues = string(queues)
	g.term, g.end = context.WithCancel(context.Background())
}

// Change calls apply between marked calls, and adopts a layout. It ends every stream, so that each
// client starts afresh, but for unmarked ones of P4Runtime: only the server knows which are an older agent's.
func (g *Gate) Change(l Layout, apply func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	apply()
	g.end()
	g.begin(l)
}

// Options put the gate in front of a server's services.
func (g *Gate) Options() []grpc.ServerOption {
	return []grpc.ServerOption{grpc.ChainUnaryInterceptor(g.unary), grpc.ChainStreamInterceptor(g.stream)}
}

// admit checks a call's mark. The context that it returns marks the calls that
// the server makes in turn, as a switch behind an adapter must agree too.
func (g *Gate) admit(ctx context.Context) (context.Context, error) {
	marks := metadata.ValueFromIncomingContext(ctx, digestKey)
	if len(marks) == 0 {
		return ctx, nil
	}
	if marks[0] != g.digest {
		return nil, status.Errorf(codes.FailedPrecondition, "the %s has other classes or ports than the agent; %s", g.kind, remedy(g.kind))
	}
	return metadata.AppendToOutgoingContext(ctx, digestKey, g.digest), nil
}

func remedy(kind string) string {
	if kind == Adapter {
		return "give both the same topology, and send SIGHUP to the one that has the old one"
	}
	return "restart it with the agent's topology, or give the agent the same one and send it SIGHUP"
}

// exempt reports whether a call may be another controller's, which a Change neither waits for nor ends.
func exempt(ctx context.Context, method string) bool {
	return strings.HasPrefix(method, service) && method != service+"Capabilities" && len(metadata.ValueFromIncomingContext(ctx, digestKey)) == 0
}

func (g *Gate) unary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
	if exempt(ctx, info.FullMethod) {
		return handle(ctx, req)
	}
	g.mu.RLock()
	defer g.mu.RUnlock()
	if info.FullMethod == service+"Capabilities" {
		_ = grpc.SetHeader(ctx, metadata.Pairs(serverKey, g.kind, layoutKey, g.text, queuesKey, g.queues)) // It fails only if the call has ended.
	}
	ctx, err := g.admit(ctx)
	if err != nil {
		return nil, err
	}
	return handle(ctx, req)
}

// ErrChanged ends a stream at a Change.
var ErrChanged = status.Error(codes.Unavailable, "the server has reloaded its topology")

func (g *Gate) stream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handle grpc.StreamHandler) error {
	if exempt(stream.Context(), info.FullMethod) {
		return handle(server, stream)
	}
	g.mu.RLock()
	ctx, err := g.admit(stream.Context())
	term := g.term
	g.mu.RUnlock()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(term, cancel)()
	if err = handle(server, termStream{stream, ctx, term}); term.Err() != nil {
		return ErrChanged
	}
	return err
}

// termStream sends nothing once its term has ended.
type termStream struct {
	grpc.ServerStream
	ctx, term context.Context
}

func (s termStream) Context() context.Context { return s.ctx }

func (s termStream) SendMsg(m any) error {
	if s.term.Err() != nil {
		return ErrChanged
	}
	return s.ServerStream.SendMsg(m)
}
