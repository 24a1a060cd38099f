package lab

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan/check"
)

func TestEveryTopologyLiesOnLoopback(t *testing.T) {
	paths, _ := filepath.Glob("../../../topologies/*.yaml")
	if len(paths) == 0 {
		t.Fatal("found no topology")
	}
	for _, path := range paths {
		for noAdapter, want := range map[bool]config.Target{false: config.BMv2HTB, true: config.BMv2} {
			l, err := Open(Options{Topology: path, NoAdapter: noAdapter})
			if err != nil {
				t.Fatal(err)
			}
			layout, used := l.Layout(), map[string]bool{}
			for i, s := range layout.Switches {
				if got := l.Topology.Switches[i].Target; s.Certified && got != want {
					t.Errorf("%s: %s is %s", path, s.Name, got)
				}
				for _, address := range []string{s.BMv2, s.Adapter, s.GNMI, s.Operator, l.Topology.Switches[i].Peer} {
					if address != "" && (used[address] || !strings.HasPrefix(address, "127.0.0.1:")) {
						t.Errorf("%s: %s has %s", path, s.Name, address)
					}
					used[address] = true
				}
			}
			for i, flow := range layout.Flows {
				if l.Topology.ClassOfDSCP()[flow.TOS>>2] != l.Topology.Traffic[i].Class {
					t.Errorf("%s: %+v is in the wrong class", path, flow)
				}
			}
		}
	}
}

func TestAFlowsBoundIsTheOneThatCheckPrints(t *testing.T) {
	l, err := Open(Options{Topology: "leaf-spine.yaml"})
	if err != nil {
		t.Fatal(err)
	}
	printed, compared := check.Topology(l.Topology).Network.Paths, 0
	for i, flow := range l.Layout().Flows {
		for _, path := range printed {
			want, bounded := path.DelayBoundMs[l.Topology.Classes[l.Topology.Traffic[i].Class].Name]
			if path.From == flow.From && path.To == flow.To && bounded {
				if compared++; flow.DelayBoundMs == nil || math.Abs(*flow.DelayBoundMs-want) > 0.01 {
					t.Errorf("%+v: check prints %g", flow, want)
				}
			}
		}
	}
	if compared == 0 {
		t.Error("no flow has a bound")
	}
}

func TestWhatMininetCannotBuild(t *testing.T) {
	const head = "classes: {a: {}}\nswitches: {s1: {}, s2: {}}\nlinks:\n"
	for want, links := range map[string]string{
		`t.yaml:4: "Ethernet1/1" can't name`:       "- {from: 's1:1', to: h1, rate: 1Mbit, interface: Ethernet1/1}",
		"t.yaml:4: interface eth1 already belongs": "- {from: 's1:1', to: 's2:1', rate: 1Mbit, interface: eth1, to_interface: eth1}",
		"nothing to certify":                       "- {from: 's1:1', to: h1}",
		"absent.pcap":                              "- {from: 's1:1', to: h1, rate: 1Mbit}\n- {from: h2, to: 's1:2'}\ntraffic: [{class: a, from: h2, to: h1, file: absent.pcap}]",
	} {
		path := filepath.Join(t.TempDir(), "t.yaml")
		if err := os.WriteFile(path, []byte(head+links), 0o600); err != nil {
			t.Fatal(err)
		}
		if _, err := Open(Options{Topology: path}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestThePollerFollowsPacketsThroughAQueue(t *testing.T) {
	const ms = time.Millisecond
	w := &watched{backlog: truth.NewRecorder(truth.Limits{QMax: 250}), rates: truth.NewRecorder(truth.Limits{})}
	var overruns []time.Duration
	for _, step := range []struct {
		at           time.Duration
		sent, queued uint32
	}{{1 * ms, 5, 0}, {2 * ms, 5, 2}, {3 * ms, 5, 3}, {10 * ms, 7, 1}, {40 * ms, 7, 1}} {
		r := reading{depth: 100 * uint64(step.queued), sent: 100 * uint64(step.sent), queued: step.queued, packets: step.sent}
		for _, v := range w.observe(step.at, 5*sharp, r, step.at == 40*ms) {
			overruns = append(overruns, v.At)
		}
	}
	// Five packets passed unseen, two waited 8 ms, and one is still there after 37.
	got := []any{overruns, w.delays.Count(), w.delays.Max(), w.delays.Mean()}
	if diff := cmp.Diff([]any{[]time.Duration{3 * ms}, uint64(8), 37 * ms, 53 * ms / 8}, got); diff != "" {
		t.Error(diff)
	}
}

func TestALieIsFoundInAnAgentsLog(t *testing.T) {
	log := "a proposer's chatter\n"
	for tick, rest := range []string{
		`"valid":true`, `"status":"CERTIFIED","certified":true,"valid":true`, `"status":"CERTIFIED","certified":true,"causes":["late"]`, `"missed":true`,
	} {
		log += fmt.Sprintf(`{"msg":"tick settled","switch":"s1","port":3,"start_unix_ns":%d,"end_unix_ns":%d,%s}`+"\n", 10*tick, 10*tick+10, rest)
	}
	var judge report.Judge
	judge.Violation("s1", 3, time.Unix(0, 15))
	judge.Violation("s1", 3, time.Unix(0, 25))
	got := control.NewSummary()
	if err := readVerdicts(strings.NewReader(log), time.Unix(0, 10), time.Unix(0, 35), &judge, &got); err != nil {
		t.Fatal(err)
	}
	want := control.NewSummary()
	want.Ticks, want.Certified, want.Valid, want.Missed, want.Statuses["CERTIFIED"], want.Void["late"] = 3, 2, 1, 1, 2, 1
	if diff := cmp.Diff(want, got); diff != "" || judge.FalseCertificates() != 1 {
		t.Errorf("%d false certificates\n%s", judge.FalseCertificates(), diff)
	}
}
