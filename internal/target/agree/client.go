package agree

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/openconfig/gnmi/proto/gnmi"
	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/plan"
)

// Client is an agent's side of the agreement, for one session.
type Client struct {
	Layout Layout
	// GNMI is where p4cert's own gNMI tree is served, if anywhere. For a server
	// that gives no layout, the names there stand in for one.
	GNMI        string
	DialOptions []grpc.DialOption

	// agreed is about the server of the newest StreamChannel.
	agreed atomic.Bool
	queues atomic.Pointer[[]plan.Installed]
}

// Queues returns those of the server that last agreed. An older one tells of none.
func (c *Client) Queues() []plan.Installed {
	if queues := c.queues.Load(); queues != nil {
		return *queues
	}
	return nil
}

// Options make a P4Runtime connection refuse, with FailedPrecondition, to open a
// stream to a server that differs, or to write to one that could not be asked.
func (c *Client) Options() []grpc.DialOption {
	_, digest := c.Layout.encode()
	stream := func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, options ...grpc.CallOption) (grpc.ClientStream, error) {
		if method == service+"StreamChannel" {
			// Other failures can wait for the first write: a Tofino's queues can't be read until it has a program.
			if err := c.ask(ctx, conn); errors.As(err, new(disagreement)) {
				return nil, err
			}
		}
		return open(metadata.AppendToOutgoingContext(ctx, digestKey, digest), desc, conn, method, options...)
	}
	unary := func(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
		if method == service+"Write" && !c.agreed.Load() {
			if err := c.ask(ctx, conn); err != nil {
				return err
			}
		}
		if method != service+"Capabilities" {
			ctx = metadata.AppendToOutgoingContext(ctx, digestKey, digest)
		}
		return invoke(ctx, method, req, reply, conn, options...)
	}
	return []grpc.DialOption{grpc.WithChainStreamInterceptor(stream), grpc.WithChainUnaryInterceptor(unary)}
}

type disagreement struct{ kind, difference string }

func (d disagreement) Error() string {
	return fmt.Sprintf("nothing is written while the %s has another topology: %s; %s", d.kind, d.difference, remedy(d.kind))
}

func (d disagreement) GRPCStatus() *status.Status {
	return status.New(codes.FailedPrecondition, d.Error())
}

// ask compares the server's layout with the client's, as far as the server tells it.
func (c *Client) ask(ctx context.Context, conn *grpc.ClientConn) (err error) {
	defer func() { c.agreed.Store(err == nil) }()
	var header metadata.MD
	_, err = p4v1.NewP4RuntimeClient(conn).Capabilities(ctx, &p4v1.CapabilitiesRequest{}, grpc.Header(&header))
	kind, theirs := "switch's side", Layout{}
	switch texts, kinds := header.Get(layoutKey), header.Get(serverKey); {
	case len(texts) > 0 && len(kinds) > 0:
		kind, err = kinds[0], json.Unmarshal([]byte(texts[0]), &theirs)
		for _, text := range header.Get(queuesKey) {
			err = errors.Join(err, json.Unmarshal([]byte(text), &theirs.Queues))
		}
	case !unanswered(err):
		theirs, err = c.served(ctx)
	}
	if err != nil {
		return fmt.Errorf("cannot learn the classes of the %s: %w", kind, err)
	}
	if difference := c.Layout.difference(&theirs); difference != "" {
		return disagreement{kind, difference}
	}
	c.queues.Store(&theirs.Queues)
	return nil
}

// unanswered tells a failure that may pass from a server that doesn't take the call.
func unanswered(err error) bool {
	return slices.Contains([]codes.Code{codes.Unavailable, codes.DeadlineExceeded, codes.Canceled}, status.Code(err))
}

// served returns the client's layout, with the names of the classes and
// interfaces that gNMI gives. p4cert's server lists them in order of port and class.
func (c *Client) served(ctx context.Context) (Layout, error) {
	if c.GNMI == "" {
		return c.Layout, nil
	}
	conn, err := grpc.NewClient(c.GNMI, append([]grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials())}, c.DialOptions...)...)
	if err != nil {
		return c.Layout, err
	}
	defer conn.Close()
	depths := &gnmi.Path{Elem: []*gnmi.PathElem{{Name: "..."}, {Name: "current-queue-len"}}}
	reply, err := gnmi.NewGNMIClient(conn).Get(ctx, &gnmi.GetRequest{Path: []*gnmi.Path{depths}, Encoding: gnmi.Encoding_PROTO})
	if status.Code(err) == codes.Unimplemented { // It is not p4cert's.
		return c.Layout, nil
	}
	theirs := c.Layout
	theirs.Classes, theirs.Interfaces = nil, nil
	for _, n := range reply.GetNotification() {
		for _, u := range n.GetUpdate() {
			for _, elem := range slices.Concat(n.GetPrefix().GetElem(), u.GetPath().GetElem()) {
				theirs.Interfaces = appendNew(theirs.Interfaces, elem.GetKey()["interface-id"])
				theirs.Classes = appendNew(theirs.Classes, elem.GetKey()["name"])
			}
		}
	}
	return theirs, err
}

func appendNew(names []string, name string) []string {
	if name == "" || slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}
