package check_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/internal/plan"
	"github.com/p4cert/p4cert/internal/plan/check"
)

// checkNetwork checks a topology that ships, with pairs of old and new text replaced.
func checkNetwork(t *testing.T, name string, edits ...string) (*check.Result, string) {
	t.Helper()
	data, err := os.ReadFile("../../../internal/testkit/released/testdata/topology-1/" + name + ".yaml")
	if err != nil {
		t.Fatal(err)
	}
	return checkText(t, []byte(strings.NewReplacer(edits...).Replace(string(data))))
}

func checkText(t *testing.T, text []byte) (*check.Result, string) {
	t.Helper()
	topology, err := config.Parse("net.yaml", text)
	if err != nil {
		t.Fatal(err)
	}
	var printed strings.Builder
	result := check.Topology(topology)
	if err := result.Print(&printed); err != nil {
		t.Fatal(err)
	}
	return result, printed.String()
}

func TestNetworksFitEveryTarget(t *testing.T) {
	for _, name := range []string{"fork-join", "ring", "leaf-spine"} {
		for _, target := range []string{"embedded", "bmv2-htb", "bmv2, adapter: false"} {
			if result, _ := checkNetwork(t, name, "target: embedded", "target: "+target); !result.OK {
				t.Errorf("%s on %s: %v", name, target, result.Conflicts)
			}
		}
	}
}

func TestForkJoinNetwork(t *testing.T) {
	result, printed := checkNetwork(t, "fork-join")
	n := result.Network
	if diff := cmp.Diff([][]string{{"a:2"}, {"a:3"}, {"c:3"}, {"b:3"}, {"b:4"}}, n.Order); diff != "" {
		t.Error(diff)
	}
	// Video has no floor, so c may pass on its whole cap and a packet, from two sources.
	if got, want := n.Links[2].Classes[1], (check.Envelope{Class: "video", RateBps: 3e6, Burst: 101514, Basis: plan.FromArrivals}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	i := slices.IndexFunc(n.Paths, func(p check.Path) bool { return p.From == "h1" && p.To == "h4" })
	if p := n.Paths[i]; !slices.Equal(p.Via, []string{"a:3", "c:3", "b:4"}) || len(p.DelayBoundMs) != 1 || p.DelayBoundMs["voice"] != 86.837 {
		t.Errorf("three hops give %+v", p)
	}
	for _, want := range []string{"a:2 a:3 c:3 b:3 b:4", "c:3 -> b:2   video   3 Mbit/s", "h1 -> h4   86.84 ms"} {
		if !strings.Contains(printed, want) {
			t.Errorf("no %q in\n%s", want, printed)
		}
	}
}

func TestBestEffortWithNoEnvelopePromisesItsCap(t *testing.T) {
	r, _ := checkText(t, []byte(`{contracts: {}, classes: {all: {shed: 100%, cap: 80%}}, switches: {a: {}, b: {}},
links: [{from: h1, to: "a:1"}, {from: "a:2", to: "b:1", rate: 10Mbit}, {from: "b:2", to: h2, rate: 10Mbit}]}`))
	if got := r.Network.Links[0].Classes[0]; !r.OK || got.RateBps != 8e6 {
		t.Errorf("%+v", got)
	}
}

func TestInflowCountsInConflicts(t *testing.T) {
	result, _ := checkNetwork(t, "fork-join", "max_backlog: 200kB", "max_backlog: 100kB")
	if len(result.Conflicts) != 1 || !strings.HasPrefix(result.Conflicts[0].Problem, "b port 3: video") {
		t.Fatalf("got %v", result.Conflicts)
	}
	if _, printed := checkNetwork(t, "fork-join", "missing: hold", "missing: link_rate"); !strings.Contains(printed, "does not fit") {
		t.Error("no warning that link rates can't be certified")
	}
}

func TestClassMapMovesInflow(t *testing.T) {
	// The 1.5 Mbit/s of c's video that is for h3 may arrive as voice, beside three sources of 500 kbit/s.
	result, _ := checkNetwork(t, "fork-join", "missing: hold", `inflows: {"b:2": {class_map: {video: {video: 1, voice: 1}}}}`,
		"to: h3, rate: 10Mbit, classes: {", "to: h3, rate: 10Mbit, classes: {voice: {max_delay: 1s}, ")
	b3 := result.Ports[2]
	if !b3.OK || b3.Classes[0].GuaranteedRateBps != 3e6 {
		t.Errorf("got %+v, with %v", b3, result.Conflicts)
	}
}

func TestRingGain(t *testing.T) {
	// A source's burst grows by a quarter of its queue's, as 500 kbit/s is of the
	// 2 Mbit/s floor, and gets to the next queue's in two steps.
	result, _ := checkNetwork(t, "ring")
	cycle := result.Network.Cycles[0]
	if voice := cycle.Classes[0]; len(cycle.Ports) != 4 || voice.Outcome != plan.Closed || voice.Gain < 0.5 || voice.Gain > 0.5001 {
		t.Errorf("got %+v", cycle)
	}
	for choice, want := range map[string]struct {
		outcome plan.Closure
		kind    check.ConflictKind
	}{"enlarge": {plan.Enlarged, check.Overbooked}, "invalid": {plan.Invalid, check.OpenCycle}, "local": {plan.Localised, ""}} {
		result, printed := checkNetwork(t, "ring", "    floor: 45%\n", "", "cycles: enlarge", "cycles: "+choice)
		classes := result.Network.Cycles[0].Classes
		video := classes[slices.IndexFunc(classes, func(c check.CycleClass) bool { return c.Class == "video" })]
		named := slices.ContainsFunc(result.Conflicts, func(c check.Conflict) bool { return c.Kind == want.kind })
		if video.Outcome != want.outcome || video.Gain < 1 || result.OK == named || !strings.Contains(printed, "not below 1") {
			t.Errorf("%s: got %+v and %v", choice, video, result.Conflicts)
		}
	}
}

func TestLargeNetworkListsItsSlowestPaths(t *testing.T) {
	result, _ := checkText(t, fatTree(12).text())
	if n := result.Network; !result.OK || n.AllPaths || len(n.Paths) != 72 || n.Paths[0].Hops != 5 || len(n.Cycles) > 0 {
		t.Errorf("%d conflicts, %d cycles and %d paths", len(result.Conflicts), len(n.Cycles), len(n.Paths))
	}
}
