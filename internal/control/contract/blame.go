package contract

import (
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/queue"
)

// watch compares one class's arrivals over a link with its contracts.
type watch struct {
	// limit is the widest of the contracts since the bucket was last empty.
	limit plan.Bucket
	// excused says that the contract was withdrawn since the last reading.
	excused bool

	// The last reading, unless latest is zero, and the leaky bucket after it.
	earliest, latest time.Time
	total            uint64
	excess           float64

	// realised bytes came while contracts were in force whose rates allowed so many.
	realised, allowed float64
	breaches          int
	// What is made of the link's traffic is not promised on until distrustEnds.
	brokenFrom, distrustEnds time.Time
}

func (w *watch) promised(b plan.Bucket, whole bool) {
	w.limit = plan.Bucket{Rate: max(w.limit.Rate, b.Rate), Burst: max(w.limit.Burst, b.Burst)}
	w.excused = w.excused || !whole
}

// whole returns the bound on all of a class that arrives over a link with
// contracts, and whether every part of it is promised.
func (e *Exchange) whole(in *inlet, class int) (sum plan.Bucket, promised bool) {
	promised = true
	for c, share := range in.sources(queue.ID{Port: plan.AnyPort, Class: class}) {
		total := c.Total().Share(share, e.options.Plans[0].Packet)
		sum.Rate, sum.Burst, promised = sum.Rate+total.Rate, sum.Burst+total.Burst, promised && c.Withdrawn == 0
	}
	return sum, promised
}

// Watched lists the ingress ports and classes whose arrivals Arrived wants.
func (e *Exchange) Watched() (cells []queue.ID) {
	for _, in := range e.inlets {
		for class := range e.classes {
			cells = append(cells, queue.ID{Port: in.link.Ingress.Number, Class: class})
		}
	}
	return cells
}

// WatchInterval is how often Arrived should be called.
func (e *Exchange) WatchInterval() time.Duration { return 2 * e.tick }

// Arrived takes in the running total of bytes received for each of Watched, read
// between two times. It blames a neighbour only for an excess that the readings prove.
func (e *Exchange) Arrived(totals []uint64, earliest, latest time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	for i, in := range e.inlets {
		for class := range in.watches {
			e.compare(in, class, totals[i*len(in.watches)+class], earliest, latest)
		}
	}
}

func (e *Exchange) compare(in *inlet, class int, total uint64, from, to time.Time) {
	w, p := &in.watches[class], e.options.Plans[0]
	var current plan.Bucket
	inForce := in.covers(to)
	if inForce {
		current, inForce = e.whole(in, class)
	}
	// A window that starts at this reading may start as early as from.
	empty := -w.limit.Rate * to.Sub(from).Seconds()
	if inForce && !w.excused && !w.latest.IsZero() && total >= w.total {
		arrived, elapsed := float64(total-w.total), to.Sub(w.latest).Seconds()
		w.realised, w.allowed = w.realised+arrived, w.allowed+current.Rate*elapsed
		w.excess = max(empty, w.excess+arrived-w.limit.Rate*elapsed)
		if tolerated := w.limit.Burst + w.limit.Rate*p.Jitter.Seconds() + p.Packet; w.excess > tolerated {
			e.blame(in, class, w.excess-w.limit.Burst, to)
			w.excess = w.limit.Burst
		}
	} else {
		w.excess = empty
	}
	if w.excess <= 0 && inForce {
		w.limit = current
	}
	w.earliest, w.latest, w.total, w.excused = from, to, total, !inForce
}

func (e *Exchange) blame(in *inlet, class int, beyond float64, now time.Time) {
	w := &in.watches[class]
	w.breaches++
	w.brokenFrom, w.distrustEnds = w.earliest, now.Add(2*e.WatchInterval())
	for _, b := range in.branches {
		q := &e.ports[b.Port][class]
		q.voidFrom = earliest(q.voidFrom, w.brokenFrom)
	}
	if w.breaches&(w.breaches-1) == 0 { // ever more rarely
		e.options.Log.Warn("a neighbour broke its contract",
			zap.String("neighbour", in.from.config.Name), zap.String("class", e.classes[class].Name),
			zap.Int("port", in.link.Ingress.Number), zap.Float64("bytes_beyond", beyond), zap.Int("so_far", w.breaches))
	}
}
