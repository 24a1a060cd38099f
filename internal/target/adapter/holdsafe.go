package adapter

import (
	"context"
	"errors"
	"sync"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// gates tracks the shed meters. Hold-safe sheds nothing, so it opens them, or a
// dead agent's last decision could cut a class off for good. The next write
// closes them again, so that the switch is as its client left it.
type gates struct {
	// writer is the last accepted request, without its updates.
	writer *p4v1.WriteRequest
	// closed holds the cells that clients have set, by index.
	closed map[int64]*gate
}

type gate struct {
	entry *p4v1.MeterEntry
	// opened says that hold-safe may have reset the cell.
	opened bool
}

func (g *gates) note(entry *p4v1.MeterEntry) {
	switch index := entry.GetIndex(); {
	case index == nil: // every cell
		clear(g.closed)
	case entry.GetConfig() == nil:
		delete(g.closed, index.GetIndex())
	default:
		if g.closed == nil {
			g.closed = map[int64]*gate{}
		}
		g.closed[index.GetIndex()] = &gate{entry: entry}
	}
}

// watch applies hold-safe after each silence, until ctx ends.
func (p *proxy) watch(ctx context.Context) {
	var opening sync.WaitGroup
	defer opening.Wait()
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.weights.alarm.C:
		}
		if p.weights.hold() {
			opening.Go(func() {
				if err := p.openGates(ctx); err != nil && ctx.Err() == nil {
					p.log.Warn("hold-safe could not open the shed meters", zap.Error(err))
				}
			})
		}
	}
}

// openGates resets the closed shed meters in the name of the silent client.
func (p *proxy) openGates(ctx context.Context) error {
	if err := p.lock(ctx); err != nil {
		return err
	}
	defer p.unlock()
	if !p.weights.isHolding() || len(p.gates.closed) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req := sameWriter(p.gates.writer)
	for _, g := range p.gates.closed {
		g.opened = true
		req.Updates = append(req.Updates, modify(&p4v1.MeterEntry{MeterId: g.entry.GetMeterId(), Index: g.entry.GetIndex()}))
	}
	_, err := p.upstream.Write(ctx, req)
	if code := status.Code(err); code == codes.PermissionDenied || code == codes.NotFound {
		return p.standIn(ctx, req)
	}
	return err
}

// standIn makes a write for a client whose stream has ended, by holding its
// election id for that long. It never displaces another primary.
func (p *proxy) standIn(ctx context.Context, req *p4v1.WriteRequest) error {
	stream, err := p.upstream.StreamChannel(ctx)
	if err != nil {
		return err
	}
	bid := &p4v1.MasterArbitrationUpdate{DeviceId: req.GetDeviceId(), ElectionId: req.GetElectionId()}
	if req.GetRole() != "" {
		bid.Role = &p4v1.Role{Name: req.GetRole()}
	}
	// Recv returns the cause of a failed Send.
	_ = stream.Send(&p4v1.StreamMessageRequest{Update: &p4v1.StreamMessageRequest_Arbitration{Arbitration: bid}})
	for {
		reply, err := stream.Recv()
		if err != nil {
			return err
		}
		if verdict := reply.GetArbitration(); verdict != nil {
			if verdict.GetStatus().GetCode() != int32(codes.OK) {
				return errors.New("another client is the primary now")
			}
			_, err := p.upstream.Write(ctx, req)
			return err
		}
	}
}

// restoreGates closes the meters that hold-safe opened, in the name of a
// client whose write has just been accepted.
func (p *proxy) restoreGates(ctx context.Context, accepted *p4v1.WriteRequest) error {
	req := sameWriter(accepted)
	for _, g := range p.gates.closed {
		if g.opened {
			req.Updates = append(req.Updates, modify(g.entry))
		}
	}
	if len(req.Updates) == 0 {
		return nil
	}
	_, err := p.upstream.Write(ctx, req)
	for _, g := range p.gates.closed {
		g.opened = g.opened && err != nil
	}
	return err
}

// sameWriter returns an empty batch from the sender of req.
func sameWriter(req *p4v1.WriteRequest) *p4v1.WriteRequest {
	return &p4v1.WriteRequest{DeviceId: req.GetDeviceId(), Role: req.GetRole(), ElectionId: req.GetElectionId()}
}

func modify(entry *p4v1.MeterEntry) *p4v1.Update {
	return &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: entry}}}
}
