package audit

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/agent/config"
	"github.com/p4cert/p4cert/agent/propose"
	"github.com/p4cert/p4cert/internal/control"
	"github.com/p4cert/p4cert/internal/sim"
)

// simulate starts starve on single.yaml, with pairs of old and new text replaced.
func simulate(t testing.TB, mode control.Mode, hooks []control.Hooks, edits ...string) *sim.Sim {
	t.Helper()
	topology, err := config.Parse("single.yaml", []byte(strings.NewReplacer(edits...).Replace(contents(t, "../../internal/testkit/released/testdata/topology-1/single.yaml"))))
	if err != nil {
		t.Fatal(err)
	}
	s, err := sim.New(sim.Options{
		Topology: topology, Mode: mode, Seed: 1, TelemetryDelay: time.Millisecond, WriteDelay: time.Millisecond,
		Proposer: func(*config.Switch) propose.Proposer { return propose.Starve() },
		Hooks:    func(*config.Switch) []control.Hooks { return hooks },
	})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

// record returns the text of the log that a simulation leaves.
func record(t testing.TB, mode control.Mode, run func(*sim.Sim), edits ...string) string {
	t.Helper()
	var text line
	run(simulate(t, mode, []control.Hooks{writeTo(&text)}, edits...))
	return string(text)
}

func writeTo(text *line) control.Hooks {
	return control.Hooks{
		Written: func(s *control.Switch, ticks []*control.Tick) { *text = text.decision(s, ticks[0]) },
		Settled: func(s *control.Switch, t *control.Tick) { *text = text.verdict(s, t) },
	}
}

func oneSecond(s *sim.Sim) { s.Run(time.Second) }

func contents(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func save(t testing.TB, text string) []string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "audit.jsonl")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return []string{path}
}

// passing verifies logs in which nothing may fail.
func passing(t testing.TB, paths []string) *Verification {
	t.Helper()
	v, err := Verify(t.Context(), paths)
	if err != nil || v.Failures > 0 {
		t.Fatalf("%v, %v", err, v.FirstFailure)
	}
	return v
}
