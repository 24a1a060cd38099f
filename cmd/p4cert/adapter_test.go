package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/p4cert/p4cert/agent/config"
)

func TestAdapterAndCalibrateRefuseBadFlags(t *testing.T) {
	for want, line := range map[string]string{
		"is not an address":       "adapter --topology single.yaml --upstream 50051",
		"can't both serve on":     "adapter --topology single.yaml --upstream localhost:9559",
		"must not be negative":    "adapter --topology single.yaml --upstream :50051 --silence -1s",
		"name one of s1":          "adapter --topology ring.yaml --upstream :50051",
		"--rate: ":                "calibrate --rate 10",
		"no scheduler to measure": "calibrate --target bmv2",
		"is left as it is":        "calibrate --target embedded --output adapter_test.go",
	} {
		if _, err := p4cert(t, strings.Fields(line)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", line, want, err)
		}
	}
}

func TestCalibrateWritesWhatItPrints(t *testing.T) {
	path := filepath.Join(t.TempDir(), "calibration.yaml")
	out, err := p4cert(t, "calibrate", "--target", "embedded", "--tick", "10ms,20 ms", "--window", "100", "--output", path, "--json")
	if err != nil {
		t.Fatal(err)
	}
	var printed struct {
		Measurements []struct{ Kappa, Allowance float64 }
	}
	if err := json.Unmarshal([]byte(out), &printed); err != nil {
		t.Fatal(err)
	}
	saved, err := config.LoadCalibration(path)
	if err != nil || len(saved) != 2 || len(printed.Measurements) != 2 {
		t.Fatalf("saved %v (%v), and printed %s", saved, err, out)
	}
	for i, m := range printed.Measurements {
		if saved[i].Kappa != m.Kappa || saved[i].Allowance != m.Allowance {
			t.Errorf("saved %v, but printed %v", saved[i], m)
		}
	}
}
