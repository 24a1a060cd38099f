package lab

import (
	"context"
	"math"
	"time"

	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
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
	judge  *report.Judge
	start  time.Time
	queues []*watched
}

// watched is the record of one queue.
type watched struct {
	port  *plan.Port
	queue *plan.Queue
	// Any reading can show a backlog; only a sharp one can show a rate.
	backlog, rates *truth.Recorder
	first, last    reading
	delays         truth.Histogram
	// waiting holds when each packet in the queue was first seen there.
	waiting []time.Duration
}

// NewPoller opens the ports' queues in the calling thread's network namespace,
// and reads them once. It tells judge of every broken promise.
func NewPoller(ports []*plan.Port, judge *report.Judge) (*Poller, error) {
	kernel, err := openKernel(ports)
	if err != nil {
		return nil, err
	}
	p := &Poller{kernel: kernel, judge: judge, start: time.Now()}
	readings, err := kernel.read()
	if err != nil {
		kernel.close()
		return nil, err
	}
	for _, port := range ports {
		for i := range port.Queues {
			rates, r := report.Limits(port, &port.Queues[i]), readings[len(p.queues)]
			backlog := truth.Limits{QMax: rates.QMax}
			rates.QMax = 0
			p.queues = append(p.queues, &watched{
				port: port, queue: &port.Queues[i], backlog: truth.NewRecorder(backlog), rates: truth.NewRecorder(rates), first: r, last: r,
			})
		}
	}
	return p, nil
}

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
		before := time.Since(p.start)
		readings, err := p.kernel.read()
		if err != nil {
			return err
		}
		width := time.Since(p.start) - before
		for i, q := range p.queues {
			for _, v := range q.observe(before+width/2, width, readings[i], ended) {
				if v.Kind == truth.Backlog {
					v.Since = v.At
				}
				p.judge.Accrued(q.port.Switch.Name, q.queue.ID.Port, p.start.Add(v.Since), p.start.Add(v.At))
			}
		}
	}
	return nil
}

func (w *watched) observe(at, width time.Duration, r reading, final bool) []truth.Violation {
	if r.sent < w.last.sent {
		// Someone has replaced the FIFO, and its counters begin again. The totals so far are kept.
		w.first.sent -= w.last.sent
		w.first.losses -= w.last.losses
		w.last, w.waiting = reading{}, nil
	}
	w.backlog.Observe(at, r.depth, r.sent)
	if width <= sharp {
		w.rates.Observe(at, r.depth, r.sent)
	}
	// The queue is first in, first out. A packet that was never seen in it
	// waited for less than the time between readings, and counts as zero.
	for range r.packets - w.last.packets {
		if len(w.waiting) == 0 {
			w.delays.Add(0)
			continue
		}
		w.delays.Add(at - w.waiting[0])
		w.waiting = w.waiting[1:]
	}
	for len(w.waiting) < int(r.queued) {
		w.waiting = append(w.waiting, at)
	}
	if final {
		for _, since := range w.waiting {
			w.delays.Add(at - since)
		}
	}
	w.last = r
	return w.rates.Drain(w.backlog.Drain(nil))
}

// Queues reports on every queue, port by port, once Run has returned.
func (p *Poller) Queues() (all []report.Queue) {
	for _, w := range p.queues {
		all = append(all, w.report(math.MaxUint64))
	}
	return all
}

// report sums up a queue to which at most admitted bytes came. Linux counts
// dropped packets but not their bytes, so those are what is unaccounted for.
func (w *watched) report(admitted uint64) report.Queue {
	q := report.NewQueue(w.port, w.queue)
	q.PeakBacklog, q.DeliveredBytes = w.backlog.Peak(), w.last.sent-w.first.sent
	q.DelayP99Ms, q.DelayMaxMs = units.Milliseconds(w.delays.Quantile(0.99)), units.Milliseconds(w.delays.Max())
	lost, missing := uint64(w.last.losses-w.first.losses), admitted-min(admitted, q.DeliveredBytes+w.last.depth)
	q.TailDroppedBytes = min(max(missing, lost*smallestFrame), lost*uint64(w.port.Packet))
	q.DroppedBytes = q.TailDroppedBytes
	q.CapOverruns, q.FloorMisses, q.RateCapOverruns = w.backlog.Counts().Backlog, w.rates.Counts().Floor, w.rates.Counts().Cap
	return q
}
