package adapter

import (
	"context"
	"errors"
	"io"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"go.uber.org/zap"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/target/agree"
	"github.com/p4cert/p4cert/internal/target/sched"
)

// askForTags has the pipeline name each frame's class on the scheduler's ports. It does so
// before the first write to a pipeline, or under a topology. The caller holds the lock.
func (p *proxy) askForTags(ctx context.Context, m mandate, s schema) error {
	scheduler, needed := p.weights.scheduler.(sched.Tagged)
	if !needed || s.tags.table == 0 || p.tagged == s.edition {
		return nil
	}
	tags, err := scheduler.Tags()
	if err != nil && s.guest {
		return status.Errorf(codes.FailedPrecondition, "the adapter can't learn which class a user's program chose, since %v", err)
	}
	old, err := p.entries(ctx, m, s.tags.table)
	if err != nil {
		return p.explain(err)
	}
	var updates []*p4v1.Update
	for _, tag := range tags {
		kind := p4v1.Update_INSERT
		if old[tag.Port] != nil {
			kind = p4v1.Update_MODIFY
		}
		updates = append(updates, entryUpdate(kind, s.tags.entry([]int{tag.Port}, tag.Classes, tag.Spare)))
		delete(old, tag.Port)
	}
	for _, e := range old {
		updates = append(updates, entryUpdate(p4v1.Update_DELETE, &p4v1.TableEntry{TableId: e.GetTableId(), Match: e.GetMatch()}))
	}
	if _, err := p.upstream.Write(ctx, m.batch(updates)); status.Code(err) == codes.Unknown {
		return status.Errorf(codes.Internal, "the switch refuses the adapter's entries in class_tag: %v", status.Convert(err).Details())
	} else if err != nil {
		return p.explain(err)
	}
	p.tagged = s.edition
	return nil
}

// offered is the layout that agents are told of. A scheduler that takes no tags may put a frame in another
// queue than the meters did. It offers no queues, so that agents count on none, and only watch their promises.
func (p *proxy) offered(l agree.Layout) agree.Layout {
	if scheduler, needed := p.weights.scheduler.(sched.Tagged); needed {
		if _, err := scheduler.Tags(); err != nil {
			p.log.Warn("HTB sorts only untagged IPv4, by its DSCP, and promises are only watched", zap.Error(err))
			l.Queues = nil
		}
	}
	return l
}

// entries reads a table whose key is a port.
func (p *proxy) entries(ctx context.Context, m mandate, table uint32) (map[int]*p4v1.TableEntry, error) {
	byPort := map[int]*p4v1.TableEntry{}
	replies, err := p.upstream.Read(ctx, &p4v1.ReadRequest{
		DeviceId: m.device, Entities: []*p4v1.Entity{{Entity: &p4v1.Entity_TableEntry{TableEntry: &p4v1.TableEntry{TableId: table}}}},
	})
	for err == nil {
		var reply *p4v1.ReadResponse
		reply, err = replies.Recv()
		for _, e := range reply.GetEntities() {
			for _, key := range e.GetTableEntry().GetMatch() {
				byPort[int(number(key.GetExact().GetValue()))] = e.GetTableEntry()
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return byPort, nil
}
