package p4rt

import (
	"context"
	"fmt"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"

	"github.com/p4cert/p4cert/queue"
)

// ReadCounters returns the pipeline's running totals in bytes, by name and
// then by queue. It makes a Session a telemetry.CounterReader.
func (s *Session) ReadCounters(ctx context.Context, names []string, queues []queue.ID) ([][]uint64, error) {
	l := s.ready()
	if l == nil {
		return nil, ErrNotReady
	}
	counters := make([]*array, len(names))
	filters := make([]*p4v1.Entity, 0, len(names)*len(queues))
	for i, name := range names {
		var err error
		if counters[i], err = l.counter(name); err != nil {
			return nil, err
		}
		for _, id := range queues {
			if err := counters[i].check(id); err != nil {
				return nil, err
			}
			filters = append(filters, counters[i].counter(id))
		}
	}
	found, err := l.read(ctx, filters...)
	if err != nil {
		return nil, fmt.Errorf("cannot read counters: %w", err)
	}
	totals := make(map[address]uint64, len(found))
	for _, e := range found {
		c := e.GetCounterEntry()
		totals[address{c.GetCounterId(), c.GetIndex().GetIndex()}] = uint64(c.GetData().GetByteCount())
	}
	rows := make([][]uint64, len(names))
	for i, counter := range counters {
		rows[i] = make([]uint64, len(queues))
		for j, id := range queues {
			var ok bool
			if rows[i][j], ok = totals[address{counter.id, counter.index(id)}]; !ok {
				return nil, fmt.Errorf("the switch left %s %v out of its reply", counter.name, id)
			}
		}
	}
	return rows, nil
}
