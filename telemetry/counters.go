package telemetry

import (
	"context"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/queue"
)

// CounterReader reads a pipeline's byte counters.
type CounterReader interface {
	// ReadCounters returns running totals in bytes, by name and then by queue.
	ReadCounters(ctx context.Context, names []string, queues []queue.ID) ([][]uint64, error)
}

// minReadTimeout is the least time that a read of the counters is given.
const minReadTimeout = time.Second

type counters struct {
	reader CounterReader
	fields Fields
	queues []queue.ID
	every  time.Duration
	log    *zap.Logger
}

// NewCountersOf returns the source "counters", which polls those of the pipeline's
// "offered", "admitted" and "shed" counters that fields names. The switch reads
// them one after another, each between Earliest and Latest, so they need not add
// up exactly. The log may be nil.
func NewCountersOf(r CounterReader, fields Fields, queues []queue.ID, every time.Duration, log *zap.Logger) Source {
	return &counters{reader: r, fields: fields & (Offered | Admitted | Shed), queues: slices.Clone(queues), every: every, log: log}
}

func (c *counters) Run(ctx context.Context, deliver func([]Sample)) error {
	if c.every <= 0 {
		return fmt.Errorf("counters: the polling interval is %v, but must be positive", c.every)
	}
	faults := newFaultLog(c.log)
	history := make([]totals, len(c.queues))
	batch := make([]Sample, len(c.queues))
	ticker := time.NewTicker(c.every)
	defer ticker.Stop()
	for {
		err := c.read(ctx, batch)
		switch {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			faults.warn("cannot read the P4 counters; retrying", err)
			// A switch that restarted unseen may since have counted past its old totals.
			for i := range history {
				history[i].broken = true
			}
		default:
			faults.recovered("P4 counters are readable again")
			for i := range batch {
				history[i].mark(&batch[i])
			}
			deliver(batch)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}

func (c *counters) read(ctx context.Context, batch []Sample) error {
	ctx, cancel := context.WithTimeout(ctx, max(minReadTimeout, c.every))
	defer cancel()
	var names []string
	for i, field := range [...]Fields{Offered, Admitted, Shed} {
		if c.fields.Has(field) {
			names = append(names, [...]string{"offered", "admitted", "shed"}[i])
		}
	}
	before := time.Now()
	rows, err := c.reader.ReadCounters(ctx, names, c.queues)
	after := time.Now()
	if err != nil {
		return err
	}
	if len(rows) != len(names) || slices.ContainsFunc(rows, func(r []uint64) bool { return len(r) != len(batch) }) {
		return fmt.Errorf("the reply does not hold %d counters for each of %d queues", len(names), len(batch))
	}
	for i, id := range c.queues {
		s := &batch[i]
		*s = Sample{Queue: id, Source: "counters", Earliest: before, Latest: after, Fields: c.fields}
		for row, name := range names {
			switch name {
			case "offered":
				s.Offered = rows[row][i]
			case "admitted":
				s.Admitted = rows[row][i]
			default:
				s.Shed = rows[row][i]
			}
		}
	}
	return nil
}
