package writes

import (
	"errors"
	"slices"
	"time"

	"github.com/p4cert/p4cert/queue"
)

// ErrStale means that the switch's side refused a batch whole: its lease had run out,
// or hold-safe had replaced what it was to build on.
var ErrStale = errors.New("the write came after its lease had run out")

// Terms say how long a write may stay in force, and what then takes its place.
type Terms struct {
	Until time.Time
	// HoldSafe is parallel to the changes. Edition differs whenever it does.
	HoldSafe []queue.Setting
	Edition  uint64
	// Coupled says that a limit spans ports.
	Coupled bool
}

// Lease goes with each batch to a switch's side that keeps leases. Its times are on that side's clock.
//
// A run of batches starts from hold-safe. Each builds on the last, so none is taken
// once hold-safe is back, and only a write that has wholly landed puts that off.
type Lease struct {
	// Run names the run, and Until is the end of this batch's lease.
	Run, Until time.Duration
	// HoldSafe is given by the batch that opens a run, and has each queue's weight and ceiling.
	HoldSafe []Change
	// Renews says that if this batch lands, every queue may stay as it is up to Until.
	Renews bool
}

// Opens reports whether l starts a run.
func (l *Lease) Opens() bool { return len(l.HoldSafe) > 0 }

// Receipt says when hold-safe may have been in force, or may return.
type Receipt struct {
	// Opened says that it may have been applied during the write.
	Opened bool
	// Lapses is the earliest that it returns for want of another write.
	Lapses time.Time
	// Leased says that the write had a lease.
	Leased bool
}

// drift is how far two clocks' rates may differ.
const drift = 1e-3

// farClock brackets the clock of a switch's side.
type farClock struct {
	// When ours read at, it read between least and most.
	at          time.Time
	least, most time.Duration
}

// read takes in a reading that was made between two moments.
func (c *farClock) read(reading time.Duration, sent, received time.Time) {
	least, most := reading, reading+stretch(received.Sub(sent), drift)
	// A slow reply says less than an earlier one, unless that clock has jumped.
	if l, m := c.bounds(received); !c.at.IsZero() && l <= most && m >= least {
		least, most = max(least, l), min(most, m)
	}
	c.at, c.least, c.most = received, least, most
}

// bounds is what it reads at a later time.
func (c *farClock) bounds(t time.Time) (least, most time.Duration) {
	d := t.Sub(c.at)
	return c.least + min(stretch(d, -drift), stretch(d, drift)), c.most + max(stretch(d, -drift), stretch(d, drift))
}

// earliest is the first moment at which it may show reading.
func (c *farClock) earliest(reading time.Duration) time.Time {
	d := reading - c.most
	return c.at.Add(min(stretch(d, -drift), stretch(d, drift)))
}

func stretch(d time.Duration, by float64) time.Duration { return d + time.Duration(by*float64(d)) }

// Heard takes in the clock of a switch's side that keeps leases, as read between two
// moments. From the first call on, batches carry leases.
func (p *Planner) Heard(reading time.Duration, sent, received time.Time) {
	p.clock.read(reading, sent, received)
}

// Leasing reports whether the switch's side is known to keep leases.
func (p *Planner) Leasing() bool { return !p.clock.at.IsZero() }

// leased reports whether the write in progress has a lease.
func (p *Planner) leased() bool { return p.terms != nil && p.Leasing() }

// lease returns that of the batch which is about to leave.
func (p *Planner) lease() *Lease {
	if !p.leased() {
		return nil
	}
	more := p.stage < heartbeat && slices.ContainsFunc(p.steps[p.stage+1:], func(steps []Step) bool { return len(steps) > 0 })
	l := &Lease{Run: p.run, Until: p.until, Renews: !more && p.Err() == nil}
	if p.mustOpen {
		p.mustOpen, p.run, l.Run = false, p.until, p.until
		p.lapses, p.edition = p.clock.earliest(p.until), p.terms.Edition
		for i, c := range p.changes {
			l.HoldSafe = append(l.HoldSafe, Change{c.Queue, p.terms.HoldSafe[i]})
		}
	}
	return l
}

// Receipt describes the write that has ended.
func (p *Planner) Receipt() Receipt {
	return Receipt{Opened: p.opened, Lapses: p.lapses, Leased: p.leased()}
}
