package background_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/agent/propose/background"
)

// planner thinks for a minute. It panics the first time.
type planner struct{ seen []propose.Observation }

func (p *planner) Propose(ctx context.Context, o *propose.Observation) (*propose.Proposal, error) {
	if p.seen = append(p.seen, *o); len(p.seen) == 1 {
		panic("oops")
	}
	select {
	case <-time.After(time.Minute + time.Millisecond):
	case <-ctx.Done():
	}
	return &propose.Proposal{LifetimeSeconds: 90, Ports: []propose.PortProposal{{Port: 1, Weights: []float64{4, 1}}}}, nil
}

func TestSlowPlannerIsInForceBetweenAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := &planner{}
		p := background.New(slow, nil)
		o := &propose.Observation{TickSeconds: 1, Ports: []propose.Port{{Port: 1, Capacity: 100, Classes: []propose.Class{{Name: "a"}, {Name: "b"}}}}}
		for ; o.Tick < 200; o.Tick++ {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second/4)
			got, err := p.Propose(ctx, o)
			if ctx.Err() != nil {
				t.Errorf("tick %d passed its deadline", o.Tick)
			}
			if planned := o.Tick > 61; planned != (err == nil) || planned && !slices.Equal(got.Ports[0].Rates, []float64{80, 20}) {
				t.Errorf("tick %d: %v, %v", o.Tick, got, err)
			}
			<-ctx.Done()
			cancel()
			time.Sleep(3 * time.Second / 4)
		}
		if err := p.Close(); err != nil {
			t.Fatal(err)
		}
		var ticks []int64
		for _, o := range slow.seen {
			ticks = append(ticks, o.Tick)
		}
		if !slices.Equal(ticks, []int64{0, 1, 62, 123, 184}) || !strings.Contains(slow.seen[1].Refused, "oops") {
			t.Errorf("it saw ticks %v and the reason %q", ticks, slow.seen[1].Refused)
		}
	})
}
