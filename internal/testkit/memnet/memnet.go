// Package memnet is a network in memory, on which tests run gRPC under a
// controlled clock.
package memnet

import (
	"context"
	"fmt"
	"net"
	"strings"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"
)

const scheme = "passthrough:///"

// Network holds listeners by address. The zero Network is ready, and safe for
// concurrent use.
type Network struct {
	mu        sync.Mutex
	listeners map[string]*bufconn.Listener
}

// Listen returns a listener whose address is a gRPC target. An empty address
// picks a new one, and one given before is taken over.
func (n *Network) Listen(address string) (net.Listener, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.listeners == nil {
		n.listeners = map[string]*bufconn.Listener{}
	}
	name := strings.TrimPrefix(address, scheme)
	if name == "" {
		name = fmt.Sprintf("memory-%d", len(n.listeners))
	}
	n.listeners[name] = bufconn.Listen(1 << 20)
	return listener{n.listeners[name], name}, nil
}

// DialOptions have a gRPC client dial into the network.
func (n *Network) DialOptions() []grpc.DialOption {
	return []grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithContextDialer(n.Dial)}
}

// Dial connects to the listener with a name.
func (n *Network) Dial(ctx context.Context, name string) (net.Conn, error) {
	n.mu.Lock()
	l := n.listeners[name]
	n.mu.Unlock()
	if l == nil {
		return nil, fmt.Errorf("nothing listens on %s", name)
	}
	return l.DialContext(ctx)
}

type listener struct {
	*bufconn.Listener
	name string
}

func (l listener) Addr() net.Addr  { return l }
func (l listener) Network() string { return "memory" }
func (l listener) String() string  { return scheme + l.name }
