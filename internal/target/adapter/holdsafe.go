package adapter

import (
	"context"
	"sync"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"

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

// openMeters resets the shed meters that hold-safe must. The caller holds the lock.
func (p *proxy) openMeters(ctx context.Context) error {
	ids := p.weights.mustOpen()
	if len(ids) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	s, err := p.schema(ctx, p.writer.device)
	if err != nil {
		return err
	}
	var updates []*p4v1.Update
	for _, id := range ids {
		updates = append(updates, modify(&p4v1.MeterEntry{MeterId: s.shedMeter, Index: &p4v1.Index{Index: int64(id.Port*queue.MaxClasses + id.Class)}}))
	}
	// A switch that has restarted, or has another program, no longer has them.
	if s.shedMeter != 0 {
		err = p.writeOwn(ctx, p.writer, updates)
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

func modify(entry *p4v1.MeterEntry) *p4v1.Update {
	return &p4v1.Update{Type: p4v1.Update_MODIFY, Entity: &p4v1.Entity{Entity: &p4v1.Entity_MeterEntry{MeterEntry: entry}}}
}
