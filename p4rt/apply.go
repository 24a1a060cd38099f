package p4rt

import (
	"context"
	"errors"
	"fmt"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/target/leasewire"
	"github.com/p4cert/p4cert/queue"
)

// writeTimeout is how long a batch may go unanswered before the link is given up.
const writeTimeout = time.Second

// Change is the setting wanted for one queue.
type Change struct {
	Queue   queue.ID
	Setting queue.Setting
}

// Outcome is how a Change ended.
type Outcome struct {
	// Err is nil if the whole setting is in force. Otherwise any part of it may be.
	Err error
	// ContractWritten and ShedWritten say that a meter was sent, which refills its bucket.
	ContractWritten, ShedWritten bool
}

// writer is a link's memory of what it has written.
type writer struct {
	writes.Planner
	matches map[queue.ID][]*p4v1.FieldMatch
	// pending is a batch whose caller stopped waiting.
	pending <-chan reply
	changes []writes.Change
	// answered says that a batch has been, so that it is known whether leases are kept.
	answered bool
}

// startWriter starts from a reconciled switch, which was found with these weights.
func (l *link) startWriter(setup *Setup, weights map[queue.ID]int64) {
	l.writer = writer{
		Planner: writes.Planner{Parts: l.parts(), Silence: l.session.opts.Silence, Gates: l.attached != nil, Check: checkSetting},
		matches: make(map[queue.ID][]*p4v1.FieldMatch, len(setup.Queues)),
	}
	for _, q := range setup.Queues {
		l.writer.Add(q.ID, q.HoldSafe, weights[q.ID])
		l.writer.matches[q.ID] = l.weightMatch(q.ID)
	}
}

// Apply puts settings into force, and stores how each ended in outcomes, which
// must be as long as changes. It returns nil if all are in force.
//
// It sends only what the switch is not known to hold, or an empty batch to show
// that the agent lives. Decreases go first. Increases follow in a second batch,
// except on a port where a decrease failed, so a port is not oversubscribed.
//
// When ctx ends, Apply returns, but a batch that was sent may still land. The
// next Apply waits for it, so that an old setting never overtakes a newer one.
func (s *Session) Apply(ctx context.Context, changes []Change, outcomes []Outcome) error {
	if len(outcomes) != len(changes) {
		return fmt.Errorf("there are %d changes but room for %d outcomes", len(changes), len(outcomes))
	}
	wanted, results := make([]writes.Change, len(changes)), make([]writes.Result, len(changes))
	for i, c := range changes {
		wanted[i] = writes.Change(c)
	}
	_, err := s.ApplyLeased(ctx, wanted, results, nil)
	for i, result := range results {
		outcomes[i] = Outcome(result)
	}
	return err
}

// ApplyLeased is Apply under a lease, where the switch's side keeps them. It is meant for p4cert's own agent.
func (s *Session) ApplyLeased(ctx context.Context, changes []writes.Change, results []writes.Result, terms *writes.Terms) (writes.Receipt, error) {
	unsent := func(err error) (writes.Receipt, error) {
		for i := range results {
			results[i] = writes.Result{Err: err}
		}
		return writes.Receipt{}, err
	}
	l, err := s.takeLink(ctx)
	if err != nil {
		return unsent(err)
	}
	defer s.unlock()
	defer l.beat()
	w := &l.writer
	// The reply to an empty batch tells whether leases are kept, and by what clock.
	if terms != nil && !w.answered {
		if errs := l.writeBatch(ctx, nil, nil); errs != nil {
			return unsent(errs[0])
		}
	}
	w.changes = changes
	w.Begin(changes, results, terms)
	for batch, ok := w.Next(time.Now()); ok; batch, ok = w.Next(time.Now()) {
		w.Landed(l.writeSteps(ctx, batch.Steps, batch.Lease))
	}
	return w.Receipt(), w.Err()
}

// takeLink returns the ready link with the session locked, once no batch is on its way.
func (s *Session) takeLink(ctx context.Context) (*link, error) {
	if s.opts.ReadOnly {
		return nil, ErrReadOnly
	}
	l := s.ready()
	if l == nil {
		return nil, ErrNotReady
	}
	if err := s.lock(ctx); err != nil {
		return nil, err
	}
	err := l.awaitWrite(ctx)
	if err == nil && l.ctx.Err() != nil {
		err = ErrNotReady
	}
	if err != nil {
		s.unlock()
		return nil, err
	}
	return l, nil
}

// writeSteps sends steps as one batch, and names each that fails.
func (l *link) writeSteps(ctx context.Context, steps []writes.Step, lease *writes.Lease) []error {
	updates := make([]*p4v1.Update, len(steps))
	for i, s := range steps {
		c := &l.writer.changes[s.Change]
		updates[i] = &p4v1.Update{Type: p4v1.Update_MODIFY}
		if s.Part == writes.Weight {
			updates[i].Entity = tableEntity(l.weightEntry(l.writer.matches[c.Queue], &c.Setting))
		} else {
			updates[i].Entity = l.meterOf(s.Part).meter(c.Queue, *s.Part.Meter(&c.Setting))
		}
	}
	errs := l.writeBatch(ctx, updates, lease)
	for i, s := range steps {
		if errs == nil || errs[i] == nil || errors.Is(errs[i], writes.ErrStale) {
			continue
		}
		deleted := status.Code(errs[i]) == codes.NotFound // by somebody else
		errs[i] = fmt.Errorf("%s %v: %w", l.nameOf(s.Part), l.writer.changes[s.Change].Queue, errs[i])
		if deleted {
			l.end(errs[i])
		}
	}
	return errs
}

func (b *binding) meterOf(p writes.Part) *array {
	if p == writes.Contract {
		return b.contract
	}
	return b.shed
}

func (b *binding) nameOf(p writes.Part) string {
	if p == writes.Weight {
		return b.weights.name
	}
	return b.meterOf(p).name
}

// reply is how a batch ended.
type reply struct {
	errs     []error
	trailer  metadata.MD
	received time.Time
}

// writeBatch is write with a lease, which may be nil, for a caller that may stop waiting.
func (l *link) writeBatch(ctx context.Context, updates []*p4v1.Update, lease *writes.Lease) []error {
	if ctx.Err() != nil {
		return repeatError(context.Cause(ctx), len(updates))
	}
	done, sent := make(chan reply, 1), time.Now()
	l.workers.Go(func() {
		var r reply
		r.errs = l.writeIn(leasewire.Attach(l.ctx, lease), writeTimeout, updates, grpc.Trailer(&r.trailer))
		r.received = time.Now()
		done <- r
	})
	select {
	case r := <-done:
		if reading, ok := leasewire.Clock(r.trailer); ok {
			l.writer.Heard(reading, sent, r.received)
		}
		l.writer.answered = l.writer.answered || r.errs == nil
		return r.errs
	case <-ctx.Done():
		l.writer.pending = done
		return repeatError(context.Cause(ctx), len(updates))
	}
}

// awaitWrite returns once no batch is on its way.
func (l *link) awaitWrite(ctx context.Context) error {
	if l.writer.pending == nil {
		return nil
	}
	select {
	case <-l.writer.pending:
		l.writer.pending = nil
		return nil
	case <-ctx.Done():
		return fmt.Errorf("an earlier write is still unconfirmed: %w", context.Cause(ctx))
	}
}
