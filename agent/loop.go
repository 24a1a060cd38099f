package agent

import (
	"context"
	"errors"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/control/writes"
	"github.com/p4cert/p4cert/p4rt"
)

// ticker is the state that only the loop's goroutine touches.
type ticker struct {
	*Agent
	origin time.Time
	// generation is the session's at the last tick, and ready whether it was.
	generation uint64
	ready      bool
	failures   *zap.Logger

	// answered is when the switch's side last answered a write.
	answered time.Time

	changes []writes.Change
	results []writes.Result
	terms   *writes.Terms
	receipt writes.Receipt
}

// loop runs ticks until ctx ends. Tick 0 starts when the switch can first be written.
func (a *Agent) loop(ctx context.Context) {
	period := a.options.Topology.Tick
	timer := time.NewTimer(0)
	defer timer.Stop()
	nudge := newNudge()
	defer nudge.close()
	sleep := func(d time.Duration) bool {
		timer.Reset(d)
		nudge.after(d)
		select {
		case <-ctx.Done():
			return false
		case <-timer.C:
			return true
		}
	}
	for !a.options.DryRun && !a.session.Ready() {
		if !sleep(min(max(period, time.Millisecond), 10*time.Millisecond)) {
			return
		}
	}

	if a.options.Mode == control.Fixed && !a.options.DryRun {
		return
	}

	t := ticker{Agent: a, origin: time.Now(), answered: time.Now(), generation: a.session.Generation(), failures: rationed(a.log)}
	a.Do(func(s *control.Switch) { s.Start(t.origin); t.fitQueues(s) })
	a.log.Info("the loop is running", zap.String("mode", string(a.options.Mode)), zap.Bool("dry_run", a.options.DryRun), zap.Duration("tick", period))
	for {
		start := t.tick(ctx)
		// A tick that ran long is followed at once by the one then current.
		if !sleep(start + period - t.now()) {
			return
		}
	}
}

func (t *ticker) now() time.Duration { return time.Since(t.origin) }

// tick runs the current tick, and returns when it began.
func (t *ticker) tick(ctx context.Context) (start time.Duration) {
	ready := t.options.DryRun || t.session.Ready()
	samples := t.inbox.take()
	woke := t.now() // no sample is newer
	start = woke.Truncate(t.options.Topology.Tick)
	t.Do(func(s *control.Switch) {
		// A displaced agent may never be ready again, so it can't wait for a new generation.
		generation := t.session.Generation()
		if (generation != t.generation || t.ready && !ready) && !t.options.DryRun {
			s.Lost()
		}
		if generation != t.generation {
			t.fitQueues(s)
		}
		t.generation, t.ready = generation, ready
		s.Update(woke, samples)
		if ready {
			t.proposer.observe(s)
		} else {
			t.watchKeeper(s, false)
		}
	})
	if !ready {
		t.writing.Store(false)
		return start
	}
	observed := t.now()
	answer := t.proposer.ask(ctx)
	proposed := t.now()

	t.Do(func(s *control.Switch) {
		if _, err := s.Decide(t.proposer.usable(ctx, s, answer)); err != nil {
			t.failures.Error("a port got the hold-safe action, as its problem could not be solved", zap.Error(err))
		}
		t.changes, t.terms = s.Changes(t.changes[:0]), s.Terms()
		t.offered.set(slices.ContainsFunc(s.Ports, (*control.Port).NeedsOffered))
	})
	decided := t.now()

	confirmed := t.options.DryRun || t.write(ctx)
	written := t.now()
	t.Do(func(s *control.Switch) {
		if t.options.DryRun {
			s.Announce()
		} else {
			s.Wrote(decided, written, t.results, t.receipt)
			t.watchKeeper(s, confirmed)
		}
		t.timing.merge(Timing{Decided: 1, Wake: woke - start, Telemetry: observed - woke, Proposal: proposed - observed, Decision: decided - proposed, Write: written - decided})
		if confirmed && written-start <= t.config.WriteDeadline {
			t.timing.OnTime++
		}
	})
	t.writing.Store(confirmed)
	return start
}

// write sends the tick's changes, and reports whether all were confirmed.
func (t *ticker) write(ctx context.Context) bool {
	// A write that is given up leaves the switch's state unknown, which costs
	// more than a late one, so it is not cut short by a deadline or a shutdown
	// before the switch itself would have given up on the agent.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), max(t.config.Silence, shortestWriteTimeout))
	defer cancel()
	t.results = slices.Grow(t.results[:0], len(t.changes))[:len(t.changes)]
	var err error
	if t.receipt, err = t.session.ApplyLeased(ctx, t.changes, t.results, t.terms); err != nil {
		t.failures.Warn("a write failed, so its tick is void", zap.Error(err))
	}
	if err == nil || errors.Is(err, writes.ErrStale) || slices.ContainsFunc(t.results, func(r writes.Result) bool { return r.Err == nil }) {
		t.answered = time.Now()
	}
	return err == nil
}

const shortestWriteTimeout = 250 * time.Millisecond

// holdSafe leaves the switch with settings that need no agent.
func (a *Agent) holdSafe(ctx context.Context) error {
	a.writing.Store(false)
	if a.options.DryRun {
		return nil
	} else if !a.session.Ready() {
		return p4rt.ErrNotReady
	}
	var changes []writes.Change
	var terms *writes.Terms
	a.Do(func(s *control.Switch) { changes, terms = s.HoldSafe(time.Now().Add(time.Second)) })
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	if _, err := a.session.ApplyLeased(ctx, changes, make([]writes.Result, len(changes)), terms); err != nil {
		a.log.Warn("could not write the hold-safe action; the switch applies it after its silence", zap.Error(err))
		return err
	}
	a.log.Info("left the hold-safe action in place")
	return nil
}
