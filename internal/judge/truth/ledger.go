// Package truth judges promises from the switch's side, using nothing that the
// agent believes. It has no clock or I/O.
//
// It reports only what its observations prove, so a poller that samples sparsely
// may miss a broken promise but never invents one.
package truth

import (
	"math"
	"slices"
	"time"
)

// Kind names a promise.
type Kind int

// The kinds. Each is broken when:
const (
	// Backlog: a queue holds more than its cap.
	Backlog Kind = iota
	// Floor: service falls more than the allowance behind the floor, within one busy period.
	Floor
	// Cap and FlaggedCap: service runs more than a burst ahead of that rate.
	Cap
	FlaggedCap
	// Delay: a packet is older than its queue's bound, or its path's.
	Delay
	// Loss: more is dropped, of traffic within its envelope, than may be shed.
	Loss
	// Limit: a sum over classes or ports is beyond its bound.
	Limit
	kinds
)

func (k Kind) String() string {
	return [...]string{"backlog", "floor", "cap", "flagged_cap", "delay", "loss", "limit"}[k]
}

// Counts gives, for each kind, the number of ticks in which it was broken.
type Counts [kinds]uint64

// Total adds up all kinds.
func (c Counts) Total() (n uint64) {
	for _, ticks := range c {
		n += ticks
	}
	return n
}

// Ledger keeps count of broken promises. Different kinds may be entered from
// different goroutines.
type Ledger struct {
	// Tick is the length of the ticks that are counted, from time zero.
	Tick time.Duration
	// Proof, unless nil, is given spans that each suffice to show a broken promise,
	// whatever came before. Of those that begin within a step, it gets the first.
	Proof func(kind Kind, from, to time.Duration)

	counts Counts
	// counted and proved are the last tick and the last step so far, counting from one.
	counted, proved [kinds]int64
}

// Broken returns the counts so far.
func (l *Ledger) Broken() Counts { return l.counts }

// step is how finely proofs are dated.
func (l *Ledger) step() time.Duration { return max(1, l.Tick/16) }

// broke enters a promise that [from, to] shows to be broken at to.
func (l *Ledger) broke(kind Kind, from, to time.Duration) {
	if tick := int64(to/l.Tick) + 1; tick > l.counted[kind] {
		l.counts[kind], l.counted[kind] = l.counts[kind]+1, tick
	}
	if step := int64(from/l.step()) + 1; step != l.proved[kind] && l.Proof != nil {
		l.proved[kind] = step
		l.Proof(kind, from, to)
	}
}

// during enters a promise that was broken at every moment from one time to
// another, each time by what happened in the span before it.
func (l *Ledger) during(kind Kind, from, to, span time.Duration) {
	for at := from; at < to; at += l.step() {
		l.broke(kind, at-span, at)
	}
	l.broke(kind, to-span, to)
}

// Wait judges packets against a delay bound, which is zero where there is none.
type Wait struct {
	*Ledger
	Bound time.Duration
	// judged is the last moment at which a packet was found late.
	judged time.Duration
}

// Waited records that a packet which came at since had not left before at.
func (w *Wait) Waited(since, at time.Duration) {
	if w.Bound > 0 && at-since > w.Bound && at > w.judged {
		w.during(Delay, max(since+w.Bound, w.judged), at, w.Bound)
		w.judged = at
	}
}

// roundoff keeps floating-point error from being judged, in bytes.
const roundoff = 1e-3

// drift follows a quantity that may rise by no more than a slack over any span.
// Each moment is judged as a start of its own, so what one fault left over neither
// counts against the time after it nor excuses that.
type drift struct {
	total float64
	// starts are the moments since which the total has only been higher, oldest first.
	starts []start
	// events counts the times that the slack was used up, and level how far it is now.
	events uint64
	level  float64
}

type start struct {
	at    time.Duration
	total float64
}

// clear forgets all that came before at.
func (d *drift) clear(at time.Duration) {
	d.total, d.level, d.starts = 0, 0, append(d.starts[:0], start{at: at})
}

// add records a rise since the last call, and enters in l any span that it completes.
func (d *drift) add(l *Ledger, kind Kind, at time.Duration, rise, slack float64) {
	slack += roundoff
	if d.level = max(0, d.level+rise); d.level > slack {
		d.events, d.level = d.events+1, math.Mod(d.level, slack)
	}
	if d.total += rise; len(d.starts) == 0 || d.total <= d.starts[0].total {
		d.total, d.starts = 0, append(d.starts[:0], start{at: at})
		return
	}
	// Starts within a thousandth of the slack stand for one another, which bounds their number.
	bin := func(total float64) float64 { return math.Floor(1000 * total / slack) }
	for n := len(d.starts); n > 1 && bin(d.starts[n-1].total) >= bin(d.total); n-- {
		d.starts = d.starts[:n-1]
	}
	passed := 0
	for passed < len(d.starts) && d.total-d.starts[passed].total > slack {
		passed++
	}
	if passed > 0 {
		l.broke(kind, d.starts[passed-1].at, at)
		d.starts = slices.Delete(d.starts, 0, passed)
	}
	d.starts = append(d.starts, start{at, d.total})
}
