package agent_test

import (
	"context"
	"os"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
)

var stuck = proposerFunc(func(ctx context.Context, _ *propose.Observation) (*propose.Proposal, error) {
	<-ctx.Done()
	return nil, ctx.Err()
})

func TestAStuckProposerCostsNoTick(t *testing.T) {
	for name, c := range map[string]struct {
		keys     string
		fallback propose.Proposer
	}{
		"with an early deadline": {"write_deadline: 3ms", nil},
		"with a stuck fallback":  {"target: embedded", stuck},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := start(t, single(t, "target: embedded", c.keys), control.Certify, func(o *agent.Options) { o.Proposer, o.Fallback = stuck, c.fallback })
				b.run(100 * time.Millisecond)
				b.wantValid()
			})
		})
	}
}

// Another controller may have written during the rest of that tick.
func TestTheTickInWhichTheSwitchIsLostIsVoid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Certify, nil)
		b.run(505 * time.Millisecond)
		b.cables[0].cut(true)
		if r := b.run(time.Second); r.Void["late"] != 1 {
			t.Errorf("%+v", r.Summary)
		}
	})
}

func TestAStandbyOutlivesATopologyThatCannotBeApplied(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, single(t), control.Certify, nil)
		gnmi := b.Topology.Switches[0].GNMI
		load := func() (agent.Options, error) {
			topology := single(t)
			topology.Switches[0].P4Runtime, topology.Switches[0].GNMI, gnmi = b.Topology.Switches[0].P4Runtime, gnmi, ""
			return agent.Options{Topology: topology, DialOptions: b.Network.DialOptions(), Log: b.Log}, nil
		}
		ctx, stop := context.WithTimeout(t.Context(), time.Second)
		defer stop()
		hangups := make(chan os.Signal, 1)
		time.AfterFunc(500*time.Millisecond, func() { hangups <- syscall.SIGHUP })
		totals, err := agent.Supervise(ctx, hangups, load, func(*agent.Options) error { return nil })
		if err != nil || totals.Ticks > 0 || b.logged("back in force") != 1 {
			t.Errorf("%v after %d ticks; logged %v", err, totals.Ticks, b.logs.All())
		}
	})
}
