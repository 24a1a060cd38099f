package released_test

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"reflect"
	"testing"

	"google.golang.org/grpc"

	"github.com/p4cert/p4cert/agent"
	"github.com/p4cert/p4cert/agent/config"
)

// These tests use the types that agent takes from internal packages as another
// program would. A field that is gone or has another type fails to compile.

// decode reads the release's JSON into v, and checks that v writes all of it back.
func decode(t *testing.T, released string, v any) {
	t.Helper()
	if err := json.Unmarshal([]byte(released), v); err != nil {
		t.Fatal(err)
	}
	expectKeys(t, v, released)
}

// expectKeys checks that v's JSON has the release's keys and values. It may have more.
func expectKeys(t *testing.T, v any, released string) {
	t.Helper()
	written, err := json.Marshal(v)
	if err != nil {
		t.Fatal(err)
	}
	var got, want any
	if err := errors.Join(json.Unmarshal(written, &got), json.Unmarshal([]byte(released), &want)); err != nil {
		t.Fatal(err)
	}
	dropNewKeys(got, want)
	expect(t, "the JSON", got, want)
}

func dropNewKeys(now, released any) {
	switch now := now.(type) {
	case map[string]any:
		old, _ := released.(map[string]any)
		for key, value := range now {
			if _, known := old[key]; !known {
				delete(now, key)
			}
			dropNewKeys(value, old[key])
		}
	case []any:
		old, _ := released.([]any)
		for i := range min(len(now), len(old)) {
			dropNewKeys(now[i], old[i])
		}
	}
}

func TestSummaryAndTotals(t *testing.T) {
	var totals agent.Totals
	decode(t, `{"ticks": 9, "certified": 8, "valid": 7, "local": 6, "policing": 5, "missed": 4, "corrected": 3, "alarms": 2,
		"proposals_replaced": 1, "statuses": {"CERTIFIED": 8}, "void": {"late": 1},
		"timing": {"decided": 7, "on_time": 6, "wake_ns": 5, "telemetry_ns": 4, "proposal_ns": 3, "decision_ns": 2, "write_ns": 1}}`, &totals)
	counts := func(s agent.Summary) []int {
		return []int{s.Ticks, s.Certified, s.Valid, s.Local, s.Policing, s.Missed, s.Corrected, s.Alarms, s.Replaced}
	}
	expect(t, "the counts", counts(totals.Summary), []int{9, 8, 7, 6, 5, 4, 3, 2, 1})

	sum := agent.Totals{Summary: agent.Summary{Ticks: 1, Statuses: map[string]int{"INFEASIBLE": 1}, Void: map[string]int{"late": 2}}}
	sum.Merge(totals.Summary)
	expect(t, "the merged counts", counts(sum.Summary), []int{10, 8, 7, 6, 5, 4, 3, 2, 1})
	expect(t, "the merged statuses", sum.Statuses, map[string]int{"CERTIFIED": 8, "INFEASIBLE": 1})
	expect(t, "the merged causes", sum.Void, map[string]int{"late": 3})

	expectKeys(t, agent.Summary{}, `{"ticks": 0, "certified": 0, "valid": 0, "missed": 0, "corrected": 0, "alarms": 0,
		"proposals_replaced": 0, "statuses": null, "void": null}`)
}

func TestModes(t *testing.T) {
	top, err := config.Load("testdata/topology-1/single.yaml")
	if err != nil {
		t.Fatal(err)
	}
	for mode, valid := range map[agent.Mode]bool{"": true, "certify": true, "monitor": true, "clip": true, "direct": true, "guess": false} {
		if _, err := agent.New(agent.Options{Topology: top, Mode: mode}); (err == nil) != valid {
			t.Errorf("mode %q: %v", mode, err)
		}
	}
	expectKeys(t, agent.Mode("clip"), `"clip"`)
}

func TestContracts(t *testing.T) {
	var c agent.Contracts
	decode(t, `{"switch": "b", "refused": {"stale": 2},
		"received": [{"neighbour": "a", "port": 1, "class": "voice", "state": "withdrawn", "reason": "breach",
			"rate_bps": 5, "burst": 4, "left_ms": 3, "realised_bytes": 2, "promised_bytes": 1, "breaches": 6}],
		"sent": [{"neighbour": "c", "port": 2, "class": "video", "state": "valid", "rate_bps": 9, "burst": 8, "left_ms": 7}]}`, &c)
	in, out := c.Received[0], c.Sent[0]
	expect(t, "the names",
		[]string{c.Switch, in.Neighbour, in.Class, string(in.State), in.Reason, out.Neighbour, out.Class, string(out.State), out.Reason},
		[]string{"b", "a", "voice", "withdrawn", "breach", "c", "video", "valid", ""})
	expect(t, "the amounts",
		[]float64{out.RateBps, out.Burst, out.LeftMs, in.RateBps, in.Burst, in.LeftMs, in.RealisedBytes, in.PromisedBytes},
		[]float64{9, 8, 7, 5, 4, 3, 2, 1})
	expect(t, "the counts", []int{in.Port, out.Port, in.Breaches, c.Refused["stale"]}, []int{1, 2, 6, 2})
	expect(t, "a received entry equals a sent one", in.Entry == out, false)
}

func TestPeerOptions(t *testing.T) {
	for name, want := range map[string]reflect.Type{
		"Listen":        reflect.TypeFor[func(string) (net.Listener, error)](),
		"DialOptions":   reflect.TypeFor[func(string) []grpc.DialOption](),
		"ServerOptions": reflect.TypeFor[[]grpc.ServerOption](),
		"Authorize":     reflect.TypeFor[func(context.Context, string) error](),
	} {
		if field, _ := reflect.TypeOf(agent.Options{Peers: agent.PeerOptions{}}.Peers).FieldByName(name); field.Type != want {
			t.Errorf("%s has type %v, and was released with %v", name, field.Type, want)
		}
	}
}

// Another program can't name the types that these take, but it can copy and call them.
func TestHooksAndAdd(t *testing.T) {
	var e agent.Extension
	var s agent.Summary
	var got []int
	for _, f := range []any{e.Observed, e.Prepare, e.Written, e.Settled, s.Add} {
		got = append(got, reflect.TypeOf(f).NumIn())
	}
	expect(t, "the numbers of parameters", got, []int{1, 1, 2, 2, 2})
}
