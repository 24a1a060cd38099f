package telemetry

import (
	"time"

	"github.com/p4cert/p4cert/internal/format/intreport"
	"github.com/p4cert/p4cert/queue"
)

const (
	// A new clock has seen too few reports to assume that any was quick. For
	// intWarmUp, they are taken to be up to intWarmUpTransit older than they seem.
	intWarmUp        = 50 * time.Millisecond
	intWarmUpTransit = 20 * time.Millisecond
	// Reports that only go backwards, maxBehind in a row and for restartAfter,
	// come from a switch that restarted. Duplicates and stragglers are mixed
	// with fresh reports.
	restartAfter = 20 * time.Millisecond
	// sequenceWindow is how far back a late datagram is told from a repeated one.
	sequenceWindow = 64
)

// intQueue is what is remembered of one queue between reports.
type intQueue struct {
	id     queue.ID
	totals totals
	// stamp is the newest delivered, which came from stream in its given epoch.
	stamp  time.Duration
	stream *intStream
	epoch  int
	// undated is when the last undated reading arrived.
	undated time.Time
}

// intStream follows the reports of one part of a switch, which has its own
// sequence numbers and may have its own clock.
type intStream struct {
	sequence sequence
	clock    stampClock
	// epoch counts the clock's restarts, and began is the time of the last.
	epoch  int
	began  time.Time
	newest time.Duration
	// behind counts the datagrams in a row that went backwards, since behindSince.
	behind      int
	behindSince time.Time
}

// sequence sorts the numbers of a wrapping sequence into new, late and old.
type sequence struct {
	started bool
	newest  uint32
	// Bit i of missing is set while newest-i is counted as lost.
	missing uint64
}

type sequenceOrder int

const (
	inOrder sequenceOrder = iota
	late                  // It had been counted as lost.
	old                   // It was seen before, or lies beyond the window.
)

func (s *sequence) next(number uint32, bits int, stats *Stats) sequenceOrder {
	ahead := int(int32((number-s.newest)<<(32-bits)) >> (32 - bits))
	switch {
	case !s.started:
		*s = sequence{started: true, newest: number}
	case ahead > 0:
		stats.Lost += uint64(ahead - 1)
		s.newest, s.missing = number, s.missing<<ahead|(uint64(1)<<ahead-1)&^1
	case ahead > -sequenceWindow && s.missing>>-ahead&1 == 1:
		s.missing &^= 1 << -ahead
		stats.Lost--
		return late
	default:
		return old
	}
	return inOrder
}

func (s *intStream) restartClock(now time.Time) {
	s.clock, s.began, s.behind = stampClock{}, now, 0
	s.epoch++
}

// stamp returns when the packet left the switch, and how long it had been
// there. The occupancy may have been read at either end of that stay.
func (s *intStream) stamp(r *intreport.Reading, unit time.Duration, now time.Time) (left, stay time.Duration, ok bool) {
	var ticks, stayTicks uint64
	if r.Fields.Has(intreport.HasLatency) {
		stayTicks = uint64(r.Latency)
	}
	switch {
	case r.Fields.Has(intreport.HasIngressTime | intreport.HasEgressTime):
		ticks, stayTicks = r.EgressTime, r.EgressTime-r.IngressTime
		if r.ShortTimes {
			stayTicks = uint64(uint32(stayTicks))
		}
	case r.Fields.Has(intreport.HasEgressTime):
		ticks = r.EgressTime
	case r.Fields.Has(intreport.HasIngressTime):
		ticks = r.IngressTime + stayTicks
	default:
		return 0, 0, false
	}
	if limit := uint64(1 << 62 / unit); ticks > limit || stayTicks > limit {
		return 0, 0, false
	}
	if r.ShortTimes && !s.clock.arrival.IsZero() { // Take the turn nearest to now.
		expected := uint64((s.clock.stamp + now.Sub(s.clock.arrival)) / unit)
		ticks = expected + uint64(int32(uint32(ticks)-uint32(expected)))
	}
	return time.Duration(ticks) * unit, time.Duration(stayTicks) * unit, true
}

// collect appends a datagram's samples to the batch.
func (c *INT) collect(d *intreport.Datagram, now time.Time) {
	var s *intStream
	order := inOrder
	if d.HasNode && d.Node == c.opts.Node {
		s = &c.streams[d.Hardware]
		order = c.follow(s, d, now)
	}
	matched := false
	for i := range d.Readings {
		r := &d.Readings[i]
		q := c.queueOf(r)
		if q == nil {
			continue
		}
		matched = true
		sample := c.quantities(r)
		sample.Queue, sample.Latest = q.id, now
		var left, stay time.Duration
		dated := s != nil && !r.Upstream
		if dated {
			left, stay, dated = s.stamp(r, c.opts.TimeUnit, now)
		}
		switch {
		case sample.Fields == 0:
			c.stats.Unusable++
		case dated:
			c.addDated(s, q, sample, left, stay)
		case order != inOrder:
			c.stats.OutOfOrder++
		default:
			c.addUndated(q, sample)
		}
	}
	if !matched {
		c.stats.Unmatched++
	}
}

// follow counts losses in a stream, and notices that its switch has restarted.
// Lateness alone never restarts the clock: that would pass old readings off as new.
func (c *INT) follow(s *intStream, d *intreport.Datagram, now time.Time) sequenceOrder {
	order := s.sequence.next(d.Sequence, d.SequenceBits(), &c.stats)
	backwards := order == old
	if order == inOrder && len(d.Readings) > 0 && !d.Readings[0].Upstream && !s.clock.arrival.IsZero() {
		left, _, dated := s.stamp(&d.Readings[0], c.opts.TimeUnit, now)
		backwards = dated && left < s.newest-stepTolerance
	}
	if !backwards {
		s.behind = 0
		return order
	}
	if s.behind++; s.behind == 1 {
		s.behindSince = now
	}
	if s.behind < maxBehind || now.Sub(s.behindSince) < restartAfter {
		return order
	}
	c.stats.ClockSteps++
	s.restartClock(now)
	s.sequence = sequence{started: true, newest: d.Sequence}
	return inOrder
}

func (c *INT) queueOf(r *intreport.Reading) *intQueue {
	if !r.Fields.Has(intreport.HasNode|intreport.HasPorts|intreport.HasQueue) || r.Node != c.opts.Node ||
		r.EgressPort > queue.MaxPort || c.ports[r.EgressPort] == nil || c.classes[r.Queue] < 0 {
		return nil
	}
	return c.ports[r.EgressPort][c.classes[r.Queue]]
}

func (c *INT) quantities(r *intreport.Reading) Sample {
	var s Sample
	// A field that is full says only that the queue holds at least so much.
	if r.Fields.Has(intreport.HasOccupancy) && r.Occupancy < intreport.OccupancyMax {
		s.Fields, s.Depth = Depth, uint64(r.Occupancy)*c.opts.DepthUnit
	}
	if r.Fields.Has(intreport.HasAlarms) {
		s.Fields, s.Alarms = s.Fields|Alarms, r.Alarms
	}
	if !r.Fields.Has(intreport.HasTotals) {
		return s
	}
	s.Fields, s.Admitted = s.Fields|Admitted, r.Admitted
	// Bytes sent follow from the rest only where the depth is exact.
	if s.Fields.Has(Depth) && c.opts.DepthUnit == 1 && r.TailDropped <= r.Admitted && s.Depth <= r.Admitted-r.TailDropped {
		s.Fields, s.Dropped, s.Sent = s.Fields|Dropped|Sent, r.TailDropped, r.Admitted-r.TailDropped-s.Depth
	}
	return s
}

func (c *INT) addDated(s *intStream, q *intQueue, sample Sample, left, stay time.Duration) {
	now, transit := sample.Latest, c.opts.Transit
	if s.clock.arrival.IsZero() {
		s.began, s.newest = now, left
	}
	if now.Sub(s.began) < intWarmUp {
		transit += intWarmUpTransit
	}
	if s.clock.steppedForward(now, left, transit) {
		c.stats.ClockSteps++
		s.restartClock(now)
		transit = c.opts.Transit + intWarmUpTransit
	}
	s.newest = max(s.newest, left)
	sent := s.clock.earliest(now, left, transit)
	continues := q.stream == s && q.epoch == s.epoch
	switch {
	case continues && left == q.stamp:
		c.stats.Repeated++
	case continues && left < q.stamp:
		c.stats.OutOfOrder++
	case now.Sub(sent)-transit+stay > c.opts.MaxAge:
		c.stats.Stale++
	default:
		sample.Source, sample.Earliest = "int", sent.Add(-stay)
		if stay == 0 {
			sample.Stamp = left
		}
		q.stamp, q.stream, q.epoch = left, s, s.epoch
		q.totals.broken = !continues
		q.totals.mark(&sample)
		c.batch = append(c.batch, sample)
	}
}

// addUndated keeps a reading only if it is surely newer than the last one.
func (c *INT) addUndated(q *intQueue, sample Sample) {
	earliest := sample.Latest.Add(-c.opts.UndatedAge)
	switch {
	case c.opts.UndatedAge == 0 || !sample.Fields.Has(Depth):
		c.stats.Unusable++
	case earliest.Before(q.undated):
		c.stats.Repeated++
	default:
		q.undated = sample.Latest
		c.batch = append(c.batch, Sample{
			Queue: q.id, Source: "int-undated", Earliest: earliest, Latest: sample.Latest, Fields: Depth, Depth: sample.Depth,
		})
	}
}
