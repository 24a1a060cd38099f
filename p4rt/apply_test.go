package p4rt_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/p4rt"
	"github.com/p4cert/p4cert/queue"
)

func limit(mbits int64) queue.Meter {
	return queue.Meter{Set: true, Limit: queue.Bucket{Rate: mbits * mbit, Burst: 3000}}
}

func TestDecreasesGoFirst(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		before := f.weights(2, 8, 8, 2)
		before[3].Setting.Shed = limit(1)
		a := f.primary(before)

		after := f.weights(7, 3, 3, 7)
		after[1].Setting.Shed = limit(2)
		outcomes := a.mustApply(after)
		f.wantBatches(
			[]string{"MODIFY queue_weight 2 1", "MODIFY queue_weight 3 0", "MODIFY shed_meter 2 1"},
			[]string{"MODIFY queue_weight 2 0", "MODIFY queue_weight 3 1", "MODIFY shed_meter 3 1"})
		f.wantInForce(after)
		for i, o := range outcomes {
			if want := (p4rt.Outcome{ShedWritten: i%2 == 1}); o != want {
				f.Errorf("outcome %d is %+v, want %+v", i, o, want)
			}
		}
	})
}

func TestUnchangedSettingsSendAHeartbeat(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		changes := f.weights(2, 8, 8, 2)
		changes[1].Setting.Shed = limit(3)
		f.primary(changes).tickFor(5*tick, changes)
		f.wantBatches(nil, nil, nil, nil, nil)
		f.wantInForce(changes)
	})
}

func TestZeroLimitIsNotUnset(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		changes := f.weights(2, 8)
		changes[1].Setting.Shed = queue.Meter{Set: true}
		f.primary(changes)
		f.wantInForce(changes)
	})
}

func TestFailedDecreaseWithholdsItsPortsIncreases(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		a := f.primary(f.weights(2, 8, 2, 8))
		f.faults(embedded.Faults{FailUpdate: func(i, n int) bool { return i == 0 && n == 2 }})
		changes := f.weights(8, 2, 8, 2)
		outcomes, err := a.apply(changes)
		if err == nil || !strings.Contains(err.Error(), "queue_weight port 2 class 1") || !strings.Contains(err.Error(), "injected fault") {
			f.Errorf("the error is %v, want the update's name and cause", err)
		}
		if !errors.Is(outcomes[0].Err, p4rt.ErrWithheld) || outcomes[1].Err == nil || outcomes[2].Err != nil || outcomes[3].Err != nil {
			f.Errorf("outcomes are %v", outcomes)
		}
		f.wantInForce(f.weights(2, 8, 8, 2))

		f.faults(embedded.Faults{})
		f.batches()
		a.mustApply(changes)
		f.wantBatches([]string{"MODIFY queue_weight 2 1"}, []string{"MODIFY queue_weight 2 0"})
		f.wantInForce(changes)
	})
}

// Whatever fails, a confirmed setting is in force, and no port is oversubscribed.
func TestRandomFailures(t *testing.T) {
	onSwitch(t, func(f *fixture) {
		a := f.primary(f.weights(5, 5, 5, 5), func(o *p4rt.Options) { o.Silence = 0 })
		choices, failures := rand.New(rand.NewPCG(1, 2)), rand.New(rand.NewPCG(3, 4))
		f.faults(embedded.Faults{FailUpdate: func(int, int) bool { return failures.IntN(5) == 0 }})
		confirmed := 0
		for range 500 {
			x, y := choices.Int64N(11), choices.Int64N(11)
			changes := f.weights(x, 10-x, y, 10-y)
			if m := choices.Int64N(3); m > 0 {
				changes[1].Setting.Shed = limit(m)
			}
			outcomes, _ := a.apply(changes)
			for i, o := range outcomes {
				if o.Err == nil {
					confirmed++
					f.wantInForce(changes[i : i+1])
				}
			}
			if max(f.setting(voice2).Weight+f.setting(bulk2).Weight, f.setting(voice3).Weight+f.setting(bulk3).Weight) > 10*mbit {
				f.Fatalf("a port is oversubscribed after %v", outcomes)
			}
			time.Sleep(tick)
		}
		if confirmed < 1000 || confirmed == 2000 {
			f.Errorf("%d of 2000 changes were confirmed", confirmed)
		}
	})
}

func TestSilenceRewritesAllButContracts(t *testing.T) {
	for name, pause := range map[string]func(*fixture){
		"before the write": func(*fixture) { time.Sleep(silence) },
		"during the write": func(f *fixture) {
			time.Sleep(silence - time.Millisecond)
			f.faults(embedded.Faults{WriteDelay: 2 * time.Millisecond})
		},
	} {
		t.Run(name, func(t *testing.T) {
			onSwitch(t, func(f *fixture) {
				changes := f.weights(9, 1, 9, 1)
				a := f.primary(changes)
				pause(f)
				for _, o := range a.mustApply(changes) {
					if !o.ShedWritten || o.ContractWritten {
						f.Errorf("the outcome is %+v", o)
					}
				}
				if sent := fmt.Sprint(f.batches()); strings.Count(sent, "queue_weight") != 4 || strings.Count(sent, "shed_meter") != 4 {
					f.Errorf("the switch was sent %s", sent)
				}
				f.wantInForce(changes)
			})
		})
	}
}

func TestLateWriteNeverOvertakes(t *testing.T) {
	for name, delay := range map[string]time.Duration{"slow": 2 * tick, "hung": 3 * time.Second} {
		t.Run(name, func(t *testing.T) {
			onSwitch(t, func(f *fixture) {
				wanted := f.weights(5, 5, 5, 5)
				a := f.primary(wanted)
				f.delayNext.Store(int64(delay))
				if outcomes, err := a.apply(f.weights(1, 5, 5, 5)); err == nil || outcomes[0].Err == nil {
					f.Fatal("a write that has not landed was confirmed")
				}
				f.within(2*time.Second, "a confirmed write", func() bool { _, err := a.apply(wanted); return err == nil })
				a.tickFor(delay+tick, wanted)
				f.wantInForce(wanted)
			})
		})
	}
}

func TestBadChangesAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*p4rt.Change){
		"whole number of kbit/s": func(c *p4rt.Change) { c.Setting.Weight++ },
		"-125 bytes/s":           func(c *p4rt.Change) { c.Setting.Ceiling = -125 },
		"negative":               func(c *p4rt.Change) { c.Setting.Shed = limit(-1) },
		"burst is above":         func(c *p4rt.Change) { c.Setting.Contract.Limit.Burst = 1 << 32 },
		"above its limit":        func(c *p4rt.Change) { c.Setting.Contract.Mark.Rate = 100 * mbit },
		"not among the queues":   func(c *p4rt.Change) { c.Queue.Class = 7 },
		"changed twice":          func(c *p4rt.Change) { c.Queue = voice2 },
	} {
		onSwitch(t, func(f *fixture) {
			a := f.primary(f.weights(2, 8, 2, 8))
			changes := f.weights(8, 2, 8, 2)
			spoil(&changes[1])
			if _, err := a.apply(changes); err == nil || !strings.Contains(err.Error(), want) {
				f.Errorf("the error is %v, want %q", err, want)
			}
			f.wantInForce(f.weights(2, 8, 8, 2))
		})
	}
}

// widen sets up 64 ports of 8 classes, and returns two rounds that differ in every weight.
func (f *fixture) widen() (rounds [2][]p4rt.Change) {
	f.setup.Queues = nil
	for i := range 64 * queue.MaxClasses {
		id := queue.ID{Port: i / queue.MaxClasses, Class: i % queue.MaxClasses}
		f.setup.Queues = append(f.setup.Queues, p4rt.Queue{ID: id, Virtual: true, Buffer: 1 << 30})
		for r := range rounds {
			rounds[r] = append(rounds[r], p4rt.Change{Queue: id, Setting: queue.Setting{Weight: int64(1000+(i+r)%2) * mbit}})
		}
	}
	return rounds
}

// BenchmarkApply includes the embedded switch's work.
func BenchmarkApply(b *testing.B) {
	f := newFixture(b, twoPorts)
	rounds := f.widen()
	a := f.primary(rounds[1], func(o *p4rt.Options) { o.Silence = 0 })
	for i := 0; b.Loop(); i++ {
		a.mustApply(rounds[i%2])
		f.mu.Lock()
		f.writes = nil
		f.mu.Unlock()
	}
}
