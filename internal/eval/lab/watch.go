package lab

import (
	"cmp"
	"context"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// reading is a queue's state in the kernel, in bytes but for the packets.
type reading struct {
	depth, sent             uint64
	queued, packets, losses uint32
}

// sharp is the longest that a reading may take and still be used to judge rates.
const sharp = time.Millisecond

const smallestFrame = 42

// Poller watches HTB's queues through the FIFOs' own counters, which the
// adapter doesn't read.
type Poller struct {
	kernel *kernel
	judge  *judge.Judge
	// queues are in the topology's order.
	queues  []*watched
	byQueue map[switchQueue]*watched
}

type switchQueue struct {
	sw *config.Switch
	id queue.ID
}

// watched is the record of one queue.
type watched struct {
	*truth.Queue
	// metered says that all that reaches the queue counts as within its envelope.
	metered     bool
	first, last reading
	read        time.Duration
	delays      truth.Histogram
	// waiting holds when each packet in the queue was first seen there.
	waiting []time.Duration
}

// NewPoller opens the queues of j's switches in the calling thread's network
// namespace, and reads them once.
func NewPoller(j *judge.Judge) (*Poller, error) {
	p := &Poller{judge: j, byQueue: map[switchQueue]*watched{}}
	var ports []*plan.Port
	for _, sw := range j.Switches {
		ports = append(ports, sw.Plans...)
	}
	var err error
	if p.kernel, err = openKernel(ports); err != nil {
		return nil, err
	}
	readings, err := p.kernel.read()
	if err != nil {
		p.kernel.close()
		return nil, err
	}
	for _, port := range ports {
		for _, q := range port.Queues {
			r := readings[len(p.queues)]
			w := &watched{Queue: j.Of(port.Switch).Queues[q.ID], metered: metered(&q), first: r, last: r}
			p.queues, p.byQueue[switchQueue{port.Switch, q.ID}] = append(p.queues, w), w
		}
	}
	return p, nil
}

// metered reports whether whatever passes q's meters counts as within its envelope.
func metered(q *plan.Queue) bool { return q.Envelope.Enforce || q.Envelope.Kind == config.Quantile }

// Run polls every 2 ms until ctx ends, and closes p. With many
// queues it polls less often, so as to leave the processor to the switches.
func (p *Poller) Run(ctx context.Context) error {
	defer p.kernel.close()
	ticker := time.NewTicker(time.Millisecond * time.Duration(2+len(p.queues)/8))
	defer ticker.Stop()
	for ended := false; !ended; {
		select {
		case <-ctx.Done():
			ended = true
		case <-ticker.C:
		}
		before := time.Since(p.judge.Origin)
		readings, err := p.kernel.read()
		if err != nil {
			return err
		}
		after := time.Since(p.judge.Origin)
		for i, q := range p.queues {
			q.observe(before, after, readings[i], ended)
		}
		if after-before <= sharp {
			if err := p.observeLimits((before + after) / 2); err != nil {
				return err
			}
		}
	}
	return nil
}

func (p *Poller) observeLimits(at time.Duration) (err error) {
	for _, sw := range p.judge.Switches {
		for _, limit := range sw.Limits {
			config := limit.Ports[0].Switch
			limit.ObserveSent(at, func(id queue.ID) float64 { return float64(p.byQueue[switchQueue{config, id}].sent()) })
			limit.ObserveWeights(at, func(id queue.ID) float64 {
				weight, failure := p.kernel.weight(config.Port(id.Port).Interface, id.Class)
				err = cmp.Or(err, failure)
				return weight
			})
		}
	}
	return err
}

func (w *watched) sent() uint64 { return w.last.sent - w.first.sent }

// observe takes in a reading that was made between two times.
func (w *watched) observe(before, after time.Duration, r reading, final bool) {
	at := (before + after) / 2
	if r.sent < w.last.sent {
		// Someone has replaced the FIFO, and its counters begin again. The totals so far are kept.
		w.first.sent -= w.last.sent
		w.first.losses -= w.last.losses
		w.last, w.waiting = reading{}, nil
	}
	if after-before <= sharp {
		w.Observe(at, r.depth, r.sent)
	} else {
		w.Glimpse(at, r.depth, r.sent)
	}
	if lost := r.losses - w.last.losses; lost > 0 && w.metered {
		w.Lost(w.read, after, float64(lost*smallestFrame))
	}
	// The queue is first in, first out. A packet that was never seen in it
	// waited for less than the time between readings, and counts as zero.
	for range r.packets - w.last.packets {
		if len(w.waiting) == 0 {
			w.delays.Add(0)
			continue
		}
		w.delays.Add(max(0, at-w.waiting[0]))
		w.waiting = w.waiting[1:]
	}
	for len(w.waiting) < int(r.queued) {
		w.waiting = append(w.waiting, after)
	}
	if r.queued > 0 {
		w.Waited(w.waiting[0], before)
	}
	for i := 0; final && i < len(w.waiting); i++ {
		w.delays.Add(at - w.waiting[i])
	}
	w.last, w.read = r, before
}

// Describe fills in what the kernel counted of a queue to which at most admitted bytes
// came. Linux counts dropped packets but not their bytes, so those are what is unaccounted for.
func (p *Poller) Describe(sw *config.Switch, id queue.ID, admitted uint64, entry *report.Queue) *truth.Histogram {
	w := p.byQueue[switchQueue{sw, id}]
	lost, missing := uint64(w.last.losses-w.first.losses), admitted-min(admitted, w.sent()+w.last.depth)
	entry.DeliveredBytes = w.sent()
	entry.TailDroppedBytes = min(max(missing, lost*smallestFrame), lost*uint64(p.judge.Topology.MaxPacket))
	return &w.delays
}
