// Package peer carries a switch's contracts to and from its neighbours' agents
// over gRPC, and reads the counters that they are checked against.
package peer

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"go.uber.org/zap"
	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control/contract"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/rpc"
	"github.com/p4cert/p4cert/telemetry"
)

// Options say how agents reach and trust one another. Any may be nil.
type Options struct {
	// Listen opens the switch's peer address. The default is TCP.
	Listen func(address string) (net.Listener, error)
	// DialOptions apply to a neighbour's connection. The default has no TLS.
	DialOptions   func(neighbour string) []grpc.DialOption
	ServerOptions []grpc.ServerOption
	// Authorize says why the far end of a stream may not speak for a switch. It
	// is given the stream's context, whichever side opened it.
	Authorize func(ctx context.Context, switchName string) error
}

// Channel is one agent's streams to its neighbours.
type Channel struct {
	*contract.Exchange

	options Options
	self    *config.Switch
	links   map[string]*link
	horizon time.Duration
	log     *zap.Logger
	// active is closed by the first message to send. Until then the agent may be
	// a standby, which must not take the primary's address or streams.
	active   chan struct{}
	activate sync.Once
}

// link is the way to one neighbour.
type link struct {
	neighbour *config.Switch
	outbox    chan *contract.Message

	mu sync.Mutex
	// hangUp ends the stream that the neighbour opened last.
	hangUp context.CancelCauseFunc
}

// backlog is how many messages may wait for a slow stream. Each replaces those
// before it, but a short withdrawal should not be skipped lightly.
const backlog = 4

// New returns the channel of the switch with these plans, which must be from a
// topology with contracts.
func New(plans []*plan.Port, options Options, log *zap.Logger) (*Channel, error) {
	c := &Channel{
		options: options, self: plans[0].Switch, links: map[string]*link{}, log: log,
		horizon: plans[0].Network.Topology.Contracts.Horizon, active: make(chan struct{}),
	}
	c.Exchange = contract.New(contract.Options{Plans: plans, Boot: rand.Uint64() | 1, Born: time.Now(), Send: c.send, Log: log})
	for _, n := range c.Neighbours() {
		c.links[n.Name] = &link{neighbour: n, outbox: make(chan *contract.Message, backlog)}
		dialer, listener := c.self, n
		if !c.dials(n) {
			dialer, listener = n, c.self
		}
		if listener.Peer == "" {
			return nil, fmt.Errorf("%s: switch %s has no peer address, at which %s would exchange contracts with it", listener.Pos, listener.Name, dialer.Name)
		}
	}
	return c, nil
}

func (c *Channel) dials(n *config.Switch) bool { return c.self.Name < n.Name }

func (c *Channel) send(m *contract.Message) {
	c.activate.Do(func() { close(c.active) })
	for outbox := c.links[m.To].outbox; ; {
		select {
		case outbox <- m:
			return
		default:
		}
		select {
		case <-outbox:
		default:
		}
	}
}

// Run keeps the streams open and reads the counters, until ctx ends.
func (c *Channel) Run(ctx context.Context, counters telemetry.CounterReader) {
	select {
	case <-c.active:
	case <-ctx.Done():
		return
	}
	var parts sync.WaitGroup
	listens := false
	for _, l := range c.links {
		if c.dials(l.neighbour) {
			parts.Go(func() {
				c.persist(ctx, "no stream to a neighbour; retrying", func() error { return c.dial(ctx, l) }, zap.String("neighbour", l.neighbour.Name))
			})
		} else {
			listens = true
		}
	}
	if listens {
		parts.Go(func() { c.persist(ctx, "cannot listen for neighbours; retrying", func() error { return c.serve(ctx) }) })
	}
	if len(c.Watched()) > 0 {
		parts.Go(func() {
			c.persist(ctx, "cannot read what neighbours have sent; retrying", func() error { return c.count(ctx, counters) })
		})
	}
	parts.Wait()
}

const (
	retryPause = 50 * time.Millisecond
	// A fault is logged once it has had so many retries, and then ever more rarely.
	quietRetries = 16
)

// persist runs attempt again and again until ctx ends.
func (c *Channel) persist(ctx context.Context, message string, attempt func() error, fields ...zap.Field) {
	backoff := rpc.Backoff{Next: retryPause, Min: retryPause, Max: retryPause}
	for failures := 1; ; failures++ {
		began := time.Now()
		err := attempt()
		if time.Since(began) > 4*c.patience(0) {
			failures = 1
		}
		if !backoff.Wait(ctx) {
			return
		}
		if failures >= quietRetries && failures&(failures-1) == 0 {
			c.log.Warn(message, append(fields[:len(fields):len(fields)], zap.Error(err))...)
		}
	}
}

// count passes what has arrived on each link to the Exchange, until a read fails.
func (c *Channel) count(ctx context.Context, counters telemetry.CounterReader) error {
	cells := c.Watched()
	ticker := time.NewTicker(c.WatchInterval())
	defer ticker.Stop()
	for {
		reading, cancel := context.WithTimeout(ctx, max(time.Second, c.WatchInterval()))
		before := time.Now()
		rows, err := counters.ReadCounters(reading, []string{"received"}, cells)
		cancel()
		if err != nil {
			return err
		}
		c.Arrived(rows[0], before, time.Now())
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
	}
}
