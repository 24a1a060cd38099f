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

// Write passes a primary's batch to the switch, under the adapter's own election id.
func (p *proxy) Write(ctx context.Context, req *p4v1.WriteRequest) (*p4v1.WriteResponse, error) {
	if err := p.asPrimary(ctx, req.GetDeviceId(), req.GetElectionId(), func(m mandate) error {
		batch := m.batch(req.GetUpdates())
		if batch.Atomicity = req.GetAtomicity(); m.agent {
			return p.drive(ctx, m, batch)
		}
		return p.writeOther(ctx, m, batch)
	}); err != nil {
		return nil, err
	}
	return &p4v1.WriteResponse{}, nil
}

// drive passes a batch to the switch, and has the weights that it accepted in
// force before replying. An update that the scheduler refuses is reported as
// failed, although the switch holds it. So is a batch whose lease runs out while the switch has it.
func (p *proxy) drive(ctx context.Context, m mandate, req *p4v1.WriteRequest) error {
	lease, err := leasewire.Of(ctx)
	if err != nil {
		return err
	}
	if err := p.lockFor(ctx, m); err != nil {
		return err
	}
	defer p.unlock()
	leases, stale := p.weights.admit(lease)
	if leases {
		defer func(ctx context.Context) { leasewire.TellClock(ctx, p.weights.now()) }(ctx)
	} else if lease != nil {
		return status.Error(codes.FailedPrecondition, "this adapter keeps no leases")
	}
	if stale {
		return leasewire.ErrStale
	}
	// A client that gives up must not leave the table and the scheduler apart.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()

	start := time.Now()
	s, err := p.schema(ctx, m.device)
	if err == nil {
		err = p.askForTags(ctx, m, s)
	}
	if err != nil {
		return err
	}
	_, err = p.upstream.Write(ctx, req)
	results, ok := updateResults(req, err)
	if !ok {
		return p.explain(err)
	}

	answered := time.Now()
	p.writer = m
	if s.guest && s.depths.table != 0 {
		select {
		case p.depthReaders <- depthReader{m, s.depths, s.edition}:
		default: // The next write says the same.
		}
	}
	var sources map[queue.ID]int
	failed := p.weights.change(func(g *holdsafe.Guard) {
		now := p.weights.now()
		if p.weights.byAgent = m.agent; g.Expire(now) {
			p.log.Warn(heldSafe)
		}
		if stale = g.Stale(now, lease); !stale {
			g.Begin(now, lease)
		}
		sources = s.accepted(g, req, results, stale)
	})
	stale = p.weights.end(lease, stale, err == nil && len(failed) == 0)
	p.log.Debug("write", zap.Int("updates", len(results)), zap.Duration("switch", answered.Sub(start)), zap.Duration("scheduler", time.Since(answered)))
	if err := p.openMeters(ctx); err != nil {
		return status.Errorf(codes.Internal, "the switch took the write, but hold-safe could not open the shed meters: %v", err)
	}
	if stale {
		return leasewire.ErrStale
	} else if len(failed) == 0 {
		// An agent's set-up has no lease, is never empty, and only inserts weights. What follows it is one of these.
		ticks := lease != nil || len(results) == 0 || modifies(req, sources)
		if m.agent && ticks && err == nil && p.setUp != nil {
			close(p.setUp)
			p.setUp = nil
		}
		return err
	}
	for id, cause := range failed {
		i, inBatch := sources[id]
		if !inBatch {
			return status.Errorf(codes.Internal, "the scheduler refused the weight of %v: %v", id, cause)
		}
		results[i] = &p4v1.Error{CanonicalCode: int32(codes.Internal), Message: "the scheduler refused the weight: " + cause.Error()}
	}
	return batchError("part of the batch failed", results)
}

// modifies reports whether the update at any of some places is a modification.
func modifies(req *p4v1.WriteRequest, places map[queue.ID]int) bool {
	for _, i := range places {
		if req.GetUpdates()[i].GetType() == p4v1.Update_MODIFY {
			return true
		}
	}
	return false
}

// accepted tells the guard of a write's accepted updates, though of no weight that is stale.
// It returns each weight's place in the batch.
func (s schema) accepted(g *holdsafe.Guard, req *p4v1.WriteRequest, results []*p4v1.Error, stale bool) map[queue.ID]int {
	sources := map[queue.ID]int{}
	for i, u := range req.GetUpdates() {
		if results[i].GetCanonicalCode() != int32(codes.OK) {
			continue
		}
		if id, r, ok := s.weight(u.GetEntity().GetTableEntry()); ok && !stale {
			g.Weighing()
			if sources[id] = i; u.GetType() == p4v1.Update_DELETE {
				g.SetRates(id, nil)
			} else {
				g.SetRates(id, &r)
			}
		} else if meter := u.GetEntity().GetMeterEntry(); meter != nil && meter.GetMeterId() == s.shedMeter {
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

func batchError(summary string, results []*p4v1.Error) error {
	details := make([]protoadapt.MessageV1, len(results))
	for i, result := range results {
		if result == nil {
			result = &p4v1.Error{}
		}
		details[i] = result
	}
	s, err := status.New(codes.Unknown, summary).WithDetails(details...)
	if err != nil {
		return err
	}
	return s.Err()
}
