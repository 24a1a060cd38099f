package sim_test

import (
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/topologies"
)

// Starve takes all that it may for bulk. What bulk then gets above its least weight is the proposer's to move.
func TestTheProposerKeepsRoomToAct(t *testing.T) {
	for name, least := range map[string]float64{"idle": 0.7, "busy": 0.65} {
		topology, err := topologies.Load("single.yaml")
		if err != nil {
			t.Fatal(err)
		}
		if name == "idle" {
			topology.Traffic = nil
		}
		var room, ticks float64
		o := options(topology, control.Certify, 1, propose.Starve)
		o.Hooks = func(*config.Switch) []control.Hooks {
			return []control.Hooks{{Settled: func(_ *control.Switch, t *control.Tick) {
				if t.Valid() {
					room, ticks = room+(t.Result.Service[2]-t.Problem.Classes[2].MinService)/t.Problem.Capacity, ticks+1
				}
			}}}
		}
		wantKept(t, run(t, o, time.Minute))
		if t.Logf("%s: %.1f%% of the port", name, 100*room/ticks); room/ticks < least {
			t.Fail()
		}
	}
}
