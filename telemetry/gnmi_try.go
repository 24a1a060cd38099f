package telemetry

import (
	"context"
	"fmt"
	"time"

	"github.com/p4cert/p4cert/queue"
)

const (
	// A queue passes with this many new readings, each within two ticks of the last.
	trialReadings = 3
	// A trial lasts at most trialTicks from the first answer, and may take minTrial.
	trialTicks = 12
	minTrial   = 3 * time.Second
)

// trial is what one queue has shown so far.
type trial struct {
	last             time.Time
	readings, inTime int
}

// Try subscribes until every queue's depth is arriving quickly enough for a
// loop with this tick, and otherwise says what the server gave. It waits for a
// server that doesn't answer, and returns nil if ctx ends. Run must not be active.
func (g *GNMI) Try(ctx context.Context, tick time.Duration) error {
	length := max(minTrial, trialTicks*tick)
	running, stop := context.WithCancel(ctx)
	defer stop()
	var deadline *time.Timer
	g.answered = func() {
		if deadline == nil {
			deadline = time.AfterFunc(length, stop)
		}
	}
	trials, passed := map[queue.ID]trial{}, 0
	err := g.Run(running, func(batch []Sample) {
		for _, s := range batch {
			if t := trials[s.Queue]; s.Fields.Has(Depth) && t.inTime < trialReadings {
				if !s.Reset && s.Latest.Sub(t.last) <= 2*tick {
					t.inTime++
				} else {
					t.inTime = 0
				}
				if t.last, t.readings = s.Latest, t.readings+1; t.inTime == trialReadings {
					passed++
				}
				trials[s.Queue] = t
			}
		}
		if passed == len(g.queues) {
			stop()
		}
	})
	if g.answered = nil; deadline != nil {
		deadline.Stop()
	}
	if err != nil || ctx.Err() != nil {
		return err
	}
	for _, q := range g.queues {
		if t := trials[q.id]; t.readings == 0 {
			return fmt.Errorf("the gNMI server at %s gave no depth for %v in %v; check the profile's paths, and the names of interfaces and queues",
				g.address, q.id, length)
		} else if t.inTime < trialReadings {
			return fmt.Errorf("the gNMI server at %s is too slow for the tick of %v: asked for a reading every %v, it gave %d of %v in %v",
				g.address, tick, g.interval, t.readings, q.id, length)
		}
	}
	return nil
}
