package control

import (
	"math"
	"time"

	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/telemetry"
)

// reading is a sample on the port's clock.
type reading struct {
	earliest, latest, stamp time.Duration
	fields                  telemetry.Fields
	// Totals wrap as the switch's counters do, so only differences mean anything.
	depth, sent, dropped, offered, admitted, shed, alarms uint64
}

// stream is one telemetry source's account of one queue.
type stream struct {
	source string
	last   reading
	// testing marks the tests that were made up to last, and paired says that last had a reading before it.
	testing [plan.Tests]bool
	paired  bool
	// Each of these is a leaky bucket, in bytes: arrivals beyond the envelope's
	// rate, service owed in this busy period, and bytes sent beyond the ceiling.
	excess, debt, overrun float64
	// spent is how much of a priority class's shaper bucket may be used up.
	spent float64
	// shortfall is how far a queue that seems busy trails its floor, and slow says that this was too far.
	shortfall float64
	slow      bool
}

// interval is the time between two readings of a stream.
type interval struct {
	// The readings lie length apart, somewhere within [from, to].
	from, to, length time.Duration
	totals
}

// doubt is the part of [from, to] that lies outside the readings, in seconds.
func (v *interval) doubt() float64 { return max(0, v.to-v.from-v.length).Seconds() }

// Observe takes in a sample of one of the port's queues. It tests the
// assumptions behind the unsettled ticks, and tightens the backlog bound.
func (p *Port) Observe(s *telemetry.Sample) {
	class := s.Queue.Class
	q := &p.queues[class]
	r := reading{
		earliest: s.Earliest.Sub(p.Origin), latest: s.Latest.Sub(p.Origin), stamp: s.Stamp, fields: s.Fields,
		depth: s.Depth, sent: s.Sent, dropped: s.Dropped, offered: s.Offered, admitted: s.Admitted, shed: s.Shed, alarms: s.Alarms,
	}
	if span := p.Plan.ReadSpan; span > 0 { // the stamp only says when the reading ended
		r.earliest, r.stamp = r.earliest-span, 0
	}
	if r.earliest < p.now-p.patience() {
		if s.Reset { // too old to use, but what follows doesn't continue the stream
			st, _ := q.stream(s.Source)
			st.source, st.last.earliest = s.Source, p.memory()-1
		}
		return
	}
	if p.Plan.Policers != nil {
		p.observePolicing(class, &r, s.Reset)
		return
	}
	if r.fields.Has(telemetry.Speed) {
		p.observeSpeed(float64(s.Speed), &r)
	}
	st, continues := q.stream(s.Source)
	if q.shown |= r.fields; !r.fields.Has(telemetry.Dropped) {
		r.dropped = st.last.dropped // the least that it can be, which may prove a breach but never rules one out
	}
	if !r.fields.Has(telemetry.Admitted) {
		r.admitted = r.sent + r.dropped + r.depth
	}

	var broken Causes
	if r.fields&(telemetry.Admitted|telemetry.Depth) == 0 {
		// It confirms nothing, so a gap in it voids nothing.
		if span := r.latest - st.last.latest; continues && !s.Reset && span > 0 && st.last.earliest >= p.memory() && (r.fields & st.last.fields).Has(telemetry.Offered) {
			q.observeOffered(float64(r.offered-st.last.offered), span)
		}
		*st = stream{source: s.Source, last: r, excess: st.excess, spent: st.spent, paired: true}
		return
	}
	if continues && !s.Reset && st.last.earliest >= p.memory() {
		broken = p.compare(class, st, &r)
	} else {
		if continues {
			broken = Unobserved
			p.Void(class, st.last.earliest, r.latest, broken)
		}
		if *st = (stream{source: s.Source, last: r}); r.fields.Has(telemetry.Depth | telemetry.Sent) {
			st.spent = q.PriorityShaper().Burst
		}
	}
	if q.doubted = q.doubted || broken != 0; r.fields.Has(telemetry.Depth) {
		p.tighten(class, &r)
	}
}

// leastDepth is the least that q holds at a depth which counts whole cells. A watched promise is given no
// such benefit of the doubt, since the tests are all that it has.
func (p *Port) leastDepth(q *queueState, depth uint64) float64 {
	if q.footing.Kind == plan.Watched {
		return float64(depth)
	}
	return p.Plan.Holds(float64(depth))
}

// stream returns the named stream, and whether it was known.
func (q *queueState) stream(source string) (*stream, bool) {
	for i := range q.streams {
		if q.streams[i].source == source {
			return &q.streams[i], true
		}
	}
	q.streams = append(q.streams, stream{})
	return &q.streams[len(q.streams)-1], false
}

// compare tests what happened between a stream's last reading and r, and voids
// the ticks on which an assumption broke. r then becomes the last, unless it is no later.
func (p *Port) compare(class int, st *stream, r *reading) (broken Causes) {
	q, last := &p.queues[class], &st.last
	v := interval{from: last.earliest, to: r.latest, length: r.stamp - last.stamp}
	if r.stamp == 0 {
		v.length = (r.earliest + r.latest - last.earliest - last.latest) / 2
	}
	if v.length <= 0 {
		return 0
	}
	v.totals = q.line.totals(v.from, v.to)
	both := r.fields & last.fields

	if both.Has(telemetry.Offered) {
		q.observeOffered(float64(r.offered-last.offered), v.length)
	}
	if both.Has(telemetry.Admitted) || both.Has(telemetry.Depth|telemetry.Sent) {
		broken |= p.testArrivals(q, st, &v, max(0, float64(int64(r.admitted-last.admitted))), r)
	}
	if both.Has(telemetry.Depth | telemetry.Sent) {
		sent := max(0, float64(int64(r.sent-last.sent)))
		broken |= p.testService(class, st, &v, sent) | p.doubtFloor(q, st, &v, sent, float64(r.depth))
		if st == q.primary() {
			p.creditService(class, last.latest, r.latest, sent)
		}
	}
	if both.Has(telemetry.Dropped) && r.dropped != last.dropped && !q.Overflows() {
		broken |= State // only a full buffer drops, and that is above the cap
	}
	if both.Has(telemetry.Alarms) && r.alarms != last.alarms {
		broken |= Tracking
	}
	p.Void(class, v.from, v.to, broken)
	if p.cover(class, st, r, both) && st.paired { // the bound was carried through the gap
		broken |= Unobserved
	}
	st.last, st.paired = *r, true
	return broken
}

// observeOffered takes in what came before the meters. While the shed meter is
// open, what it admits is the same, and is measured more finely.
func (q *queueState) observeOffered(bytes float64, span time.Duration) {
	if q.view.Offered = bytes / span.Seconds(); q.gated {
		q.history.add(bytes, span)
	}
}

// primary is the first stream that reports service and arrivals. Only it feeds
// the statistics, so that two sources don't count the same bytes twice.
func (q *queueState) primary() *stream {
	best := &q.streams[0]
	for i := range q.streams {
		if st := &q.streams[i]; st.last.fields.Has(telemetry.Depth | telemetry.Sent) {
			return st
		} else if st.last.fields.Has(telemetry.Admitted) {
			best = st
		}
	}
	return best
}

// testArrivals runs the admitted bytes through the envelope's bucket.
func (p *Port) testArrivals(q *queueState, st *stream, v *interval, admitted float64, r *reading) Causes {
	if st == q.primary() {
		q.view.Arrivals = admitted / v.length.Seconds()
		if !q.gated {
			q.history.add(admitted, v.length)
		}
	}
	if v.from < q.trusted || q.Unbounded() {
		return 0
	}
	credit := v.topRate * v.length.Seconds()
	limit := v.topBurst + p.Plan.Packet - 2*q.envelope.Watched*p.Plan.WatchSpan().Seconds()
	if !r.fields.Has(telemetry.Admitted) { // they are reckoned from the depth
		limit += float64(r.depth) - p.leastDepth(q, r.depth)
	}
	if r.stamp == 0 {
		limit += v.topRate * v.doubt()
	}
	// Over a long gap, watched traffic could bunch by more than the margin allows.
	unseen := q.envelope.Watched * max(0, v.length-p.Plan.WatchSpan()).Seconds()
	st.excess = max(0, st.excess+admitted-credit+unseen)
	if st.excess <= limit {
		return 0
	}
	cause := Breach
	if st.excess-unseen <= limit {
		cause = Unobserved
	}
	st.excess = max(0, min(limit, st.excess-unseen))
	return cause
}

// tighten carries the queue's bound up to a depth reading and takes the lower
// of the two. Every moment of a valid tick lies under such a carried bound.
func (p *Port) tighten(class int, r *reading) {
	q := &p.queues[class]
	least, depth := p.leastDepth(q, r.depth)-p.Tolerance, float64(r.depth)+p.Tolerance
	if r.latest <= q.bound.at && q.bounded {
		// Another source has already told of a later moment.
		if least > q.QMax {
			p.Void(class, r.earliest, r.latest+1, State)
		}
		return
	}
	q.view.Backlog = float64(r.depth)

	// What a shaper has yet to earn back holds the next burst up as a backlog would,
	// unless the envelope has as much to earn back.
	primary := q.primary()
	depth += max(0, primary.spent-primary.excess)
	// The reading may have been taken at the start of its window.
	window := q.line.totals(r.earliest, r.latest)
	now := &q.line[q.line.index(r.latest)]
	fresh := bound{at: r.latest, contract: depth + window.growth + now.burst, gate: math.Inf(1)}

	if q.bounded {
		from := q.bound.at
		overlap := window.topService * max(0, from-r.earliest).Seconds()
		before := q.line.advance(&q.bound, r.earliest)
		during := q.line.advance(&q.bound, r.latest)
		if least > q.QMax || least > during.backlog+overlap+q.Allowance && !q.Unbounded() {
			q.doubted = true
			p.Void(class, from, r.latest, State)
		} else if max(before.backlog, during.backlog)+q.Allowance > q.Most+1e-3 && !q.Overflows() {
			p.Void(class, from, r.latest, State)
		}
		if !q.doubted {
			fresh.contract, fresh.gate = min(fresh.contract, q.bound.contract), q.bound.gate
		}
	} else {
		p.Void(class, q.depthSeen, r.latest, Unobserved)
	}
	if !math.IsInf(now.gateRate, 1) {
		fresh.gate = min(fresh.gate, depth+window.growth+2*now.gateBurst)
	}
	q.bound, q.bounded, q.doubted = fresh, r.earliest >= q.trusted, false
	q.depthSeen = max(q.depthSeen, r.earliest)
}
