package telemetry

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/format/intreport"
	"github.com/p4cert/p4cert/queue"
)

// INTOptions configures a collector of Telemetry Reports.
type INTOptions struct {
	// Node is the switch's INT node id. Readings of other nodes are ignored.
	Node uint32
	// Queues are those to watch.
	Queues []queue.ID
	// QueueIDs are the switch's ids for the classes' queues, in order. They
	// default to the classes' own numbers.
	QueueIDs []uint8
	// DepthUnit is the bytes in one unit of queue occupancy, which reports
	// don't state: 1 for p4cert's v1model pipeline, the cell size on an ASIC,
	// or the largest frame where occupancy counts packets. It is required.
	DepthUnit uint64
	// TimeUnit is the unit of the switch's timestamps, if not the nanosecond.
	TimeUnit time.Duration

	// Conn, if not nil, is a socket to read reports from. The caller closes it
	// after Run returns. From, if valid, is the only sender listened to.
	Conn *net.UDPConn
	From netip.Addr

	// Interval is how often the switch is expected to report. If it is not
	// zero, silence is counted and logged.
	Interval time.Duration
	// Transit bounds the time that the quickest reports take to arrive; slower
	// ones are found out by their timestamps. The default is 1 ms.
	Transit time.Duration
	// MaxAge is the age beyond which a report is dropped. The default is 1 s.
	MaxAge time.Duration
	// UndatedAge bounds the age of a reading that has no timestamp, or that
	// another switch took from a packet's INT-MD stack. Zero drops them.
	UndatedAge time.Duration
	// Marking finds INT-MD stacks. The default suits p4cert's pipeline.
	Marking INTMarking
	// Log may be nil.
	Log *zap.Logger
}

// INTMarking says how a network marks the TCP and UDP packets that carry INT.
// A zero field is not in use.
type INTMarking struct {
	UDPPort uint16
	// A packet is marked if its DSCP, masked by DSCPMask, equals DSCP.
	DSCP, DSCPMask uint8
	ProbeMarker    uint64
}

const (
	defaultTransit = time.Millisecond
	defaultMaxAge  = time.Second
	// maxDepthUnit keeps a 24-bit occupancy far from overflow.
	maxDepthUnit = 1 << 20
)

// INT collects Telemetry Reports of versions 2.0, 1.0 and 0.5. Timestamped
// readings form the source "int", and the rest "int-undated".
//
// Samples carry Depth. Those of p4cert's pipeline carry Admitted too, and Sent
// and Dropped where it sees the queue. A queue that no report mentions, or
// whose occupancy is unavailable, gets no Depth: it is never taken for empty.
type INT struct {
	opts INTOptions
	// classes gives the class of a queue id, or -1; ports is indexed by port and class.
	classes [math.MaxUint8 + 1]int8
	ports   [queue.MaxPort + 1]*[queue.MaxClasses]*intQueue

	mu      sync.Mutex
	deliver func([]Sample)
	decoder intreport.Decoder
	// streams are the switch's own reports, by hardware id.
	streams [64]intStream
	batch   []Sample
	stats   Stats
	faults  faultLog
}

// NewINT checks opts and returns a collector.
func NewINT(opts INTOptions) (*INT, error) {
	switch {
	case opts.DepthUnit == 0 || opts.DepthUnit > maxDepthUnit:
		return nil, fmt.Errorf("INT: reports don't state their depth unit, so it must be given, from 1 to %d bytes", maxDepthUnit)
	case len(opts.Queues) == 0:
		return nil, errors.New("INT: no queues to watch")
	case min(opts.TimeUnit, opts.Interval, opts.Transit, opts.MaxAge, opts.UndatedAge) < 0:
		return nil, errors.New("INT: durations must not be negative")
	case opts.TimeUnit > time.Millisecond:
		return nil, errors.New("INT: timestamps must count in milliseconds or finer")
	}
	opts.TimeUnit = max(opts.TimeUnit, time.Nanosecond)
	opts.Transit = cmp.Or(opts.Transit, defaultTransit)
	opts.MaxAge = cmp.Or(opts.MaxAge, defaultMaxAge)
	c := &INT{opts: opts, faults: newFaultLog(opts.Log, zap.Uint32("int_node", opts.Node))}
	c.decoder.Marking = intreport.Marking(cmp.Or(opts.Marking, INTMarking{UDPPort: intreport.OwnUDPPort}))
	for i := range c.classes {
		c.classes[i] = -1
	}
	for _, id := range opts.Queues {
		if err := c.watch(id); err != nil {
			return nil, fmt.Errorf("INT: %v: %w", id, err)
		}
	}
	return c, nil
}

func (c *INT) watch(id queue.ID) error {
	if id.Port < 0 || id.Port > queue.MaxPort || id.Class < 0 || id.Class >= queue.MaxClasses {
		return errors.New("there is no such queue")
	}
	queueID := uint8(id.Class)
	if c.opts.QueueIDs != nil {
		if id.Class >= len(c.opts.QueueIDs) {
			return errors.New("the class has no queue id")
		}
		queueID = c.opts.QueueIDs[id.Class]
	}
	if other := c.classes[queueID]; other >= 0 && int(other) != id.Class {
		return fmt.Errorf("queue id %d is class %d's too", queueID, other)
	}
	c.classes[queueID] = int8(id.Class)
	if c.ports[id.Port] == nil {
		c.ports[id.Port] = new([queue.MaxClasses]*intQueue)
	}
	c.ports[id.Port][id.Class] = &intQueue{id: id}
	return nil
}

// Stats returns the counts so far. It may be called at any time, except from
// the function that Run delivers to.
func (c *INT) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stats
}

// Feed takes one report that has just arrived by other means than the socket,
// starting at its Telemetry Report header. It keeps no reference to datagram,
// is safe for concurrent use, and does nothing unless Run is active.
func (c *INT) Feed(datagram []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.deliver == nil {
		return
	}
	d, err := c.decoder.Decode(datagram)
	if err != nil {
		c.stats.Malformed++
		c.faults.warn("dropping a malformed INT report", err)
		return
	}
	c.batch = c.batch[:0]
	c.collect(d, time.Now())
	if len(c.batch) > 0 {
		c.stats.countDelivered(c.batch)
		c.deliver(c.batch)
	}
}

// Run implements Source; only one call may be active. It fails only if the
// socket is closed.
func (c *INT) Run(ctx context.Context, deliver func([]Sample)) error {
	c.setDeliver(deliver)
	defer c.setDeliver(nil)
	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if c.opts.Interval > 0 {
		watcher.Go(func() { c.watchSilence(ctx) })
	}
	if c.opts.Conn == nil {
		<-ctx.Done()
		return nil
	}
	// A socket that can't take a deadline is closed, which the read reports.
	_ = c.opts.Conn.SetReadDeadline(time.Time{})
	watcher.Go(func() {
		<-ctx.Done()
		_ = c.opts.Conn.SetReadDeadline(time.Unix(1, 0))
	})
	return c.readSocket(ctx)
}

func (c *INT) setDeliver(deliver func([]Sample)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.deliver = deliver
}

func (c *INT) readSocket(ctx context.Context) error {
	buffer := make([]byte, math.MaxUint16)
	for {
		n, from, err := c.opts.Conn.ReadFromUDPAddrPort(buffer)
		switch {
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("reading INT reports: %w", err)
		case err != nil:
			c.mu.Lock()
			c.stats.Faults++
			c.faults.warn("cannot read INT reports; retrying", err)
			c.mu.Unlock()
			time.Sleep(minBackoff)
		case c.opts.From.IsValid() && from.Addr().Unmap() != c.opts.From.Unmap():
			c.mu.Lock()
			c.stats.Unmatched++
			c.mu.Unlock()
		default:
			c.Feed(buffer[:n])
		}
	}
}

// watchSilence counts each stretch without a sample once, and says what came instead.
func (c *INT) watchSilence(ctx context.Context) {
	ticker := time.NewTicker(max(silentIntervals*c.opts.Interval, minSilence))
	defer ticker.Stop()
	before, silent := c.Stats(), false
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		c.mu.Lock()
		if c.stats.Samples != before.Samples {
			silent = false
			c.faults.recovered("INT reports are flowing")
		} else {
			if !silent {
				c.stats.Faults++
				c.stats.Silences++
			}
			silent = true
			c.faults.warn("no INT telemetry from the switch", whySilent(before, c.stats))
		}
		before = c.stats
		c.mu.Unlock()
	}
}

func whySilent(before, now Stats) error {
	switch {
	case now.Stale > before.Stale:
		return errors.New("its reports are too old: check the path to the collector, and the unit of its timestamps")
	case now.Unusable > before.Unusable:
		return errors.New("its reports give no occupancy, or cannot be dated")
	case now.Unmatched > before.Unmatched:
		return errors.New("reports match no queue: check the node id, the ports and the queue ids")
	}
	return errors.New("no new report arrives")
}
