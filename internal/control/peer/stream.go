package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	peerpb "github.com/p4cert/p4cert/api/peer"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/rpc"
)

// maxUpdate is the largest message, in bytes. A link's layout takes at most 1 MiB.
const maxUpdate = 8 << 20

var (
	errSilent   = errors.New("the neighbour has fallen silent")
	errReplaced = errors.New("the neighbour has opened another stream")
)

// stream is either end of a pair's stream.
type stream interface {
	Context() context.Context
	Send(*peerpb.Update) error
	Recv() (*peerpb.Update, error)
}

// patience is how long a stream may be silent before it is given up, for a
// neighbour with that horizon. A new connection gets through a healed partition
// sooner than TCP's retries do.
func (c *Channel) patience(horizon time.Duration) time.Duration {
	return max(400*time.Millisecond, 2*c.horizon, 2*min(horizon, time.Hour))
}

// dial runs one connection to a neighbour, until it fails.
func (c *Channel) dial(ctx context.Context, l *link) error {
	// An agent that has stopped deciding leaves the stream to its successor.
	var first *contract.Message
	select {
	case first = <-l.outbox:
	case <-ctx.Done():
		return nil
	}
	options := []grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxUpdate))}
	if c.options.DialOptions != nil {
		options = append(options, c.options.DialOptions(l.neighbour.Name)...)
	}
	conn, err := grpc.NewClient(l.neighbour.Peer, options...)
	if err != nil {
		return err
	}
	defer conn.Close()

	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	silence := time.AfterFunc(c.patience(0), func() { end(errSilent) })
	defer silence.Stop()
	s, err := peerpb.NewPeerClient(conn).Exchange(ctx)
	if err == nil {
		err = c.authorize(s, l.neighbour.Name)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", l.neighbour.Peer, err)
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		end(c.receive(s, l, nil, silence))
	}()
	// A failed send says nothing of its cause, which the receiver gets.
	transmit(ctx, s, l, first)
	<-done
	return context.Cause(ctx)
}

// serve accepts neighbours' streams until the listener fails or ctx ends.
func (c *Channel) serve(ctx context.Context) error {
	listen := c.options.Listen
	if listen == nil {
		listen = func(address string) (net.Listener, error) { return net.Listen("tcp", address) }
	}
	listener, err := listen(c.self.Peer)
	if err != nil {
		return err
	}
	options := append([]grpc.ServerOption{grpc.MaxRecvMsgSize(maxUpdate), grpc.WaitForHandlers(true)}, c.options.ServerOptions...)
	server := grpc.NewServer(options...)
	peerpb.RegisterPeerServer(server, service{c: c})
	return rpc.Serve(ctx, server, listener)
}

type service struct {
	peerpb.UnimplementedPeerServer
	c *Channel
}

// Exchange returns as soon as the stream should end, which is what unblocks its
// sender and receiver.
func (v service) Exchange(s peerpb.Peer_ExchangeServer) error {
	ctx, end := context.WithCancelCause(s.Context())
	defer end(nil)
	silence := time.AfterFunc(v.c.patience(0), func() { end(errSilent) })
	defer silence.Stop()
	go func() {
		first, l, err := v.c.identify(s)
		if err == nil {
			l.replace(end)
			go transmit(ctx, s, l, nil)
			err = v.c.receive(s, l, first, silence)
		}
		end(err)
	}()
	<-ctx.Done()
	return context.Cause(ctx)
}

// identify reads a stream's first message, and finds the neighbour that it speaks for.
func (c *Channel) identify(s stream) (*peerpb.Update, *link, error) {
	first, err := s.Recv()
	if err != nil {
		return nil, nil, err
	}
	l := c.links[first.GetFrom()]
	if l == nil || first.GetTo() != c.self.Name {
		return nil, nil, c.refuse(contract.NotNeighbour, "this is %s, and a stream from %.40q to %.40q is not for it", c.self.Name, first.GetFrom(), first.GetTo())
	}
	return first, l, c.authorize(s, l.neighbour.Name)
}

func (c *Channel) authorize(s stream, name string) error {
	if c.options.Authorize == nil {
		return nil
	}
	if err := c.options.Authorize(s.Context(), name); err != nil {
		return c.refuse(contract.Unauthorised, "the far end may not speak for %s: %v", name, err)
	}
	return nil
}

// refuse counts a refusal that ends a stream.
func (c *Channel) refuse(kind contract.RefusalKind, format string, args ...any) error {
	refusal := &contract.Refusal{Kind: kind, Detail: fmt.Sprintf(format, args...)}
	c.Refuse(refusal)
	return status.Error(codes.PermissionDenied, refusal.Error())
}

func (l *link) replace(hangUp context.CancelCauseFunc) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.hangUp != nil {
		l.hangUp(errReplaced)
	}
	l.hangUp = hangUp
}

// receive passes messages to the Exchange, starting with u unless that is nil,
// until the stream fails.
func (c *Channel) receive(s stream, l *link, u *peerpb.Update, silence *time.Timer) (err error) {
	for first := true; ; first, u = false, nil {
		if u == nil {
			if u, err = s.Recv(); err != nil {
				return err
			}
		}
		if u.GetFrom() != l.neighbour.Name {
			return c.refuse(contract.NotNeighbour, "the stream of %s carried a message from %.40q", l.neighbour.Name, u.GetFrom())
		}
		if first {
			c.log.Info("exchanging contracts with a neighbour", zap.String("neighbour", l.neighbour.Name))
		}
		silence.Reset(c.patience(time.Duration(u.GetHorizon())))
		_ = c.Receive(decode(u), time.Now()) // the Exchange counts and logs its refusals
	}
}

// transmit sends a link's messages until ctx ends or a send fails. Of m, which
// may be nil, and those that have waited for the stream, it sends only the newest.
func transmit(ctx context.Context, s stream, l *link, m *contract.Message) {
	for waiting := true; waiting; {
		select {
		case m = <-l.outbox:
		default:
			waiting = false
		}
	}
	for m == nil || s.Send(encode(m)) == nil {
		select {
		case m = <-l.outbox:
		case <-ctx.Done():
			return
		}
	}
}
