package adapter

import (
	"fmt"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/target/sched"
	"github.com/p4cert/p4cert/queue"
)

// rates are a queue's weight and ceiling, in bytes per second.
type rates struct{ weight, ceiling int64 }

// weights keeps the scheduler at the table's entries while a client is heard
// from, and at hold-safe otherwise. It never waits for the switch.
type weights struct {
	scheduler sched.Scheduler
	holdSafe  map[queue.ID]queue.Setting
	silence   time.Duration
	log       *zap.Logger
	// alarm fires when silence may have passed.
	alarm *time.Timer

	mu sync.Mutex
	// entries is the table, and applied what the scheduler is known to have.
	entries, applied map[queue.ID]rates
	holding          bool
	heard            time.Time
}

func newWeights(o Options) *weights {
	w := &weights{
		scheduler: o.Scheduler, holdSafe: o.HoldSafe, silence: o.Silence, log: o.Log, alarm: time.NewTimer(time.Hour),
		entries: map[queue.ID]rates{}, applied: map[queue.ID]rates{}, holding: true,
	}
	w.alarm.Stop()
	return w
}

// replace takes the whole table as the switch reports it.
func (w *weights) replace(entries map[queue.ID]rates) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.entries = entries
}

// write applies a client's changes, where nil deletes, and ends hold-safe. It
// returns the queues that the scheduler refused.
func (w *weights) write(changes map[queue.ID]*rates) map[queue.ID]error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, r := range changes {
		if r == nil {
			delete(w.entries, id)
		} else {
			w.entries[id] = *r
		}
	}
	if w.holding {
		w.log.Info("a client is writing; the scheduler follows queue_weight")
	}
	w.holding, w.heard = false, time.Now()
	if w.silence > 0 {
		w.alarm.Reset(w.silence)
	}
	return w.apply()
}

// hold applies hold-safe if silence has passed, and reports whether it did.
func (w *weights) hold() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.holding || time.Since(w.heard) < w.silence {
		return false
	}
	w.holding = true
	failed := w.apply()
	w.log.Warn("no write has come; applied the hold-safe action", zap.Duration("silence", w.silence))
	for id, err := range failed {
		w.log.Error("the scheduler refused a hold-safe weight", zap.Stringer("queue", id), zap.Error(err))
	}
	return true
}

func (w *weights) isHolding() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.holding
}

// reconcile brings the scheduler up to date, and returns one of its refusals.
func (w *weights) reconcile() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for id, err := range w.apply() {
		return fmt.Errorf("setting the weight of %v: %w", id, err)
	}
	return nil
}

// apply writes the queues that differ, decreases first, so that the weights in
// force never add up to more than the old or the new ones do.
func (w *weights) apply() map[queue.ID]error {
	var changes []sched.Change
	for _, raising := range []bool{false, true} {
		for id, holdSafe := range w.holdSafe {
			want, listed := w.entries[id]
			if !listed || w.holding {
				want = rates{holdSafe.Weight, holdSafe.Ceiling}
			}
			have, known := w.applied[id]
			if known && have == want || raising != (want.weight > have.weight) {
				continue
			}
			w.applied[id] = want
			changes = append(changes, sched.Change{Queue: id, Weight: want.weight, Ceiling: want.ceiling})
		}
	}
	failed := sched.Apply(w.scheduler, changes)
	for id := range failed {
		delete(w.applied, id)
	}
	return failed
}
