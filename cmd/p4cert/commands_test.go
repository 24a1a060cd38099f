package main

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/p4cert/p4cert/internal/judge/report"
)

// p4cert runs a command line and returns its standard output.
func p4cert(t *testing.T, args ...string) (string, error) {
	t.Helper()
	var out strings.Builder
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(t.Output())
	err := root.ExecuteContext(t.Context())
	return out.String(), err
}

func editedSingle(t *testing.T, from, to string) string {
	t.Helper()
	data, err := os.ReadFile("../../topologies/single.yaml")
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "net.yaml")
	if err := os.WriteFile(path, []byte(strings.Replace(string(data), from, to, 1)), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Short == "" || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s lacks a summary or an example", cmd.CommandPath())
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(newRoot())
}

func TestEveryShippedTopologyPassesCheck(t *testing.T) {
	paths, err := filepath.Glob("../../topologies/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatal(paths, err)
	}
	for _, path := range append(paths, "../../packaging/topology.yaml") {
		if out, err := p4cert(t, "check", path); err != nil || !strings.Contains(out, "guaranteed rate") {
			t.Errorf("%s: %v\n%s", path, err, out)
		}
	}
}

func TestCheckFailsWithTheConflictAndAChange(t *testing.T) {
	path := editedSingle(t, "rate: 3Mbit", "rate: 9Mbit")
	out, err := p4cert(t, "check", path)
	if err == nil || !strings.Contains(out, "net.yaml:") || !strings.Contains(out, "voice 1 Mbit/s (its envelope, with priority)") || !strings.Contains(out, "lower video's envelope rate") {
		t.Errorf("%v\n%s", err, out)
	}
	var result struct {
		OK        bool
		Conflicts []struct{ Kind string }
	}
	out, err = p4cert(t, "check", "--json", path)
	if err == nil || json.Unmarshal([]byte(out), &result) != nil || result.OK || len(result.Conflicts) != 1 {
		t.Errorf("%v\n%s", err, out)
	}
}

// The demonstration runs on the wall clock here, so only its form is tested.
func TestDemoPrintsTheDocumentedKeys(t *testing.T) {
	out, err := p4cert(t, "demo", "--mode", "certify", "--duration", "300ms", "--json")
	var top map[string]any
	if err != nil || json.Unmarshal([]byte(out), &top) != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for _, key := range []string{"ticks", "certified", "valid", "false_certificates", "throughput_bps"} {
		if _, ok := top[key].(float64); !ok {
			t.Errorf("no number %q in %s", key, out)
		}
	}
	first := top["queues"].([]any)[0].(map[string]any)
	for _, key := range []string{"switch", "port", "class", "q_max", "peak_backlog", "delay_p99_ms", "delivered_bytes", "dropped_bytes"} {
		if first[key] == nil {
			t.Errorf("no %q in %v", key, first)
		}
	}
}

func TestDemoComparesTheTwoModes(t *testing.T) {
	// On a busy machine a short run may end before any queue has filled.
	await(t, "a broken promise", func() bool {
		out, err := p4cert(t, "demo", "--duration", "400ms")
		if err != nil || !strings.Contains(out, "without p4cert") || !strings.Contains(out, "with p4cert") {
			t.Fatalf("%v\n%s", err, out)
		}
		return strings.Contains(out, "BROKEN")
	})
}

func TestTheFixedModeHeedsNoProposal(t *testing.T) {
	out, err := p4cert(t, "demo", "--mode", "fixed", "--proposer", "starve", "--duration", "1s", "--json")
	var r report.Report
	if err != nil || json.Unmarshal([]byte(out), &r) != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	if video := r.Queue("video"); r.Ticks > 0 || r.PromisesBroken > 0 || float64(video.DeliveredBytes) < 2*video.QMax {
		t.Error(out)
	}
}

func TestADryRunWithoutASwitchFails(t *testing.T) {
	// This listener accepts nothing, so the agent hears nothing.
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	address := silent.Addr().String()
	// On a busy machine there may be no tick at all, which fails as well.
	wantError(t, "no tick", "run", "single.yaml", "--dry-run", "--duration", "200ms",
		"--p4runtime", address, "--gnmi", address, "--operator", "off", "--http", "off")
}

func TestMistakesAreNamed(t *testing.T) {
	for want, args := range map[string][]string{
		`did you mean "starve"`:      {"demo", "--proposer", "starv"},
		"use certify, monitor":       {"demo", "--mode", "safe"},
		"CLASS=FILE":                 {"demo", "--pcap", "call.pcap"},
		`did you mean "video"`:       {"demo", "--pcap", "vidoe=call.pcap"},
		"no such file":               {"demo", "--pcap", "video=missing.pcap"},
		"main.go":                    {"demo", "--pcap", "video=main.go"},
		"must be positive":           {"demo", "--duration", "-1s"},
		"takes only flags":           {"demo", "ring.yaml"},
		"missing.yaml":               {"check", "missing.yaml"},
		"takes one topology":         {"check"},
		`did you mean "max_backlog"`: {"check", editedSingle(t, "max_backlog", "max_baklog")},
		"--topology FILE":            {"run"},
		"--force":                    {"run", editedSingle(t, "rate: 3Mbit", "rate: 9Mbit")},
	} {
		if _, err := p4cert(t, args...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", args, err, want)
		}
	}
}
