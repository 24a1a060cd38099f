// Package remote connects the agent to proposers that take their own time: a
// child process, a gRPC server, or a goroutine. The agent never waits for one
// past its deadline, and holds each proposal for its lifetime.
package remote

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/p4cert/p4cert/agent/propose"
)

// lockstepWait is how long Propose waits for an answer when it has no deadline,
// as in a simulation.
const lockstepWait = time.Minute

var (
	errSilent  = errors.New("the proposer has sent no proposal yet")
	errExpired = errors.New("the last proposal has expired")
)

// link is one connection to a proposer. One goroutine sends and another receives.
type link interface {
	send(*propose.Observation) error
	// receive waits for the next answer. Any error but a refusal ends the link.
	receive() (*Answer, error)
	// close ends the link, and unblocks send and receive.
	close()
}

// refusal is the reason why one message is no proposal.
type refusal struct {
	error
	// fatal says that the link can't go on after it.
	fatal bool
}

// Client is a Proposer that stands for one elsewhere. It sends an observation
// only when the last has been answered, so a slow proposer never reads a stale
// one. Time is the observations' ticks, which lets it work in a simulation too.
type Client struct {
	log      *zap.Logger
	refusals rate.Sometimes
	stop     context.CancelFunc
	running  sync.WaitGroup
	// outbox holds the observation to send, and answered a token for each answer.
	outbox   chan *propose.Observation
	answered chan struct{}
	// observed is closed at the first observation.
	observed chan struct{}

	mu sync.Mutex
	// layout is the last observation sent. It is never changed.
	layout *propose.Observation
	tick   int64
	means  means
	// ready says that the proposer awaits an observation, and slow that it
	// took more than a tick over the last. It is down between two links.
	ready, slow, down bool
	// held stands up to the tick expiry. Without it, trouble says why.
	held    *propose.Proposal
	expiry  int64
	trouble error
	// refused goes out with the next observation.
	refused string
}

func newClient(log *zap.Logger, open func(context.Context) (link, error)) *Client {
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{
		log: log, refusals: rate.Sometimes{First: 3, Interval: 5 * time.Second}, stop: stop, ready: true, trouble: errSilent,
		outbox: make(chan *propose.Observation, 1), answered: make(chan struct{}, 1), observed: make(chan struct{}),
	}
	c.running.Go(func() {
		Retry(ctx, log, func() error {
			l, err := open(ctx)
			if err == nil {
				err = c.converse(ctx, l)
			}
			c.lost(err)
			return err
		})
	})
	return c
}

// Propose returns the newest proposal that hasn't expired. It gives a proposer
// that has been quick half the time to ctx's deadline to answer o itself.
func (c *Client) Propose(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
	sent, slow := c.offer(o)
	wait := lockstepWait
	if deadline, ok := ctx.Deadline(); ok {
		wait, sent = time.Until(deadline)/2, sent && !slow
	}
	if sent {
		timer := time.NewTimer(wait)
		defer timer.Stop()
		select {
		case <-c.answered:
		case <-timer.C:
		case <-ctx.Done():
		}
	}
	return c.standing()
}

// offer notes the tick, and sends o if the proposer is ready for it.
func (c *Client) offer(o *propose.Observation) (sent, slow bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tick = o.Tick
	c.means.add(o)
	if !c.ready || len(c.outbox) > 0 {
		return false, c.slow
	}
	if c.layout == nil {
		close(c.observed)
	}
	c.layout = o.Clone()
	c.means.flush(c.layout)
	c.layout.Refused, c.refused, c.ready = c.refused, "", false
	drain(c.answered)
	c.outbox <- c.layout
	return true, c.slow
}

func (c *Client) standing() (*propose.Proposal, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held != nil && c.tick <= c.expiry {
		return c.held, nil
	}
	return nil, c.trouble
}

// Close disconnects the proposer, and ends it if it is a child.
func (c *Client) Close() error {
	c.stop()
	c.running.Wait()
	return nil
}

// converse runs one link until it fails or ctx ends.
func (c *Client) converse(ctx context.Context, l link) error {
	ctx, cancel := context.WithCancel(ctx)
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer cancel()
	helpers.Go(func() {
		<-ctx.Done()
		l.close()
	})
	helpers.Go(func() {
		for {
			select {
			case o := <-c.outbox:
				// A child may answer without reading, so only receive ends a link.
				_ = l.send(o)
			case <-ctx.Done():
				return
			}
		}
	})
	c.mu.Lock()
	c.ready, c.down = c.ready || c.down, false
	c.mu.Unlock()

	for pace := NewPace(); ; {
		answer, err := l.receive()
		var refused refusal
		if err != nil && !errors.As(err, &refused) {
			return err
		}
		select {
		case <-c.observed: // an answer can only be read against a switch
		case <-ctx.Done():
			return ctx.Err()
		}
		accepted := c.take(answer, refused.error)
		if refused.fatal {
			return err
		}
		if err := pace.Wait(ctx, accepted); err != nil {
			return err
		}
	}
}

// take holds an answer, or refuses it and reports false.
func (c *Client) take(answer *Answer, err error) bool {
	c.mu.Lock()
	layout := c.layout
	c.mu.Unlock()
	var proposal *propose.Proposal
	if err == nil {
		proposal, err = answer.Resolve(layout)
	}
	if err != nil {
		c.refusals.Do(func() { c.log.Warn("refused a proposal", zap.Error(err)) })
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case err != nil:
		c.refused, c.trouble = err.Error(), fmt.Errorf("the last proposal was refused: %w", err)
	case !answer.Empty():
		ticks := int64(defaultTicks)
		if proposal.LifetimeSeconds > 0 {
			ticks = Ticks(proposal.LifetimeSeconds, layout.TickSeconds)
		}
		c.held, c.expiry, c.trouble = proposal, c.tick+ticks, errExpired
	}
	c.ready, c.slow = true, c.tick != layout.Tick
	c.wake()
	return err == nil
}

// lost notes the end of a link. The proposal that it brought still stands.
func (c *Client) lost(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.ready && c.layout != nil && c.refused == "" {
		c.refused = c.layout.Refused // it may never have been read
	}
	c.ready, c.down, c.trouble = false, true, err
	drain(c.outbox)
	c.wake()
}

func (c *Client) wake() {
	select {
	case c.answered <- struct{}{}:
	default:
	}
}

func drain[T any](c chan T) {
	select {
	case <-c:
	default:
	}
}

// means averages each queue's rates over the ticks between two observations sent.
type means struct {
	arrivals, offered []float64
	ticks             float64
}

func (m *means) add(o *propose.Observation) {
	n := 0
	for _, port := range o.Ports {
		for i := range port.Classes {
			if n == len(m.arrivals) {
				m.arrivals, m.offered = append(m.arrivals, 0), append(m.offered, 0)
			}
			m.arrivals[n] += port.Classes[i].Arrivals
			m.offered[n] += port.Classes[i].Offered
			n++
		}
	}
	m.ticks++
}

// flush puts the means into o, the observation last added, and starts afresh.
func (m *means) flush(o *propose.Observation) {
	n := 0
	for _, port := range o.Ports {
		for i := range port.Classes {
			class := &port.Classes[i]
			class.Arrivals, class.Offered = math.Round(m.arrivals[n]/m.ticks), math.Round(m.offered[n]/m.ticks)
			n++
		}
	}
	m.arrivals, m.offered, m.ticks = m.arrivals[:0], m.offered[:0], 0
}
