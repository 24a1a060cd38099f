package status_test

import (
	"context"
	"encoding/json"
	"math"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	operatorpb "github.com/p4cert/p4cert/api/operator"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/monitor/status"
	"github.com/p4cert/p4cert/internal/sim/embedded"
	"github.com/p4cert/p4cert/internal/testkit/memnet"
)

// bench runs starve, which gives bulk all it can, under a controlled clock.
type bench struct {
	*demo.Stage
	t     *testing.T
	board status.Board
}

func start(t *testing.T, mode control.Mode, edits ...string) *bench {
	t.Helper()
	data, err := os.ReadFile("../../../internal/testkit/released/testdata/topology-1/single.yaml")
	must(t, err)
	topology, err := config.Parse("single.yaml", []byte(strings.NewReplacer(edits...).Replace(string(data))))
	must(t, err)
	b := &bench{t: t}
	b.Stage, err = demo.Start(t.Context(), demo.Options{Topology: topology, Mode: mode, Seed: 1, Network: &memnet.Network{}, Configure: func(o *agent.Options) error {
		s := b.board.Follow(topology, topology.Switches[0], control.Options{Mode: mode})
		o.Proposer = propose.Starve()
		o.Extensions = append(o.Extensions, agent.Extension{Hooks: s.Hooks(), Run: func(_ context.Context, a *agent.Agent) error {
			s.Started(a)
			return nil
		}})
		return nil
	}})
	must(t, err)
	t.Cleanup(b.Close)
	time.Sleep(time.Second)
	return b
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (b *bench) flag(r *operatorpb.FlagRequest) (*operatorpb.FlagResponse, error) {
	s, err := b.board.Switch(r.Switch)
	if err != nil {
		return nil, err
	}
	return s.Flag(b.t.Context(), r)
}

func (b *bench) port() *operatorpb.Port { return b.board.Snapshot()[0].Ports[0] }

// wantBulk checks what the switch sends of bulk in the next second, in Mbit/s.
func (b *bench) wantBulk(least, most float64) {
	b.t.Helper()
	before := b.Report().Queue("bulk").DeliveredBytes
	time.Sleep(time.Second)
	if got := float64(b.Report().Queue("bulk").DeliveredBytes-before) * 8e-6; got < least || got > most {
		b.t.Errorf("bulk got %.3f Mbit/s, want %g to %g", got, least, most)
	}
}

func TestAFlagCapsItsClassFromTheNextDecisionUntilItEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, control.Certify)
		b.wantBulk(7, 10)
		asked := time.Now()
		r, err := b.flag(&operatorpb.FlagRequest{Class: "Bulk", Seconds: 3, Reason: "flood"})
		must(t, err)
		if !r.Applied || time.Since(asked) > b.Topology.Tick || r.Class.Cap != 125_000 || r.Class.Flag.GetReason() != "flood" || len(r.Warnings) > 0 {
			t.Errorf("after %v: %v", time.Since(asked), r)
		}
		b.wantBulk(0.9, 1.05)
		b.wantBulk(0.9, 1.05)
		time.Sleep(time.Second + b.Topology.Tick)
		b.wantBulk(7, 10)
		if r := b.Report(); b.port().Classes[2].Flag != nil || r.PromisesBroken > 0 || r.Valid < r.Ticks-3 {
			t.Errorf("%v\n%+v", b.port(), r)
		}
	})
}

func TestWithoutTheOperatorAFlagDoesNothingAndSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, control.Direct)
		r, err := b.flag(&operatorpb.FlagRequest{Class: "bulk"})
		must(t, err)
		b.wantBulk(7, 10.1)
		if len(r.Warnings) != 1 {
			t.Error(r)
		}
	})
}

func TestAFlagLeavesTheFloor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, control.Certify, "flagged_cap: 10%", "flagged_cap: 10%\n    floor: 30%")
		r, err := b.flag(&operatorpb.FlagRequest{Class: "bulk"})
		must(t, err)
		b.wantBulk(2.95, 3.1)
		if r.Class.Cap < r.Class.Floor || !strings.Contains(strings.Join(r.Warnings, ""), "below its floor") || b.Report().PromisesBroken > 0 {
			t.Error(r)
		}
	})
}

func TestAFlagOutlastsAReloadUntilItIsCleared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, control.Certify)
		b.Agents()[0].Stop()
		if r, err := b.flag(&operatorpb.FlagRequest{Switch: "s1", Port: 3, Class: "bulk"}); err != nil || r.Applied {
			t.Errorf("with no agent deciding: %v, %v", r, err)
		}
		_, err := b.StartAgent("s1")
		must(t, err)
		time.Sleep(time.Second)
		b.wantBulk(0.9, 1.05)
		if r, err := b.flag(&operatorpb.FlagRequest{Class: "bulk", Clear: true}); err != nil || !r.Applied || r.Class.Flag != nil {
			t.Errorf("%v, %v", r, err)
		}
		b.wantBulk(7, 10)
	})
}

func TestABadFlagChangesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, control.Certify)
		for want, r := range map[string]*operatorpb.FlagRequest{
			`did you mean "bulk"`:              {Class: "bluk"},
			"name a class: voice, video, bulk": {},
			`no switch "leaf7"`:                {Switch: "leaf7", Class: "bulk"},
			"not a certified port of s1":       {Port: 1, Class: "bulk"},
			"at most a year":                   {Class: "bulk", Seconds: math.NaN()},
			"lasts at most":                    {Class: "bulk", Seconds: -1},
			"one line":                         {Class: "bulk", Reason: "a\x1b[2J"},
			"at most 200 bytes":                {Class: "bulk", Reason: strings.Repeat("a", 201)},
			"cleared for a time":               {Class: "bulk", Clear: true, Seconds: 1},
		} {
			if _, err := b.flag(r); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("want %q, got %v", want, err)
			}
		}
		b.wantBulk(7, 10)
	})
}

func TestStatusAgreesWithTheAgentAndTheSwitch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := start(t, control.Certify)
		must(t, b.Switches.SetFaults("s1", embedded.Faults{ReplyDelay: 6 * time.Millisecond, WriteDelay: 6 * time.Millisecond}))
		time.Sleep(200 * time.Millisecond)
		must(t, b.Switches.SetFaults("s1", embedded.Faults{}))
		time.Sleep(2*time.Second + time.Millisecond)
		p, r := b.port(), b.Report()
		if int(p.Ticks) != r.Ticks || int(p.Outcomes["valid"]) != r.Valid || int(p.Corrected) != r.Corrected || int(p.VoidCauses["late"]) != r.Void["late"] {
			t.Errorf("%v\n%+v", p, r.Summary)
		}
		inRuns := 0
		for _, run := range p.RecentVoids {
			inRuns += int(run.LastTick-run.FirstTick) + 1
		}
		if inRuns == 0 || inRuns != r.Certified-r.Valid || !strings.Contains(p.RecentVoids[0].String(), "late") {
			t.Errorf("%d void ticks: %v", r.Certified-r.Valid, p.RecentVoids)
		}
		if served, sent := float64(p.Classes[2].ServedBytes), float64(r.Queue("bulk").DeliveredBytes); math.Abs(served-sent) > sent/20 {
			t.Errorf("the status has %g bytes of bulk, and the switch sent %g", served, sent)
		}
		text, err := json.Marshal(status.JSON(p))
		for _, want := range []string{`"alarms":0`, `"flag":null`, `"max_backlog":40000`, `"time":"2000-01-01T`} {
			if err != nil || !strings.Contains(string(text), want) {
				t.Errorf("no %s in %s: %v", want, text, err)
			}
		}
	})
}

func TestHealthAndReadiness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		want := func(board *status.Board, when string, healthy, ready bool) {
			if h, r := board.Health(); h != healthy || r != ready {
				t.Errorf("%s: healthy %v, ready %v", when, h, r)
			}
		}
		want(new(status.Board), "before any agent", true, false)
		b := start(t, control.Certify)
		want(&b.board, "in control", true, true)
		b.Agents()[0].Stop()
		want(&b.board, "out of control", true, false)
		time.Sleep(6 * time.Second)
		want(&b.board, "with no tick for long", false, false)
	})
}
