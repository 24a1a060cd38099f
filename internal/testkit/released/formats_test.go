package released_test

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/certop"
	"github.com/p4cert/p4cert/internal/audit"
	"github.com/p4cert/p4cert/internal/proposers/learned"
	"github.com/p4cert/p4cert/queue"
)

func expect[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateApprox(1e-9, 0), cmpopts.EquateEmpty()); diff != "" {
		t.Errorf("%s, -released +now:\n%s", what, diff)
	}
}

func TestCalibrationVersion1(t *testing.T) {
	got, err := config.LoadCalibration("testdata/calibration-1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	const tick = 20 * time.Millisecond
	expect(t, "the measurements", got, []config.Measurement{
		{Target: config.Embedded, Rate: 1.25e6, Tick: tick, MaxPacket: 1514, Kappa: 0.97, Allowance: 4097},
		{Target: config.Embedded, Rate: 2.5e6, Tick: tick, MaxPacket: 1514, Kappa: 0.97, Allowance: 3398},
		{Target: config.BMv2HTB, Rate: 1.25e6, Tick: tick, MaxPacket: 1514, Kappa: 0.92, Allowance: 6052},
		{Target: config.BMv2HTB, Rate: 2.5e6, Tick: tick, MaxPacket: 1514, Kappa: 0.99, Allowance: 2960},
	})
}

// The parameters must keep their meaning as well as their values, so the policy is asked for a proposal.
func TestPolicyVersion1(t *testing.T) {
	policy, err := learned.Load("testdata/policy-1.json")
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "the training", fmt.Sprint(policy.Seed, policy.Generations), "7 3")
	proposal, err := policy.Proposer().Propose(t.Context(), &propose.Observation{
		TickSeconds: 0.02,
		Ports: []propose.Port{{Port: 3, Capacity: 1.25e6, Classes: []propose.Class{
			{Backlog: 2000, MaxBacklog: 16000, Arrivals: 60e3, Offered: 62e3, Envelope: 125e3, Floor: 187.5e3},
			{Backlog: 15000, MaxBacklog: 40000, Arrivals: 300e3, Offered: 350e3, Envelope: 375e3},
			{Backlog: 120000, MaxBacklog: 300000, Arrivals: 900e3, Offered: 1.5e6, Envelope: 1.5e6},
		}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "the proposal", proposal.Ports, []propose.PortProposal{{
		Port:  3,
		Rates: []float64{523065.7492534134, 441476.71232928464, 285457.53841730196},
		Shed:  []float64{0, 143805.93835930154, 699331.787455522},
	}})
}

// The log is of two runs on single.yaml. The first certifies, is paused for four
// ticks, and ends in half a line. The second records that gap, and monitors.
var auditLog = []string{"testdata/audit-1.jsonl"}

func TestAuditVersion1Verifies(t *testing.T) {
	got, err := audit.Verify(t.Context(), auditLog)
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "the verification", got, &audit.Verification{
		Decisions: 40, Certified: 30, Valid: 26, Void: 3, Missed: 4, Unsettled: 3, Gaps: 1, Lost: 1,
	})
}

func TestAuditVersion1IsExplained(t *testing.T) {
	found, err := audit.ExplainFirsts(t.Context(), auditLog, audit.Filter{})
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, x := range found {
		got = append(got, fmt.Sprintf("line %d, tick %d: %s/%s", x.Line, x.Tick, x.Status, x.Verdict))
		if words := strings.Join(x.Sentences, " "); x.Tick == 14 && (!strings.Contains(words, "3.2 Mbit/s") || !strings.Contains(words, "10.28 ms")) {
			t.Errorf("the late tick lacks video's rate or the time of its write: %s", words)
		}
	}
	expect(t, "the first ticks of each kind", got, []string{
		"line 1, tick 0: MISSING_STATEBOUND/uncertified",
		"line 2, tick 1: CERTIFIED/valid",
		"line 16, tick 8: CERTIFIED/void",
		"line 21, tick 10: /missed",
		"line 25, tick 14: CERTIFIED/void",
		"line 67, tick 0: /uncertified",
		"line 68, tick 1: /uncertified",
	})
}

func TestAuditVersion1IsRead(t *testing.T) {
	kinds := map[string]int{}
	var gaps []audit.Gap
	err := audit.Read(t.Context(), auditLog, audit.Visitor{
		Gap: func(g audit.Gap) { gaps = append(gaps, g) },
		Tick: func(e *audit.Entry) {
			kinds[fmt.Sprintf("%s/%s", e.Mode, e.Verdict)]++
			switch e.Line {
			case 25:
				expectLateTick(t, e)
			case 68:
				expect(t, "the alarm", fmt.Sprint(e.Alarm), "class 0: floor broken: 0 against a bound of 3750")
				expect(t, "the monitored action", e.Result.Service, []float64{0, 0, 25000})
			}
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "the ticks by mode and verdict", kinds, map[string]int{
		"certify/valid": 26, "certify/void": 3, "certify/uncertified": 1, "certify/": 1, "/missed": 4,
		"monitor/uncertified": 7, "monitor/": 2,
	})
	at := time.Date(2026, 12, 24, 17, 31, 0, 228081000, time.UTC)
	expect(t, "the gaps", gaps, []audit.Gap{{From: at, Until: at, Records: 1, Cause: "the agent stopped while writing"}})
}

func expectLateTick(t *testing.T, e *audit.Entry) {
	expect(t, "the place", fmt.Sprintf("%s %d %d", e.Switch, e.Port, e.Index), "s1 3 14")
	expect(t, "the time", e.Time, time.Date(2026, 12, 24, 17, 30, 59, 791138000, time.UTC))
	expect(t, "the length, write and deadline", fmt.Sprint(e.End-e.Start, e.Confirmed.Round(time.Microsecond), e.Deadline), "20ms 10.282ms 10ms")
	expect(t, "certified and corrected", e.Certified && e.Corrected, true)
	expect(t, "the names", e.Names, []string{"voice", "video", "bulk"})
	expect(t, "the measured backlogs", e.Measured, []float64{200, 9084, 136260})
	expect(t, "the bytes served", e.Served, []float64{610, 4568, 7725})
	expect(t, "the causes", fmt.Sprintf("%v %v", e.Causes, e.ClassCauses), "late [late late late]")
	expect(t, "the problem", e.Problem, certop.Problem{
		Capacity: 25000, Kappa: 1, ServiceStep: 2.5,
		Classes: []certop.Class{
			{
				Backlog: 9254.239875, Envelope: 2500, QMax: 16216, QHi: 10846, Epsilon: 1000, Floor: 0.15, Cap: 1,
				MinService: 125, Weight: 1, ShedWeight: 1, ShedPenalty: math.Inf(1), Priority: 3, Contract: 2500, Borrow: true,
			},
			{
				Backlog: 27488.996375, Envelope: 7500, QMax: 40000, QHi: 23542, Epsilon: 500, MinRemoval: 6473.997583333333, Cap: 1,
				MinService: 125, Weight: 1, ShedWeight: 1, ShedPenalty: math.Inf(1), Priority: 2, Contract: 7500, Borrow: true,
			},
			{
				Backlog: 206119.5475, Envelope: 30000, QMax: 312500, QHi: 244933.2, Epsilon: 250, Service: 25000, ShedCap: 30000, Cap: 1,
				MinService: 125, Weight: 1, ShedWeight: 0.01, Priority: 1, Contract: 30000, Borrow: true,
			},
		},
	})
	expect(t, "the result", e.Result, certop.Result{
		Status: certop.Certified, Service: []float64{3750, 8000, 13250}, Shed: []float64{0, 0, 0},
		Need: []float64{0, 8000, 0}, Slack: []float64{0, 0, 0}, FloorShortfall: []float64{0, 0, 0}, Export: []float64{11754.239875, 25000, 25000},
	})
	setting := func(weight, rate, burst int64) queue.Setting {
		return queue.Setting{Weight: weight, Ceiling: 1250000, Contract: queue.Meter{Set: true, Limit: queue.Bucket{Rate: rate, Burst: burst}}}
	}
	expect(t, "what was written", e.Settings, []queue.Setting{
		setting(187500, 125000, 3000), setting(400000, 375000, 12000), setting(662500, 1500000, 45000),
	})
}
