package telemetry

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

const (
	// A stream is silent after this many intervals with no new sample, and at
	// least minSilence.
	silentIntervals = 4
	minSilence      = 250 * time.Millisecond
	// Round trips are measured in bursts; the best of the last few bursts counts.
	probeEvery   = time.Second
	probeTimeout = 2 * time.Second
	probeBurst   = 3
	probesKept   = 3
	// warmUpIntervals is how long a new stream is given to show a quick message.
	warmUpIntervals = 3
	// maxBehind readings of one queue in a row, all older than its newest, mean
	// that the clock was set back rather than that messages were reordered.
	maxBehind = 3
)

var (
	errSilent    = errors.New("the stream is open but gives no new sample")
	errClockStep = errors.New("the switch's clock stepped")
	errLagging   = errors.New("every sample is arriving late, or the switch's clock was set back")
)

// gnmiStream is one subscription, on a connection of its own. Any doubt about
// the switch's clock ends it, since a new stream has no backlog of messages
// and so can be dated afresh.
type gnmiStream struct {
	*GNMI
	client gnmi.GNMIClient
	// roundTrip is the best recent one in nanoseconds, written by the prober.
	roundTrip atomic.Int64

	clock stampClock
	// asked is when the subscription was sent, heard when anything first came, and first when data did.
	asked, heard, first time.Time
	decoded             decoded
	batch               []Sample
	unmatched           bool
	delivered           bool
}

// subscribe runs one stream until it fails.
func (g *GNMI) subscribe(ctx context.Context, deliver func([]Sample)) error {
	conn, err := grpc.NewClient(g.address, g.dial...)
	if err != nil {
		return err
	}
	defer conn.Close()
	var prober sync.WaitGroup
	defer prober.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)

	s := &gnmiStream{GNMI: g, client: gnmi.NewGNMIClient(conn)}
	best, err := s.probe(ctx)
	if err != nil {
		return err
	}
	s.roundTrip.Store(int64(best))
	prober.Go(func() { s.keepProbing(ctx, best) })
	for _, q := range g.queues {
		q.totals.broken, q.ordered, q.behind, q.held = true, false, 0, false
	}

	// The first sample is given longer: a switch may be slow to set up.
	patience := max(silentIntervals*g.interval, minSilence) + best
	watchdog := time.AfterFunc(patience+probeTimeout, func() { cancel(errSilent) })
	defer watchdog.Stop()
	err = s.receive(ctx, func(batch []Sample) {
		watchdog.Reset(patience)
		deliver(batch)
	})
	if !errors.Is(context.Cause(ctx), errSilent) {
		return err
	}
	g.tally.update(func(s *Stats) { s.Silences++ })
	if s.unmatched && !s.delivered {
		return fmt.Errorf("%w: its updates match no queue; check the profile and the interface and queue names", errSilent)
	}
	return errSilent
}

// probe returns the best round trip of a burst of Capabilities calls.
func (s *gnmiStream) probe(ctx context.Context) (time.Duration, error) {
	best := probeTimeout
	for range probeBurst {
		ctx, cancel := context.WithTimeout(ctx, probeTimeout)
		began := time.Now()
		_, err := s.client.Capabilities(ctx, &gnmi.CapabilityRequest{})
		cancel()
		// A server that declines the call has made the round trip all the same.
		if code := status.Code(err); err != nil && code != codes.Unimplemented && code != codes.PermissionDenied {
			return probeTimeout, err
		}
		best = min(best, time.Since(began))
	}
	return best, nil
}

// keepProbing follows a path that grows slower while the stream lasts.
func (s *gnmiStream) keepProbing(ctx context.Context, first time.Duration) {
	recent := slices.Repeat([]time.Duration{first}, probesKept)
	for i := 0; ; i++ {
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(probeEvery, s.interval)):
		}
		// A failed probe counts as a slow one. Ending the stream is the watchdog's job.
		recent[i%probesKept], _ = s.probe(ctx)
		s.roundTrip.Store(int64(slices.Min(recent)))
	}
}

func (s *gnmiStream) receive(ctx context.Context, deliver func([]Sample)) error {
	s.asked = time.Now()
	stream, err := s.client.Subscribe(ctx)
	if err != nil {
		return err
	}
	// After io.EOF from Send, Recv has the cause.
	if err := stream.Send(s.request); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	for {
		resp, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return errors.New("the server ended the stream")
		} else if err != nil {
			return err
		}
		arrival := time.Now()
		if s.heard.IsZero() {
			s.heard = arrival
		}
		if s.answered != nil {
			s.answered()
		}
		// Stratum reports errors here, and leaves the stream open.
		if e := resp.GetError(); e != nil { //nolint:staticcheck // Deprecated, and still sent.
			return fmt.Errorf("the server reports %v: %s", codes.Code(e.GetCode()), e.GetMessage())
		}
		// Nothing waits for sync_response, which some servers never send.
		if resp.GetUpdate() == nil {
			continue
		}
		s.batch = s.batch[:0]
		s.decoded.decode(&s.root, resp.GetUpdate())
		s.tally.update(func(stats *Stats) { err = s.collect(stats, arrival, resp.GetUpdate().GetTimestamp()) })
		if err != nil {
			return err
		}
		if len(s.batch) > 0 {
			s.delivered = true
			s.faults.recovered("gNMI telemetry is flowing again")
			deliver(s.batch)
		}
		if s.delivered && s.clock.lagging(arrival, max(lagWindow, silentIntervals*s.interval)) {
			return errLagging
		}
	}
}

// collect turns the decoded readings into a batch of dated samples.
func (s *gnmiStream) collect(stats *Stats, arrival time.Time, stamp int64) error {
	readings := s.decoded.queues
	defer func() {
		for _, q := range readings {
			q.reading = Sample{}
		}
	}()
	stats.Malformed += s.decoded.malformed
	switch {
	case len(readings) == 0 && s.decoded.malformed == 0:
		stats.Unmatched++
		s.unmatched = true
		return nil
	case len(readings) == 0 || stamp <= 0:
		stats.Unusable += uint64(len(readings))
		return nil
	}
	transit := s.transit(arrival)
	if s.clock.steppedForward(arrival, time.Duration(stamp), transit) ||
		slices.ContainsFunc(readings, func(q *gnmiQueue) bool { return stamp < q.stamp && q.behind+1 >= maxBehind }) {
		stats.ClockSteps++
		stats.Unusable += uint64(len(readings))
		return errClockStep
	}
	earliest := s.clock.earliest(arrival, time.Duration(stamp), transit).Add(-s.lag)
	for _, q := range readings {
		if !q.advance(stats, stamp) {
			continue
		}
		if stamp != q.stamp {
			s.release(q)
			q.stamp, q.expected, q.held = stamp, q.gathered.Fields, true
			q.gathered = q.reading
			q.gathered.Queue, q.gathered.Source, q.gathered.Earliest = q.id, "gnmi", earliest
			if s.lag == 0 {
				q.gathered.Stamp = time.Duration(stamp)
			}
		}
		for rest := q.reading.Fields &^ q.gathered.Fields; rest != 0; rest &= rest - 1 {
			*q.gathered.leaf(rest & -rest) = *q.reading.leaf(rest & -rest)
		}
		q.gathered.Fields, q.gathered.Latest = q.gathered.Fields|q.reading.Fields, arrival
		if q.gathered.Fields.Has(q.expected) {
			s.release(q)
		}
	}
	stats.countDelivered(s.batch)
	return nil
}

// release adds the sample that q holds, if any, to the batch. Servers that send a
// notification for each leaf may use one stamp for several, and those make one
// sample. A value is never carried over to another stamp.
func (s *gnmiStream) release(q *gnmiQueue) {
	if q.held {
		q.held = false
		q.totals.mark(&q.gathered)
		s.batch = append(s.batch, q.gathered)
	}
}

// transit bounds the time that the quickest message so far has taken. At first
// there are too few messages to assume that any was quick, but the first
// cannot have been read before it was asked for. That lasts longer on a stream that
// was slow to answer, but not on one that answered and had no queue to report.
func (s *gnmiStream) transit(now time.Time) time.Duration {
	if s.first.IsZero() {
		s.first = now
	}
	roundTrip, wait := time.Duration(s.roundTrip.Load()), s.first.Sub(s.asked)
	if now.Sub(s.first) < warmUpIntervals*s.interval+s.heard.Sub(s.asked) {
		return max(roundTrip, wait)
	}
	return roundTrip
}

// advance reports whether the queue's reading is new.
func (q *gnmiQueue) advance(stats *Stats, stamp int64) bool {
	switch {
	case stamp == q.stamp && q.gathered.Fields&q.reading.Fields != 0:
		stats.Repeated++
		return false
	case stamp < q.stamp && q.ordered:
		stats.OutOfOrder++
		q.behind++
		return false
	}
	q.ordered, q.behind = true, 0
	return true
}
