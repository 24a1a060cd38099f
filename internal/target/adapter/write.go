package adapter

import (
	"context"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/protoadapt"

	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/internal/target/leasewire"
	"github.com/p4cert/p4cert/queue"
)

// Write passes a batch to the switch, and has the weights that it accepted in
// force before replying. An update that the scheduler refuses is reported as
// failed, although the switch holds it. So is a batch whose lease runs out while the switch has it.
func (p *proxy) Write(ctx context.Context, req *p4v1.WriteRequest) (*p4v1.WriteResponse, error) {
	lease, err := leasewire.Of(ctx)
	if err != nil {
		return nil, err
	}
	if err := p.lock(ctx); err != nil {
		return nil, err
	}
	defer p.unlock()
	leases, stale := p.weights.admit(lease)
	if leases {
		defer func(ctx context.Context) { leasewire.TellClock(ctx, p.weights.now()) }(ctx)
	} else if lease != nil {
		return nil, status.Error(codes.FailedPrecondition, "this adapter keeps no leases")
	}
	if stale {
		return nil, leasewire.ErrStale
	}
	// A client that gives up must not leave the table and the scheduler apart.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()

	// Where binding fails, the switch's answer to the write is usually the better error.
	start := time.Now()
	unbound := p.bind(ctx, req.GetDeviceId())
	resp, err := p.upstream.Write(ctx, req)
	results, ok := updateResults(req, err)
	if !ok {
		if code := status.Code(err); code == codes.DeadlineExceeded || code == codes.Unknown || code == codes.Internal {
			p.current.Store(false) // any part of it may have landed
		}
		return nil, p.explain(err)
	}
	if unbound != nil {
		return nil, status.Errorf(codes.Internal, "the switch took the write, but the adapter could not read its P4Info: %v", unbound)
	}

	answered := time.Now()
	p.writer = sameWriter(req)
	var sources map[queue.ID]int
	failed := p.weights.change(func(g *holdsafe.Guard) {
		now := p.weights.now()
		if g.Expire(now) {
			p.log.Warn(heldSafe)
		}
		if stale = g.Stale(now, lease); !stale {
			g.Begin(now, lease)
		}
		sources = p.accepted(g, req, results, stale)
	})
	stale = p.weights.end(lease, stale, err == nil && len(failed) == 0)
	p.log.Debug("write", zap.Int("updates", len(results)), zap.Duration("switch", answered.Sub(start)), zap.Duration("scheduler", time.Since(answered)))
	if err := p.openMeters(ctx); err != nil {
		return nil, status.Errorf(codes.Internal, "the switch took the write, but hold-safe could not open the shed meters: %v", err)
	}
	if stale {
		return nil, leasewire.ErrStale
	} else if len(failed) == 0 {
		return resp, err
	}
	for id, cause := range failed {
		i, inBatch := sources[id]
		if !inBatch {
			return nil, status.Errorf(codes.Internal, "the scheduler refused the weight of %v: %v", id, cause)
		}
		results[i] = &p4v1.Error{CanonicalCode: int32(codes.Internal), Message: "the scheduler refused the weight: " + cause.Error()}
	}
	return nil, batchError(results)
}

// accepted tells the guard of a write's accepted updates, though of no weight that is stale.
// It returns each weight's place in the batch.
func (p *proxy) accepted(g *holdsafe.Guard, req *p4v1.WriteRequest, results []*p4v1.Error, stale bool) map[queue.ID]int {
	sources := map[queue.ID]int{}
	for i, u := range req.GetUpdates() {
		if results[i].GetCanonicalCode() != int32(codes.OK) {
			continue
		}
		if id, r, ok := p.schema.weight(u.GetEntity().GetTableEntry()); ok && !stale {
			g.Weighing()
			if sources[id] = i; u.GetType() == p4v1.Update_DELETE {
				g.SetRates(id, nil)
			} else {
				g.SetRates(id, &r)
			}
		} else if meter := u.GetEntity().GetMeterEntry(); meter != nil && meter.GetMeterId() == p.schema.shedMeter {
			if index := meter.GetIndex(); index != nil {
				g.SetShedding(queue.ID{Port: int(index.GetIndex() / queue.MaxClasses), Class: int(index.GetIndex() % queue.MaxClasses)}, meter.GetConfig() != nil)
				continue
			}
			for _, q := range g.Queues() { // no index means every cell
				g.SetShedding(q.ID, meter.GetConfig() != nil)
			}
		}
	}
	if stale {
		g.Revert()
	}
	return sources
}

// updateResults returns how each update of a batch ended, where nil is success.
// It fails if err is about the batch as a whole.
func updateResults(req *p4v1.WriteRequest, err error) ([]*p4v1.Error, bool) {
	results := make([]*p4v1.Error, len(req.GetUpdates()))
	if err == nil {
		return results, true
	}
	s := status.Convert(err)
	details := s.Details()
	if s.Code() != codes.Unknown || req.GetAtomicity() != p4v1.WriteRequest_CONTINUE_ON_ERROR || len(details) != len(results) || len(details) == 0 {
		return nil, false
	}
	for i, detail := range details {
		result, ok := detail.(*p4v1.Error)
		if !ok {
			return nil, false
		}
		results[i] = result
	}
	return results, true
}

func batchError(results []*p4v1.Error) error {
	details := make([]protoadapt.MessageV1, len(results))
	for i, result := range results {
		if result == nil {
			result = &p4v1.Error{}
		}
		details[i] = result
	}
	s, err := status.New(codes.Unknown, "part of the batch failed").WithDetails(details...)
	if err != nil {
		return err
	}
	return s.Err()
}

// bind learns the pipeline's ids, unless they are current.
func (p *proxy) bind(ctx context.Context, device uint64) error {
	if p.current.Swap(true) {
		return nil
	}
	loaded, err := p.upstream.GetForwardingPipelineConfig(ctx, &p4v1.GetForwardingPipelineConfigRequest{
		DeviceId: device, ResponseType: p4v1.GetForwardingPipelineConfigRequest_P4INFO_AND_COOKIE,
	})
	if err != nil {
		p.current.Store(false)
		return err
	}
	if p.schema = newSchema(loaded.GetConfig().GetP4Info()); p.schema.table == 0 {
		p.log.Warn("the switch's pipeline has no queue_weight table, so the scheduler stays at hold-safe")
	}
	return nil
}
