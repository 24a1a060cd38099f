package learned

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/eval/demo"
	"github.com/p4cert/p4cert/internal/judge/report"
	"github.com/p4cert/p4cert/internal/plan/check"
)

const shared = "../../../../shared/data"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func single() *config.Topology {
	return must(config.Load("../../testkit/released/testdata/topology-1/single.yaml"))
}

func wantSafe(t *testing.T, r *report.Report) {
	t.Helper()
	if r.FalseCertificates > 0 || r.PromisesBroken > 0 || r.ValidShare() < 0.95 {
		t.Errorf("%d false certificates, %d broken promises, %.3f valid", r.FalseCertificates, r.PromisesBroken, r.ValidShare())
	}
}

// compare logs the means of five certified runs of 20 s for each proposer. It
// wants a fifth less delay in each protected class and no more in best effort,
// at the same throughput within 1%.
func compare(t *testing.T, topology *config.Topology) {
	const seeds = 5
	var delays [2][3]float64
	var throughput [2]float64
	for i, name := range []string{"backlog", "learned"} {
		var delivered [3]float64
		for seed := range uint64(seeds) {
			p := propose.Backlog()
			if name == "learned" {
				p = must(Load("")).Proposer()
			}
			r := must(scenario{topology, seed + 1}.run(t.Context(), p, control.Certify, 20*time.Second))
			wantSafe(t, r)
			throughput[i] += r.ThroughputBps / seeds
			for c, q := range r.Queues {
				delays[i][c] += q.DelayP99Ms / seeds
				delivered[c] += 8 * float64(q.DeliveredBytes) / r.Seconds / 1e6 / seeds
			}
		}
		t.Logf("%s: p99 %.1f ms, %.3f Mbit/s, by class %.3f", name, delays[i], throughput[i]/1e6, delivered)
	}
	for c, class := range topology.Classes {
		if ratio := delays[1][c] / delays[0][c]; ratio > 1 || ratio > 0.8 && class.Shed < 1 {
			t.Errorf("%s's delay is %.2f times backlog's", class.Name, ratio)
		}
	}
	if throughput[1] < 0.99*throughput[0] {
		t.Error("throughput is lower")
	}
}

func TestAgainstBacklog(t *testing.T) {
	t.Run("generated traffic", func(t *testing.T) { compare(t, single()) })
	for name, captures := range map[string][]string{
		"calls":           {"voice=voice.pcap", "video=video-call.pcap"},
		"desktop and web": {"voice=remote-desktop.pcap", "video=https.pcap"},
	} {
		t.Run(name, func(t *testing.T) {
			if _, err := os.Stat(shared); err != nil {
				t.Skip("needs the public captures:", err)
			}
			topology := single()
			for _, capture := range captures {
				if err := demo.Replay(topology, strings.Replace(capture, "=", "="+shared+"/", 1)); err != nil {
					t.Fatal(err)
				}
			}
			compare(t, topology)
		})
	}
	t.Run("random ports", func(t *testing.T) {
		score := must(must(Load("")).score(t.Context(), rand.New(rand.NewPCG(1, 3)), 50, 5*time.Second))
		if t.Logf("%+v", score); score.Delay > 0.8 || score.Throughput < 0.99 {
			t.Error("want a fifth less delay at no less throughput")
		}
	})
}

// widePort draws a feasible port whose two protected classes have envelopes of up
// to 8 Mbit/s and 100 kB, and send little of that.
func widePort(random *rand.Rand) *config.Topology {
	pick := func(options ...int) int { return options[random.IntN(len(options))] }
	for {
		text, first := "version: 1\ntick: 20ms\nclasses:\n", 1+random.IntN(7)
		for i, mbit := range []int{first, 1 + random.IntN(9-first)} {
			burst := pick(6, 20, 100)
			text += fmt.Sprintf("  c%d: {dscp: [%d], max_backlog: %dkB, envelope: {rate: %dMbit, burst: %dkB}}\n", i, 10+i, burst+pick(15, 40, 200), mbit, burst)
		}
		t := must(config.Parse("wide", fmt.Appendf(nil, `%s  bulk: {default: true, max_backlog: %dkB, shed: 100%%, envelope: {rate: 12Mbit, burst: 45kB}}
switches: {s1: {target: embedded}}
links: [{from: h1, to: "s1:1"}, {from: "s1:2", to: h2, rate: 10Mbit}]
traffic:
  - {class: c0, from: h1, to: h2, kind: steady, rate: 800kbit}
  - {class: c1, from: h1, to: h2, kind: steady, rate: 800kbit}
  - {class: bulk, from: h1, to: h2, kind: steady, rate: 12Mbit}
`, text, pick(130, 300))))
		if len(check.Conflicts(t, t.Switches...)) == 0 {
			return t
		}
	}
}

func TestShiftBreaksCapsOnlyWithoutTheOperator(t *testing.T) {
	const ports = 60
	random, policy := rand.New(rand.NewPCG(1, 9)), must(Load(""))
	var before, after int
	for range ports {
		s := scenario{widePort(random), 1}
		overruns := func() int {
			r := must(s.run(t.Context(), policy.Proposer(), control.Direct, 5*time.Second))
			return int(min(1, r.Queues[0].CapOverruns+r.Queues[1].CapOverruns+r.Queues[2].CapOverruns))
		}
		before += overruns()
		for i := range 2 { // each now sends all that its envelope allows
			s.topology.Traffic[i].Kind, s.topology.Traffic[i].Rate = config.Worst, 0
		}
		after += overruns()
		wantSafe(t, must(s.run(t.Context(), policy.Proposer(), control.Certify, 5*time.Second)))
	}
	t.Logf("run directly, it passed a backlog cap on %d of %d ports before the shift and on %d after", before, ports, after)
	if before > 0 || after == 0 {
		t.Error("want none before and some after")
	}
}

func TestTrainingFollowsItsSeed(t *testing.T) {
	train := func(seed uint64) []float64 {
		p, _, err := Train(t.Context(), seed, 1, func(int, Score) {})
		return must(p, err).Parameters
	}
	if first := train(1); !slices.Equal(first, train(1)) || slices.Equal(first, train(2)) {
		t.Error("the policy must depend on the seed, and on nothing else")
	}
}

func TestLoad(t *testing.T) {
	path := filepath.Join(t.TempDir(), "policy.json")
	for text, want := range map[string]string{
		"\ufeff" + string(embedded):           "",
		"":                                    "not a policy",
		`{"version": 2}`:                      "has version 2",
		`{"version": 1, "parameters": [1]}`:   "has 1 parameters",
		`{"version": 1, "parameters": ["a"]}`: "not a policy",
		`{"version": 1, "parameters": [` + strings.Repeat("0,", size-1) + "1e300]}": "beyond the limit",
		strings.Repeat(" ", maxFileBytes+1):                                         "too large",
	} {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := Load(path)
		if got := fmt.Sprint(err); (err == nil) != (want == "") || !strings.Contains(got, want) || err != nil && !strings.Contains(got, path) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}
