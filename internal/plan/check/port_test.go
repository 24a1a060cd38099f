package check

import (
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
)

func singleText(t *testing.T, edits ...string) string {
	t.Helper()
	data, err := os.ReadFile("../../../internal/testkit/released/testdata/topology-1/single.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < len(edits); i += 2 {
		if !strings.Contains(string(data), edits[i]) {
			t.Fatalf("single.yaml has no %q", edits[i])
		}
	}
	return strings.NewReplacer(edits...).Replace(string(data))
}

func portOf(t *testing.T, text string) *plan.Port {
	t.Helper()
	topology, err := config.Parse("single.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return plan.Switch(topology, topology.Switches[0])[0]
}

func TestTheShippedTopologyFitsEveryTarget(t *testing.T) {
	for _, target := range []string{"target: embedded", "target: bmv2, adapter: false", "target: bmv2-htb"} {
		if conflicts := conflictsOf(portOf(t, singleText(t, "target: embedded", target))); len(conflicts) > 0 {
			t.Errorf("%s: %v", target, conflicts)
		}
	}
}

// A cap of rate times delay gives that delay only at the port's full rate.
func TestOnlyAFloorBoundsDelay(t *testing.T) {
	p := portOf(t, singleText(t))
	voice, video := &p.Queues[0], &p.Queues[1]
	if video.Promise().Delay > 0 {
		t.Error("video has no floor, yet a delay bound")
	}
	bound := voice.Promise().Delay
	drain := (voice.Envelope.Burst + p.Allowance) / (voice.Floor * p.Rate)
	if bound > voice.MaxDelay || bound.Seconds() < drain || voice.QMax > p.Rate*voice.MaxDelay.Seconds()/5 {
		t.Errorf("voice: bound %v with cap %v", bound, voice.QMax)
	}
	virtual := portOf(t, singleText(t, "target: embedded", "target: bmv2, adapter: false"))
	if virtual.Queues[0].Promise().Delay > 0 {
		t.Error("a virtual queue claims a delay bound")
	}
}

func TestADelayTargetImpliesAFloor(t *testing.T) {
	p := portOf(t, singleText(t, "    floor: 15%\n", "", "120ms", "50ms"))
	if bound := p.Queues[0].Promise().Delay; bound > 50*time.Millisecond || bound < 45*time.Millisecond || !Feasible(p) {
		t.Errorf("bound %v from floor %v: %v", bound, p.Queues[0].Floor, examined{p}.allConflicts())
	}
}

func TestHoldSafeKeepsFloorsContractsAndCapacity(t *testing.T) {
	p := portOf(t, singleText(t))
	settings := plan.Specs(p)
	var total float64
	for i, q := range settings {
		s := q.HoldSafe
		total += float64(s.Weight)
		if !s.Contract.Set || float64(s.Contract.Limit.Rate) != p.Queues[i].Envelope.Rate {
			t.Errorf("%s lost its contract: %+v", p.Queues[i].Name, s)
		}
	}
	if settings[0].HoldSafe.Weight < 187_500 || settings[1].HoldSafe.Weight < 375_000 || math.Abs(total-p.Rate) > 3*p.RateStep || total > p.Rate {
		t.Errorf("%+v", settings)
	}
}

func TestWarnings(t *testing.T) {
	for want, edit := range map[string][2]string{
		"more than 30 ms":              {"target: embedded", "target: embedded, silence: 25ms"},
		"less than twice":              {"rate: 10Mbit}", "rate: 10Mbit, buffer: 60kB}"},
		"no meter enforces":            {"burst: 3kB}\n  #", "burst: 3kB, enforce: false}\n  #"},
		"over 5.2 Mbit/s; declare one": {"    envelope: {rate: 3Mbit, burst: 12kB}\n", ""},
		"refuses every":                {"burst: 3kB}\n  #", "burst: 1kB}\n  #"},
		"while flagged":                {"max_backlog: 40kB", "max_backlog: 40kB\n    flagged_cap: 5%"},
	} {
		if got := strings.Join(Warnings(portOf(t, singleText(t, edit[0], edit[1]))), "\n"); !strings.Contains(got, want) {
			t.Errorf("want %q, got %q", want, got)
		}
	}
	if got := Warnings(portOf(t, singleText(t))); len(got) > 0 {
		t.Errorf("single.yaml warns: %v", got)
	}
}

func conflictsOf(p *plan.Port) []Conflict { return examined{p}.allConflicts() }
