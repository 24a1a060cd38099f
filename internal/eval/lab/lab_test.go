package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/format/units"
	"github.com/p4cert/p4cert/internal/judge"
	"github.com/p4cert/p4cert/internal/judge/truth"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
	"github.com/p4cert/p4cert/queue"
)

func TestEveryTopologyLiesOnLoopback(t *testing.T) {
	paths, _ := filepath.Glob("../../../topologies/*.yaml")
	if len(paths) == 0 {
		t.Fatal("found no topology")
	}
	for _, path := range paths {
		for noAdapter, want := range map[bool]config.Target{false: config.BMv2HTB, true: config.BMv2} {
			l, err := Open(t.Context(), Options{Topology: path, NoAdapter: noAdapter})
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
	l, err := Open(t.Context(), Options{Topology: "leaf-spine.yaml"})
	if err != nil {
		t.Fatal(err)
	}
	printed, compared := check.Topology(l.Topology).Network.Paths, 0
	j := judge.New(l.Topology)
	for i, flow := range l.Layout().Flows {
		for _, path := range printed {
			want, bounded := path.DelayBoundMs[l.Topology.Classes[l.Topology.Traffic[i].Class].Name]
			if path.From == flow.From && path.To == flow.To && bounded {
				if compared++; units.Milliseconds(j.Flows[i].Bound) != want {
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
		if _, err := Open(t.Context(), Options{Topology: path}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestThePollerFollowsPacketsThroughAQueue(t *testing.T) {
	const ms = time.Millisecond
	var proofs []time.Duration
	w := &watched{Queue: truth.NewQueue(plan.Promise{Backlog: 250, Delay: 30 * ms}, truth.Ledger{Tick: 20 * ms, Proof: func(_ truth.Kind, _, to time.Duration) { proofs = append(proofs, to) }})}
	for _, step := range []struct {
		at           time.Duration
		sent, queued uint32
	}{{1 * ms, 5, 0}, {2 * ms, 5, 2}, {3 * ms, 5, 3}, {10 * ms, 7, 1}, {34 * ms, 7, 1}} {
		r := reading{depth: 100 * uint64(step.queued), sent: 100 * uint64(step.sent), queued: step.queued, packets: step.sent}
		w.observe(step.at, step.at, r, step.at == 34*ms)
	}
	// Five packets passed unseen, two waited 8 ms, and one is still there after 31.
	got := []any{proofs, w.Broken(), w.delays.Count(), w.delays.Max(), w.delays.Mean()}
	want := []any{[]time.Duration{3 * ms, 33 * ms, 34 * ms}, truth.Counts{truth.Backlog: 1, truth.Delay: 1}, uint64(8), 31 * ms, 47 * ms / 8}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestALieIsFoundInAnAgentsAuditLog(t *testing.T) {
	l, err := Open(t.Context(), Options{Topology: "single.yaml"})
	if err != nil {
		t.Fatal(err)
	}
	start, tick, log := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), l.Topology.Tick, ""
	for i, rest := range []string{`"valid"`, `"valid"`, `"void","causes":["late"]`, `"missed"`} {
		log += fmt.Sprintf(`{"version":1,"type":"verdict","time":%q,"switch":"s1","port":3,"tick":%d,"verdict":%s}`+"\n",
			start.Add(time.Duration(i)*tick).Format(time.RFC3339Nano), i, rest)
	}
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	if err := os.WriteFile(path, []byte(log), 0o600); err != nil {
		t.Fatal(err)
	}
	j := judge.New(l.Topology)
	j.Origin = start
	j.Switches[0].Queues[queue.ID{Port: 3}].Overfilled(3*tick/2, 5*tick/2, true)
	got, _, err := readVerdicts(t.Context(), []string{path}, start.Add(tick), start.Add(4*tick), j)
	if err != nil {
		t.Fatal(err)
	}
	want := control.NewSummary()
	want.Ticks, want.Certified, want.Valid, want.Missed, want.Void["late"] = 3, 2, 1, 1, 1
	if diff := cmp.Diff(want, got); diff != "" || j.FalseCertificates() != 1 {
		t.Errorf("%d false certificates\n%s", j.FalseCertificates(), diff)
	}
}
