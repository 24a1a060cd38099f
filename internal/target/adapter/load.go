package adapter

import (
	"context"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// loadWithin is how long the switch may take over a pipeline.
	loadWithin = 5 * time.Minute
	// setUpWithin is how long the reply to the other controller's load waits for an agent.
	setUpWithin = time.Second
)

// SetForwardingPipelineConfig loads a pipeline. The other controller hears that it has only
// once an agent has set the meters, so that its entries forward nothing unpoliced.
func (p *proxy) SetForwardingPipelineConfig(ctx context.Context, req *p4v1.SetForwardingPipelineConfigRequest) (*p4v1.SetForwardingPipelineConfigResponse, error) {
	var setUp <-chan struct{}
	if err := p.asPrimary(ctx, req.GetDeviceId(), req.GetElectionId(), func(m mandate) (err error) {
		req := &p4v1.SetForwardingPipelineConfigRequest{DeviceId: m.device, ElectionId: m.election, Action: req.GetAction(), Config: req.GetConfig()}
		if req.GetAction() == p4v1.SetForwardingPipelineConfigRequest_VERIFY {
			_, err = p.upstream.SetForwardingPipelineConfig(ctx, req)
			return p.explain(err)
		}
		setUp, err = p.load(ctx, m, req)
		return err
	}); err != nil {
		return nil, err
	}
	if setUp != nil {
		select {
		case <-setUp:
		case <-ctx.Done():
		case <-time.After(setUpWithin):
			p.log.Warn("no agent has set the new pipeline up yet, so its meters pass everything")
		}
	}
	return &p4v1.SetForwardingPipelineConfigResponse{}, nil
}

// load returns a channel that is closed once an agent has set the pipeline up, or nil if none will.
func (p *proxy) load(ctx context.Context, m mandate, req *p4v1.SetForwardingPipelineConfigRequest) (<-chan struct{}, error) {
	// A load that is refused must hold up nobody.
	if err := p.mayLoad(ctx, m); err != nil {
		return nil, err
	}
	if p.batches.Acquire(ctx, maxBatches) != nil {
		return nil, causeOf(ctx)
	}
	defer p.batches.Release(maxBatches)
	if err := p.lockFor(ctx, m); err != nil {
		return nil, err
	}
	defer p.unlock()
	if err := p.mayLoad(ctx, m); err != nil {
		return nil, err
	}
	// A client that gives up must not leave the agents unaware.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadWithin)
	defer cancel()
	_, err := p.upstream.SetForwardingPipelineConfig(ctx, req)
	if err != nil && !mayHaveLanded(err) {
		return nil, p.explain(err)
	}
	p.pipeline.forget()
	s, _ := p.schema(ctx, m.device) // the next write tries again
	action := req.GetAction()
	if err == nil && (action == p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_COMMIT || action == p4v1.SetForwardingPipelineConfigRequest_COMMIT) {
		_ = p.weights.reset() // the next Write tries again, and reports a refusal
	}
	if m.agent {
		return nil, err
	}
	// BMv2 takes writes for a pipeline from the time that it is saved, so that too is a change.
	expected := p.dismissAgents(status.Error(codes.Unavailable, "another controller has loaded a pipeline"))
	if !expected || s.table == 0 || action == p4v1.SetForwardingPipelineConfigRequest_VERIFY_AND_SAVE {
		return nil, err
	}
	if p.setUp == nil {
		p.setUp = make(chan struct{})
	}
	return p.setUp, err
}

// mayLoad keeps an agent from replacing another's program.
func (p *proxy) mayLoad(ctx context.Context, m mandate) error {
	if !m.agent {
		return nil
	}
	s, err := p.schema(ctx, m.device)
	switch {
	case s.guest:
		return status.Error(codes.FailedPrecondition, "the switch runs a program that includes p4cert, which an agent never replaces; an older agent can't work with it")
	case s.loaded && !s.own && m.shared:
		return status.Error(codes.FailedPrecondition, "the switch runs a program that does not include p4cert, and its controller is connected")
	}
	return err
}

// mayHaveLanded reports whether any part of a request that failed may have taken effect.
func mayHaveLanded(err error) bool {
	code := status.Code(err)
	return code == codes.DeadlineExceeded || code == codes.Unknown || code == codes.Internal
}
