package adapter

import (
	"context"
	"errors"
	"io"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc/status"
)

// maxBatches is how many of the other controller's batches the switch is given at once.
const maxBatches = 16

// proxy is the P4Runtime service.
type proxy struct {
	p4v1.UnimplementedP4RuntimeServer
	*arbiter
	weights *weights
	// batches is held by each write of the other controller's, and whole by a load, so
	// that no write is checked against one pipeline and lands in another. It precedes writing.
	batches *semaphore.Weighted

	// writing is a lock that makes the scheduler see writes in the switch's
	// order. It guards the fields below.
	writing chan struct{}
	// writer is the mandate of the last write that the scheduler saw.
	writer mandate
	// tagged is the edition of the pipeline that has been asked for tags.
	tagged int
	// depthReaders leads to tellDepths.
	depthReaders chan depthReader
	// setUp is closed once an agent has set up the last pipeline loaded. It is nil if nobody waits for that.
	setUp chan struct{}
}

func newProxy(ctx context.Context, o Options, upstream p4v1.P4RuntimeClient) *proxy {
	return &proxy{
		arbiter: &arbiter{link: &link{upstream: upstream, address: o.Upstream, log: o.Log}, life: ctx, seats: map[uint64]*seat{}, changed: make(chan struct{})},
		weights: newWeights(o), batches: semaphore.NewWeighted(maxBatches), writing: make(chan struct{}, 1), depthReaders: make(chan depthReader),
	}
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

// lockFor is lock, unless the wait has put a mandate in doubt.
func (p *proxy) lockFor(ctx context.Context, m mandate) error {
	err := p.lock(ctx)
	if err == nil && m.outdated() {
		p.unlock()
		return errNotPrimary
	}
	return err
}

func (p *proxy) unlock() { <-p.writing }

func (p *proxy) Capabilities(ctx context.Context, req *p4v1.CapabilitiesRequest) (*p4v1.CapabilitiesResponse, error) {
	resp, err := p.upstream.Capabilities(ctx, req)
	return resp, p.explain(err)
}

func (p *proxy) GetForwardingPipelineConfig(ctx context.Context, req *p4v1.GetForwardingPipelineConfigRequest) (*p4v1.GetForwardingPipelineConfigResponse, error) {
	resp, err := p.upstream.GetForwardingPipelineConfig(ctx, req)
	return resp, p.explain(err)
}

func (p *proxy) Read(req *p4v1.ReadRequest, client p4v1.P4Runtime_ReadServer) error {
	replies, err := p.upstream.Read(client.Context(), req)
	for err == nil {
		var reply *p4v1.ReadResponse
		if reply, err = replies.Recv(); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = client.Send(reply)
		}
	}
	return p.explain(err)
}
