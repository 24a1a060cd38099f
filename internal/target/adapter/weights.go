package adapter

import (
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/internal/target/holdsafe"
	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

const retryAfter = 10 * time.Millisecond

// weights keeps the scheduler at what its guard says. It never waits for the switch.
type weights struct {
	scheduler sched.Scheduler
	log       *zap.Logger
	origin    time.Time
	// alarm fires when the silence may have run out.
	alarm *time.Timer

	mu    sync.Mutex
	guard *holdsafe.Guard
	// warned says that a write without a lease has been logged.
	warned bool
	// byAgent says that the last batch to drive the queues was an agent's.
	byAgent bool
	// applied is what the scheduler is known to have.
	applied map[queue.ID]holdsafe.Rates
}

func newWeights(o Options) *weights {
	w := &weights{
		scheduler: o.Scheduler, log: o.Log, origin: time.Now(), alarm: time.NewTimer(time.Hour),
		guard: holdsafe.New(o.Queues, o.Silence), applied: map[queue.ID]holdsafe.Rates{},
	}
	w.alarm.Stop()
	return w
}

// change lets f tell the guard something, and brings the scheduler up to date.
// It returns the queues that the scheduler refused.
func (w *weights) change(f func(*holdsafe.Guard)) map[queue.ID]error {
	w.mu.Lock()
	defer w.mu.Unlock()
	f(w.guard)
	// Decreases go first, so that the weights in force never add up to more than
	// the old or the new ones do.
	var changes []sched.Change
	for _, raising := range []bool{false, true} {
		for _, q := range w.guard.Queues() {
			have, known := w.applied[q.ID]
			if known && have == q.Rates || raising != (q.Weight > have.Weight) {
				continue
			}
			w.applied[q.ID] = q.Rates
			changes = append(changes, sched.Change{Queue: q.ID, Weight: q.Weight, Ceiling: q.Ceiling})
		}
	}
	failed := sched.Apply(w.scheduler, changes)
	for id := range failed {
		delete(w.applied, id)
	}
	w.arm()
	return failed
}

// arm sets the alarm for hold-safe, or sooner for what the scheduler refused, since no write may ever follow.
func (w *weights) arm() {
	refused := len(w.applied) < len(w.guard.Queues())
	if due, armed := w.guard.Due(); refused && (!armed || due > w.now()+retryAfter) {
		w.alarm.Reset(retryAfter)
	} else if armed {
		w.alarm.Reset(due - w.now())
	}
}

// end closes a batch, and reports whether it is stale by now. Its lease is renewed
// only once the scheduler has the weights, and only if that was in time.
func (w *weights) end(lease *writes.Lease, stale, landed bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	stale = stale || w.guard.Stale(w.now(), lease)
	w.guard.End(lease, landed && !stale)
	w.arm()
	if w.guard.Unleased() && !w.warned {
		w.warned = true
		w.log.Warn(holdsafe.UnleasedWarning)
	}
	return stale
}

// drivenByHand reports whether no agent has written since another client last wrote to p4cert's objects.
func (w *weights) drivenByHand() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.byAgent
}

// hearHand renews the silence of a client that drives the queues itself, and never an agent's.
func (w *weights) hearHand() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if due, armed := w.guard.Due(); !w.byAgent && armed && w.now() < due {
		w.guard.Begin(w.now(), nil)
		w.arm()
	}
}

func (w *weights) now() time.Duration { return time.Since(w.origin) }

// admit reports whether leases are kept, and whether a batch with this one comes too late.
func (w *weights) admit(lease *writes.Lease) (leases, stale bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.guard.Leases(), w.guard.Stale(w.now(), lease)
}

const heldSafe = "no write has come in time; applied the hold-safe action"

// hold applies hold-safe if the silence has run out, and reports whether it did.
func (w *weights) hold() (held bool) {
	for id, err := range w.change(func(g *holdsafe.Guard) { held = g.Expire(w.now()) }) {
		if held {
			w.log.Error("the scheduler refused a hold-safe weight; trying again", zap.Stringer("queue", id), zap.Error(err))
		}
	}
	if held {
		w.log.Warn(heldSafe)
	}
	return held
}

// reset returns every queue to hold-safe, and returns one of the scheduler's refusals.
func (w *weights) reset() error {
	for id, err := range w.change((*holdsafe.Guard).Reset) {
		return fmt.Errorf("setting the weight of %v: %w", id, err)
	}
	return nil
}

// mustOpen lists the queues whose shed meters hold-safe has yet to reset.
func (w *weights) mustOpen() (ids []queue.ID) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, q := range w.guard.Queues() {
		if q.MustOpen {
			ids = append(ids, q.ID)
		}
	}
	return ids
}
