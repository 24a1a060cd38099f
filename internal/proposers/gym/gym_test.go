package gym

import (
	"bytes"
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/topologies"
)

type reply struct {
	Step
	Error string `json:"error"`
}

const (
	reset  = `{"op": "reset", "seed": 5}` + "\n"
	starve = `{"op": "step", "ports": [{"port": 3, "weights": {"bulk": 1}}]}` + "\n"
)

// play runs episodes of 100 ticks.
func play(t *testing.T, topology string, mode control.Mode, input string) (replies []reply, text string, err error) {
	t.Helper()
	options := Options{Mode: mode, Duration: 2 * time.Second}
	if options.Topology, err = topologies.Load(topology); err != nil {
		t.Fatal(err)
	}
	var out bytes.Buffer
	err = Serve(t.Context(), strings.NewReader(input), &out, options)
	for line := range bytes.Lines(out.Bytes()) {
		var r reply
		if err := json.Unmarshal(line, &r); err != nil {
			t.Fatal(err)
		}
		replies = append(replies, r)
	}
	return replies, out.String(), err
}

func TestOperatorIsInTheLoop(t *testing.T) {
	for _, mode := range []control.Mode{control.Certify, control.Direct} {
		replies, _, err := play(t, "single.yaml", mode, reset+strings.Repeat(starve, 100))
		last := replies[100]
		if err != nil || !last.Done || replies[99].Done {
			t.Fatalf("%s: the episode didn't end at its 100th step: %v", mode, err)
		}
		var delivered uint64
		for _, r := range replies {
			delivered += r.Queues[1].DeliveredBytes
		}
		video, certified := last.Report.Queue("video"), mode == control.Certify
		if delivered != video.DeliveredBytes {
			t.Errorf("%s: the steps delivered %d bytes and the report %d", mode, delivered, video.DeliveredBytes)
		}
		overruled := last.Observation.Ports[0].Classes[2].Correction < 0
		if overruled != certified || (video.CapOverruns == 0) != certified {
			t.Errorf("%s: overruled is %v, with %d overruns", mode, overruled, video.CapOverruns)
		}
	}
}

func TestRewardFollowsFromTheQueues(t *testing.T) {
	replies, _, _ := play(t, "single.yaml", control.Certify, reset+strings.Repeat(starve, 50))
	var bytes uint64
	for _, q := range replies[50].Queues {
		bytes += q.Backlog + q.DroppedBytes
	}
	if want := -float64(bytes) / 25_000; bytes == 0 || math.Abs(replies[50].Reward-want) > 1e-9 {
		t.Errorf("the reward is %v, want %v", replies[50].Reward, want)
	}
}

func TestSeedFixesTheEpisode(t *testing.T) {
	steps := strings.Repeat(starve, 20)
	_, first, _ := play(t, "single.yaml", control.Certify, reset+steps)
	_, both, _ := play(t, "single.yaml", control.Certify, `{"op": "reset", "seed": 4}`+"\n"+steps+`{"op": "reset"}`+"\n"+steps)
	if !strings.HasSuffix(both, first) || strings.HasPrefix(both, first) {
		t.Error("seed 5 must give the same episode after seed 4, and another than seed 4")
	}
}

func TestLifetimeSkipsTurns(t *testing.T) {
	replies, _, err := play(t, "single.yaml", control.Certify, reset+`{"op": "step", "lifetime_seconds": 0.5}`+"\n"+`{"op": "step", "lifetime_seconds": 60}`)
	if err != nil || replies[1].Observation.Tick-replies[0].Observation.Tick != 25 || !replies[2].Done {
		t.Errorf("got %+v, %v", replies, err)
	}
}

func TestSwitchesTakeTurns(t *testing.T) {
	replies, _, err := play(t, "bottleneck.yaml", control.Certify, reset+strings.Repeat(`{"op": "step"}`+"\n", 2))
	if a, b, c := replies[0].Observation, replies[1].Observation, replies[2].Observation; err != nil || a.Switch == b.Switch || a.Switch != c.Switch {
		t.Errorf("the turns were %s, %s, %s: %v", a.Switch, b.Switch, c.Switch, err)
	}
}

func TestBadLinesChangeNothing(t *testing.T) {
	_, clean, _ := play(t, "single.yaml", control.Certify, reset+starve)
	for line, want := range map[string]string{
		`nonsense`:                     "is not JSON",
		`{}`:                           "use one of reset, step",
		`{"op": "stpe"}`:               `did you mean "step"?`,
		`{"op": "reset", "seed": -1}`:  "seed: expected a whole number",
		`{"op": "reset", "ports": []}`: "takes no proposal",
		`{"op": "step", "seed": 1}`:    "takes no seed",
		strings.Repeat("x", 2<<20):     "longer than the limit",
		`{"op": "step", "ports": [{"port": 1, "rates": [1, 2, 3]}]}`: "port 1 is not a certified port",
	} {
		replies, text, err := play(t, "single.yaml", control.Certify, reset+line+"\n"+starve)
		if got := replies[1].Error; err == nil || !strings.HasPrefix(got, "line 2: ") || !strings.Contains(got, want) {
			t.Errorf("%.60s: got %q and %v, want %q", line, got, err, want)
		}
		if lines := strings.SplitAfter(text, "\n"); lines[0]+lines[2] != clean {
			t.Errorf("%.60s changed the episode", line)
		}
	}
	if replies, _, _ := play(t, "single.yaml", control.Certify, starve); !strings.Contains(replies[0].Error, "no episode is running") {
		t.Errorf("a step before any reset gave %+v", replies)
	}
}
