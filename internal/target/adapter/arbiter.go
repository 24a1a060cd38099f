package adapter

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

var errNotPrimary = status.Error(codes.PermissionDenied, "Not primary")

// arbiter gives the agents and the other controller a primary each, where the
// switch has only one and ignores roles. It never waits with its lock held.
type arbiter struct {
	*link
	// life ends with the adapter.
	life    context.Context
	running sync.WaitGroup

	mu    sync.Mutex
	seats map[uint64]*seat // by device
	// changed is closed, and replaced, whenever a client's standing may have changed.
	changed   chan struct{}
	agentLeft time.Time
}

// client is one stream. The arbiter's lock guards its part in an election.
type client struct {
	ctx    context.Context
	end    context.CancelCauseFunc
	outbox *outbox

	// seat is nil until it has arbitrated.
	seat  *seat
	group group
	id    electionID
	// claims says that an agent's id has yet to be weighed.
	claims bool
	told   *standing
}

func (a *arbiter) announce() {
	close(a.changed)
	a.changed = make(chan struct{})
}

// await returns a device's seat, which may be nil, once it is ready. The caller holds the lock.
func (a *arbiter) await(ctx context.Context, device uint64, ready func(*seat) bool) (*seat, error) {
	for ctx.Err() == nil {
		if s := a.seats[device]; s == nil || len(s.clients) > 0 && ready(s) {
			return s, nil
		}
		changed := a.changed
		a.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		a.mu.Lock()
	}
	return nil, causeOf(ctx)
}

// causeOf is why ctx has ended, as a gRPC error.
func causeOf(ctx context.Context) error {
	if cause := context.Cause(ctx); !errors.Is(cause, ctx.Err()) {
		return cause
	}
	return status.FromContextError(ctx.Err()).Err()
}

// seatFor returns the seat that c is to join, which it opens if need be. The caller holds the lock.
func (a *arbiter) seatFor(c *client, device uint64) (*seat, error) {
	s, err := a.await(c.ctx, device, func(*seat) bool { return true })
	if s == nil && err == nil {
		s = &seat{arbiter: a, device: device, bids: make(chan electionID, 1), messages: make(chan *p4v1.StreamMessageRequest), vacant: make(chan struct{})}
		a.seats[device] = s
		a.running.Go(func() { s.run(a.life) })
	}
	return s, err
}

// arbitrate takes a client's arbitration message. An error ends its stream.
func (a *arbiter) arbitrate(c *client, m *p4v1.MasterArbitrationUpdate) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.seat != nil && c.seat.device != m.GetDeviceId() {
		return status.Error(codes.FailedPrecondition, "Invalid device id")
	}
	s, err := a.seatFor(c, m.GetDeviceId())
	if err != nil {
		return err
	}
	return s.arbitrate(c, m.GetElectionId())
}

// pass sends a primary's message on to the switch. Like BMv2, it ignores any other's.
func (a *arbiter) pass(c *client, m *p4v1.StreamMessageRequest) {
	a.mu.Lock()
	s := c.seat
	speaks := s != nil && s.speaks(c)
	if speaks {
		s.spoke = c
	}
	a.mu.Unlock()
	if speaks {
		select {
		case s.messages <- m:
		case <-c.ctx.Done():
		}
	}
}

func (a *arbiter) leave(c *client) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.end(nil); c.seat != nil {
		c.seat.remove(nil, func(o *client) bool { return o == c })
	}
}

// dismissAgents ends the agents' streams, so that they start afresh and their writes are refused
// until then. It reports whether there were any, or lately: one that finds no pipeline keeps calling back.
func (a *arbiter) dismissAgents(cause error) (expected bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, s := range a.seats {
		s.remove(cause, func(c *client) bool { return c.group == agents })
	}
	return time.Since(a.agentLeft) < setUpWithin
}

// mandate is a primary's leave to make one request.
type mandate struct {
	device uint64
	// election is the id that the switch knows, and is nil where it needs none.
	election *p4v1.Uint128
	// agent says whose it is, and shared that the other group has a primary too.
	agent, shared bool
	changed       <-chan struct{}
}

// outdated reports whether the mandate might not be given now.
func (m mandate) outdated() bool {
	select {
	case <-m.changed:
		return true
	default:
		return false
	}
}

// admit finds the primary that has an id. Like BMv2, it takes a request without one while no controller is connected.
func (a *arbiter) admit(ctx context.Context, device uint64, id *p4v1.Uint128) (mandate, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s, err := a.await(ctx, device, func(s *seat) bool { return s.verdict != nil })
	m := mandate{device: device, changed: a.changed}
	if err != nil {
		return m, err
	} else if s == nil && id == nil {
		a.pipeline.forget() // anyone may have loaded one
		return m, nil
	} else if s == nil || !s.leads() {
		return m, errNotPrimary
	}
	m.election = s.id.proto()
	switch other := s.highest(others); {
	case s.agent != nil && s.agent.id == electionOf(id):
		m.agent, m.shared = true, other != nil
	case other != nil && other.id == electionOf(id), other == nil && id == nil:
		m.shared = s.agent != nil
	default:
		return m, errNotPrimary
	}
	return m, nil
}

// asPrimary makes a client's request, and again if it was refused while the election changed.
func (a *arbiter) asPrimary(ctx context.Context, device uint64, id *p4v1.Uint128, request func(mandate) error) error {
	for {
		m, err := a.admit(ctx, device, id)
		if err != nil {
			return err
		}
		if err := request(m); status.Code(err) != codes.PermissionDenied || !m.outdated() {
			return err
		}
	}
}

// writeOwn makes a write of the adapter's, though every client may have gone. It bids no more than last did.
func (a *arbiter) writeOwn(ctx context.Context, last mandate, updates []*p4v1.Update) error {
	c := &client{group: itself, id: electionOf(last.election)}
	c.ctx, c.end = context.WithCancelCause(ctx)
	defer a.leave(c)
	for {
		m, err := a.admitItself(c, last.device)
		if err != nil {
			return err
		}
		_, err = a.upstream.Write(ctx, m.batch(updates))
		if status.Code(err) != codes.PermissionDenied || !m.outdated() {
			return a.explain(err)
		}
	}
}

func (a *arbiter) admitItself(c *client, device uint64) (mandate, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	s, err := a.seatFor(c, device)
	if err != nil {
		return mandate{}, err
	}
	if !slices.Contains(s.clients, c) {
		c.seat, s.clients = s, append(s.clients, c)
		s.settle()
	}
	if _, err := a.await(c.ctx, device, func(s *seat) bool { return s.verdict != nil }); err != nil {
		return mandate{}, err
	} else if !s.leads() {
		return mandate{}, errors.New("another client is the switch's primary now")
	}
	return mandate{device: device, election: s.id.proto(), changed: a.changed}, nil
}

func (m mandate) batch(updates []*p4v1.Update) *p4v1.WriteRequest {
	return &p4v1.WriteRequest{DeviceId: m.device, ElectionId: m.election, Updates: updates}
}
