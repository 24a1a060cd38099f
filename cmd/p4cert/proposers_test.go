package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/internal/judge/report"
)

func TestDemoStartsItsOwnCentral(t *testing.T) {
	// On a busy machine the fallback may stand in for most of a run.
	await(t, "central to have an effect", func() bool {
		out, err := p4cert(t, "demo", "--topology", "bottleneck.yaml", "--proposer", "central", "--mode", "certify", "--duration", "2s", "--json")
		var r report.Report
		if err != nil || json.Unmarshal([]byte(out), &r) != nil || r.Proposer != "central" {
			t.Fatalf("%v: %s", err, out)
		}
		// Without central, the trunk's three classes get equal shares.
		return 5*r.Queue("web").DeliveredBytes > 6*r.Queue("backup").DeliveredBytes
	})
}

func TestTrainedPolicyCanBeUsed(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "policy.json")
	if out, err := p4cert(t, "train", "--generations", "1", "--out", path, "--json"); err != nil || !strings.Contains(out, "delay_ratio") {
		t.Fatalf("%v: %s", err, out)
	}
	if files, _ := os.ReadDir(dir); len(files) != 1 {
		t.Errorf("training left %v", files)
	}
	if _, err := p4cert(t, "demo", "--proposer", "learned:"+path, "--mode", "certify", "--duration", "100ms"); err != nil {
		t.Error(err)
	}
}

// TestSearchExample has the example start this test's own binary as its gym.
func TestSearchExample(t *testing.T) {
	if os.Getenv("P4CERT_TEST_GYM") != "" {
		root := newRoot()
		root.SetArgs([]string{"gym", "--duration", "200ms"})
		if err := root.ExecuteContext(t.Context()); err != nil {
			t.Fatal(err)
		}
		return
	}
	if _, err := exec.LookPath("python3"); err != nil {
		t.Skip("needs python3")
	}
	t.Setenv("P4CERT_TEST_GYM", "1")
	out, err := exec.Command("python3", "../../examples/proposers/search.py", os.Args[0], "-test.run=^TestSearchExample$").CombinedOutput()
	var best struct {
		Weights map[string]float64
		Reward  float64
	}
	if err != nil || json.Unmarshal(out, &best) != nil || len(best.Weights) != 3 || best.Reward >= 0 {
		t.Errorf("%v: %s", err, out)
	}
}

func TestProposerCommandsNameMistakes(t *testing.T) {
	for line, want := range map[string]string{
		"train":                                   "--out FILE",
		"train --out no/such/folder/p.json":       "--out no/such/folder/p.json",
		"train --out p.json --generations 0":      "--generations",
		"gym --duration 1ms":                      "at least one tick",
		"gym --mode safe":                         "unknown mode",
		"central --proposer backlog":              "neither fair nor exec:COMMAND",
		"central --proposer exec:no-such-program": "not found",
		"central --period 1ms":                    "outside 10ms to 10m",
		"central --listen nowhere":                "HOST:PORT or unix:PATH",
		"demo --proposer learned:no-such-file":    "no-such-file",
	} {
		if _, err := p4cert(t, strings.Fields(line)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}
