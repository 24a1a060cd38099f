package adapter

import (
	"context"
	"errors"
	"sync"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/queue"
)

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
				if p.lock(ctx) != nil {
					return
				}
				defer p.unlock()
				if err := p.openMeters(ctx); err != nil && ctx.Err() == nil {
					p.log.Warn("hold-safe could not open the shed meters", zap.Error(err))
				}
			})
		}
	}
}

// openMeters resets the shed meters that hold-safe must, in the name of the last
// client to write. The caller holds the lock.
func (p *proxy) openMeters(ctx context.Context) error {
	ids := p.weights.mustOpen()
	if len(ids) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	req := sameWriter(p.writer)
	for _, id := range ids {
		req.Updates = append(req.Updates, modify(&p4v1.MeterEntry{MeterId: p.schema.shedMeter, Index: &p4v1.Index{Index: int64(id.Port*queue.MaxClasses + id.Class)}}))
	}
	_, err := p.upstream.Write(ctx, req)
	if code := status.Code(err); code == codes.PermissionDenied || code == codes.NotFound {
		err = p.standIn(ctx, req)
	}
	if err == nil {
		p.weights.change(func(g *holdsafe.Guard) {
			for _, id := range ids {
				g.SetShedding(id, false)
			}
		})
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

// sameWriter returns an empty batch from the sender of req.
func sameWriter(req *p4v1.WriteRequest) *p4v1.WriteRequest {
	return &p4v1.WriteRequest{DeviceId: req.GetDeviceId(), Role: req.GetRole(), ElectionId: req.GetElectionId()}
}

func modify(entry *p4v1.MeterEntry) *p4v1.Update {
	return &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: entry}}}
}
