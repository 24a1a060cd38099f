package config

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// documented returns the first example of the manual's page.
func documented(t testing.TB) string {
	t.Helper()
	page, err := os.ReadFile("../../docs/topology.md")
	if err != nil {
		t.Fatal(err)
	}
	return string(regexp.MustCompile("(?s)```yaml\r?\n(.*?)```").FindSubmatch(page)[1])
}

func TestDocumentedExample(t *testing.T) {
	top := mustParse(t, documented(t))
	same(t, []int{3, 1, 3, 2}, []int{len(top.Classes), len(top.Switches), len(top.Hosts), len(top.Traffic)})
}

func TestBothSources(t *testing.T) {
	for text, want := range map[string][]TelemetryKind{
		"telemetry: both": {GNMI, INT}, "telemetry: int": {INT}, "telemetry: [int, gnmi]": {INT, GNMI}, "target: bmv2, telemetry: both": {Probes, INT},
	} {
		top := mustParse(t, edit(t, `target: bmv2, p4runtime: "127.0.0.1:9559", gnmi: "127.0.0.1:9339"`, text))
		same(t, want, top.Switches[0].Telemetry)
	}
}

func rewritten(t *testing.T, name, text string, keys map[string]string) *Topology {
	t.Helper()
	data, err := Rewrite(name, []byte(text), func(*Switch) map[string]string { return keys })
	if err != nil {
		t.Fatal(err)
	}
	return mustParse(t, string(data))
}

func TestRewriteChangesOnlyTheSwitches(t *testing.T) {
	aliased := edit(t, "s1: {target: bmv2,", "s1: {Target: bmv2, <<: {silence: &long 1s},", "rate: 10Mbit}", "rate: 10Mbit, classes: {voice: {max_delay: *long}}}")
	for _, text := range []string{aliased, tutorial} {
		want := mustParse(t, text)
		want.Traffic, want.Import = nil, nil
		for _, s := range want.Switches {
			s.Retarget(BMv2)
			s.P4Runtime, s.GNMI, s.Silence = "127.0.0.1:1", "", 3*want.Tick
			s.Owner = Owner{}
		}
		same(t, want, rewritten(t, "t.yaml", text, map[string]string{"target": "bmv2", "p4runtime": "127.0.0.1:1", "gnmi": ""}))
	}
}

func TestRewriteKeepsACalibrationThatApplies(t *testing.T) {
	dir := t.TempDir()
	const file = "version: 1\nmeasurements: [{target: bmv2-htb, rate: 10Mbit, tick: 20ms, kappa: 0.9, allowance: 5kB}]"
	if err := os.WriteFile(filepath.Join(dir, "c.yaml"), []byte(file), 0o600); err != nil {
		t.Fatal(err)
	}
	for target, want := range map[string]int{"bmv2-htb": 1, "embedded": 0} {
		top := rewritten(t, filepath.Join(dir, "t.yaml"), sketch+"calibration: c.yaml\n", map[string]string{"target": target})
		same(t, want, len(top.Switches[0].Port(3).Measurements))
	}
}
