package p4rt

import (
	"context"
	"errors"
	"fmt"
	"time"

	p4v1 "github.com/p4lang/p4runtime/go/p4/v1"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/p4cert/p4cert/queue"
)

// writeTimeout is how long a batch may go unanswered before the link is given up.
const writeTimeout = time.Second

var errSilent = errors.New("the switch may have fallen back to hold-safe during the write")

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

// part is a piece of a setting that has an update of its own.
type part uint8

const (
	weightPart part = 1 << iota
	contractPart
	shedPart
)

// queueState is what the switch is known to hold for a queue.
type queueState struct {
	match    []*p4v1.FieldMatch
	holdSafe queue.Setting
	// held is in force in the parts that are known.
	held  queue.Setting
	known part
	// highest is the largest weight that may be in force.
	highest int64
	// round is the last in which the queue had a change.
	round uint64
	// contractWrites counts the updates sent to its contract meter.
	contractWrites uint64
}

// writer is a link's memory of what it has written.
type writer struct {
	queues map[queue.ID]*queueState
	round  uint64
	// heard is when the last batch that wholly landed was sent.
	heard time.Time
	// pending is a batch whose caller stopped waiting.
	pending <-chan []error
}

// newWriter starts from a reconciled switch, which was found with these weights.
func newWriter(b *binding, setup *Setup, weights map[queue.ID]int64) writer {
	w := writer{queues: make(map[queue.ID]*queueState, len(setup.Queues))}
	for _, q := range setup.Queues {
		w.queues[q.ID] = &queueState{
			match: b.weightMatch(q.ID), holdSafe: q.HoldSafe,
			held: q.HoldSafe, known: contractPart, highest: max(weights[q.ID], q.HoldSafe.Weight),
		}
	}
	return w
}

// suspectHoldSafe forgets what the switch may have replaced. A contract meter
// is the same either way unless Apply changed it, and rewriting it would hand
// senders another burst.
func (w *writer) suspectHoldSafe() {
	for _, q := range w.queues {
		q.known &= contractPart
		if q.held.Contract != q.holdSafe.Contract {
			q.known = 0
		}
		q.highest = max(q.highest, q.holdSafe.Weight)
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
	clear(outcomes)
	if err := s.apply(ctx, changes, outcomes); err != nil {
		for i := range outcomes {
			outcomes[i].Err = err
		}
		return err
	}
	for i := range outcomes {
		if err := outcomes[i].Err; err != nil && !errors.Is(err, ErrWithheld) {
			return err
		}
	}
	return nil
}

// apply returns an error that concerns every change.
func (s *Session) apply(ctx context.Context, changes []Change, outcomes []Outcome) error {
	if s.opts.ReadOnly {
		return ErrReadOnly
	}
	l := s.ready()
	if l == nil {
		return ErrNotReady
	}
	if err := s.lock(ctx); err != nil {
		return err
	}
	defer s.unlock()
	if err := l.awaitWrite(ctx); err != nil {
		return err
	}
	defer l.beat()
	w := &l.writer
	silentSince := func(t time.Time) bool { return s.opts.Silence > 0 && time.Since(t) >= s.opts.Silence }
	// The silence may run out while a batch is on its way. That batch then
	// lands on top of hold-safe, and the rest must be written again.
	for range 2 {
		if l.ctx.Err() != nil {
			return ErrNotReady
		}
		trusted := w.heard
		if silentSince(trusted) {
			w.suspectHoldSafe()
			trusted = time.Now()
		}
		if err := l.writeChanges(ctx, changes, outcomes); err != nil {
			return err
		}
		if !silentSince(trusted) {
			return nil
		}
		w.heard = time.Time{}
		if ctx.Err() != nil || l.ctx.Err() != nil {
			break
		}
	}
	return errSilent
}

// step is one update of a change.
type step struct {
	change int
	queue  *queueState
	part   part
}

func (l *link) writeChanges(ctx context.Context, changes []Change, outcomes []Outcome) error {
	w := &l.writer
	w.round++
	var (
		decreases, increases []step
		blocked              [queue.MaxPort + 1]bool
	)
	for i := range changes {
		c := &changes[i]
		q, err := w.admit(c)
		if outcomes[i].Err = err; err != nil {
			if checkPort(c.Queue.Port) == nil {
				blocked[c.Queue.Port] = true
			}
			continue
		}
		for _, p := range [...]part{weightPart, contractPart, shedPart} {
			if !l.has(p) {
				continue
			}
			if differs, lower := q.compare(p, &c.Setting); lower {
				decreases = append(decreases, step{i, q, p})
			} else if differs {
				increases = append(increases, step{i, q, p})
			}
		}
	}

	l.writeSteps(ctx, decreases, changes, outcomes)
	for _, s := range decreases {
		if outcomes[s.change].Err != nil {
			blocked[changes[s.change].Queue.Port] = true
		}
	}
	allowed := increases[:0]
	for _, s := range increases {
		if id := changes[s.change].Queue; !blocked[id.Port] {
			allowed = append(allowed, s)
		} else if outcomes[s.change].Err == nil {
			outcomes[s.change].Err = fmt.Errorf("%v: %w", id, ErrWithheld)
		}
	}
	l.writeSteps(ctx, allowed, changes, outcomes)

	if len(decreases)+len(allowed) == 0 {
		return errors.Join(l.writeBatch(ctx, nil)...)
	}
	return nil
}

// admit returns the state of a change's queue, or why the change is refused.
func (w *writer) admit(c *Change) (*queueState, error) {
	q := w.queues[c.Queue]
	if q == nil {
		return nil, fmt.Errorf("%v is not among the queues that were set up", c.Queue)
	}
	if q.round == w.round {
		return nil, fmt.Errorf("%v is changed twice", c.Queue)
	}
	q.round = w.round
	if err := checkSetting(&c.Setting); err != nil {
		return nil, fmt.Errorf("%v: %w", c.Queue, err)
	}
	return q, nil
}

// compare reports whether a part of want must be written, and whether that may be a decrease.
func (q *queueState) compare(p part, want *queue.Setting) (differs, lower bool) {
	known := q.known&p != 0
	if p == weightPart {
		differs = !known || want.Weight != q.held.Weight || want.Ceiling != q.held.Ceiling
		return differs, want.Weight < q.highest || known && want.Weight == q.held.Weight && want.Ceiling < q.held.Ceiling
	}
	old, next := meterOf(&q.held, p), meterOf(want, p)
	differs = !known || *old != *next
	return differs, differs && next.Set && (!known || !old.Set || next.Limit.Rate <= old.Limit.Rate)
}

func meterOf(s *queue.Setting, p part) *queue.Meter {
	if p == contractPart {
		return &s.Contract
	}
	return &s.Shed
}

// writeSteps sends steps as one batch, and records which of them landed.
func (l *link) writeSteps(ctx context.Context, steps []step, changes []Change, outcomes []Outcome) {
	if len(steps) == 0 {
		return
	}
	updates := make([]*p4v1.Update, len(steps))
	for i, s := range steps {
		c, outcome := &changes[s.change], &outcomes[s.change]
		updates[i] = &p4v1.Update{Type: p4v1.Update_MODIFY}
		switch s.part {
		case weightPart:
			updates[i].Entity = tableEntity(l.weightEntry(s.queue.match, &c.Setting))
			s.queue.highest = max(s.queue.highest, c.Setting.Weight)
		case contractPart:
			updates[i].Entity, outcome.ContractWritten = l.contract.meter(c.Queue, c.Setting.Contract), true
			s.queue.contractWrites++
		case shedPart:
			updates[i].Entity, outcome.ShedWritten = l.shed.meter(c.Queue, c.Setting.Shed), true
		}
	}
	errs := l.writeBatch(ctx, updates)
	for i, s := range steps {
		c, q := &changes[s.change], s.queue
		if errs != nil && errs[i] != nil {
			q.known &^= s.part
			outcomes[s.change].Err = fmt.Errorf("%s %v: %w", l.nameOf(s.part), c.Queue, errs[i])
			if status.Code(errs[i]) == codes.NotFound { // Somebody deleted the entry.
				l.end(outcomes[s.change].Err)
			}
			continue
		}
		q.known |= s.part
		if s.part == weightPart {
			q.held.Weight, q.held.Ceiling, q.highest = c.Setting.Weight, c.Setting.Ceiling, c.Setting.Weight
		} else {
			*meterOf(&q.held, s.part) = *meterOf(&c.Setting, s.part)
		}
	}
}

func (b *binding) nameOf(p part) string {
	switch p {
	case weightPart:
		return b.weights.name
	case contractPart:
		return b.contract.name
	default:
		return b.shed.name
	}
}

// writeBatch is write, for a caller that may stop waiting.
func (l *link) writeBatch(ctx context.Context, updates []*p4v1.Update) []error {
	if ctx.Err() != nil {
		return repeatError(context.Cause(ctx), len(updates))
	}
	done, sent := make(chan []error, 1), time.Now()
	l.workers.Go(func() { done <- l.write(writeTimeout, updates) })
	select {
	case errs := <-done:
		if errs == nil {
			l.writer.heard = sent
		}
		return errs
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
