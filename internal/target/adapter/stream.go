package adapter

import (
	"context"
	"errors"
	"io"
	"sync"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
)

const (
	// outboxBytes is how much may wait for a slow client. Each message is charged messageBytes beyond its size.
	outboxBytes  = 8 << 20
	messageBytes = 256
)

// StreamChannel serves one client. Only this goroutine ever waits for it to read.
func (p *proxy) StreamChannel(stream p4v1.P4Runtime_StreamChannelServer) error {
	c := new(client)
	c.ctx, c.end = context.WithCancelCause(stream.Context())
	c.outbox = &outbox{ready: make(chan struct{}, 1), overflow: sync.OnceFunc(func() {
		p.log.Warn("a client reads its stream too slowly, so packets, digests and notices for it are dropped")
	}), end: c.end}
	// The call's end makes Recv fail.
	go func() { c.end(p.receive(c, stream)) }()
	defer p.leave(c)
	defer context.AfterFunc(c.ctx, func() { p.leave(c) })() // though Send blocks
	for ended := false; !ended; {
		select {
		case <-c.outbox.ready:
		case <-c.ctx.Done():
			ended = true
		}
		for m := c.outbox.take(); m != nil; m = c.outbox.take() {
			if err := stream.Send(m); err != nil {
				return err
			}
		}
	}
	if cause := causeOf(c.ctx); !errors.Is(cause, io.EOF) {
		return cause
	}
	return nil
}

// receive returns why the stream must end.
func (p *proxy) receive(c *client, stream p4v1.P4Runtime_StreamChannelServer) error {
	for {
		m, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			p.awaitAnswer(c)
		}
		if err != nil {
			return err
		}
		bid := m.GetArbitration()
		if bid == nil {
			p.pass(c, m)
			continue
		}
		if c.groupAfter(bid.GetElectionId()) == agents {
			if err := p.prepareFor(c, bid); err != nil {
				return err
			}
		}
		if err := p.arbitrate(c, bid); err != nil {
			return err
		}
	}
}

// prepareFor precedes an agent's bid.
func (p *proxy) prepareFor(c *client, bid *p4v1.MasterArbitrationUpdate) error {
	if c.seat != nil {
		// Where packets go depends on the pipeline, and its first probe may precede its first write.
		_, _ = p.schema(c.ctx, bid.GetDeviceId())
		return nil
	}
	// The call has the agent's mark, and an embedded switch must agree with that too.
	if _, err := p.upstream.Capabilities(c.ctx, &p4v1.CapabilitiesRequest{}); status.Code(err) == codes.FailedPrecondition {
		return err
	}
	return nil
}

// awaitAnswer lets a client that has no more to say hear how its bid ended.
func (a *arbiter) awaitAnswer(c *client) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.seat != nil {
		_, _ = a.await(c.ctx, c.seat.device, func(*seat) bool { return c.told != nil })
	}
}

// outbox holds a client's messages until it reads them. It is safe for concurrent use.
type outbox struct {
	ready    chan struct{}
	overflow func()
	end      context.CancelCauseFunc

	mu       sync.Mutex
	messages []*p4v1.StreamMessageResponse
	bytes    int
}

// put never waits. A verdict is never dropped: it has room of its own, and beyond that ends the stream.
func (o *outbox) put(m *p4v1.StreamMessageResponse) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch size := proto.Size(m) + messageBytes; {
	case m.GetArbitration() == nil && o.bytes+size > outboxBytes:
		o.overflow()
	case o.bytes > 2*outboxBytes:
		o.end(status.Error(codes.ResourceExhausted, "the client does not read its stream"))
	default:
		o.messages, o.bytes = append(o.messages, m), o.bytes+size
		select {
		case o.ready <- struct{}{}:
		default:
		}
	}
}

// take returns the oldest message, or nil.
func (o *outbox) take() *p4v1.StreamMessageResponse {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.messages) == 0 {
		return nil
	}
	m := o.messages[0]
	o.messages[0], o.messages, o.bytes = nil, o.messages[1:], o.bytes-proto.Size(m)-messageBytes
	return m
}
