package adapter

import (
	"context"
	"errors"
	"io"
	"sync/atomic"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// proxy is the P4Runtime service. Each client's stream has a stream of its own
// to the switch, so arbitration stays the switch's business.
type proxy struct {
	p4v1.UnimplementedP4RuntimeServer
	upstream p4v1.P4RuntimeClient
	address  string
	weights  *weights
	log      *zap.Logger
	// current is cleared whenever the switch may have changed unseen.
	current atomic.Bool

	// writing is a lock that makes the scheduler see writes in the switch's
	// order. It guards the fields below.
	writing chan struct{}
	schema  schema
	// writer is the last accepted request, without its updates.
	writer *p4v1.WriteRequest
}

// lock takes p.writing, unless ctx ends first.
func (p *proxy) lock(ctx context.Context) error {
	select {
	case p.writing <- struct{}{}:
		return nil
	case <-ctx.Done():
		return status.FromContextError(ctx.Err()).Err()
	}
}

func (p *proxy) unlock() { <-p.writing }

// explain says where the fault lies when the switch can't be reached.
func (p *proxy) explain(err error) error {
	if status.Code(err) != codes.Unavailable {
		return err
	}
	p.current.Store(false)
	return status.Errorf(codes.Unavailable, "the adapter can't reach its switch at %s: %s", p.address, status.Convert(err).Message())
}

func (p *proxy) Capabilities(ctx context.Context, req *p4v1.CapabilitiesRequest) (*p4v1.CapabilitiesResponse, error) {
	resp, err := p.upstream.Capabilities(ctx, req)
	return resp, p.explain(err)
}

func (p *proxy) GetForwardingPipelineConfig(ctx context.Context, req *p4v1.GetForwardingPipelineConfigRequest) (*p4v1.GetForwardingPipelineConfigResponse, error) {
	resp, err := p.upstream.GetForwardingPipelineConfig(ctx, req)
	return resp, p.explain(err)
}

func (p *proxy) SetForwardingPipelineConfig(ctx context.Context, req *p4v1.SetForwardingPipelineConfigRequest) (*p4v1.SetForwardingPipelineConfigResponse, error) {
	if err := p.lock(ctx); err != nil {
		return nil, err
	}
	defer p.unlock()
	p.current.Store(false)
	resp, err := p.upstream.SetForwardingPipelineConfig(ctx, req)
	if err != nil {
		return nil, p.explain(err)
	}
	switch req.GetAction() {
	case p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT, p4v1.SetForwardingPipelineConfigRequest_COMMIT:
		_ = p.weights.reset() // the next Write tries again, and reports a refusal
	}
	return resp, nil
}

func (p *proxy) Read(req *p4v1.ReadRequest, client p4v1.P4Runtime_ReadServer) error {
	upstream, err := p.upstream.Read(client.Context(), req)
	if err == nil {
		err = relay(upstream.Recv, client.Send)
	}
	return p.explain(err)
}

func (p *proxy) StreamChannel(client p4v1.P4Runtime_StreamChannelServer) error {
	p.current.Store(false)
	upstream, err := p.upstream.StreamChannel(client.Context())
	if err != nil {
		return p.explain(err)
	}
	// This goroutine ends with the call, whose end makes its Recv and Send fail.
	go func() {
		_ = relay(client.Recv, upstream.Send) // the other direction gets the cause
		_ = upstream.CloseSend()
	}()
	return p.explain(relay(upstream.Recv, client.Send))
}

// relay copies a stream to its end.
func relay[M any](receive func() (M, error), send func(M) error) error {
	for {
		message, err := receive()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err == nil {
			err = send(message)
		}
		if err != nil {
			return err
		}
	}
}
