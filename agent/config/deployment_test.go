package config

import (
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/p4cert/p4cert/queue"
	"github.com/p4cert/p4cert/telemetry"
)

func parseDeployed(sw string, edits ...string) (*Topology, error) {
	return Parse("site/net.yaml", []byte(strings.NewReplacer(edits...).Replace(`tick: 20ms
classes:
  voice: {dscp: EF, envelope: {rate: 1Mbit, burst: 3kB}}
  bulk: {envelope: {rate: 5Mbit, burst: 9kB}}
switches:
  s1: {`+sw+`}
links:
  - {from: h1, to: "s1:1"}
  - {from: "s1:3", to: h3, rate: 10Mbit}
`)))
}

const (
	meterOnly   = "pipeline: {meter: m, index: class}"
	withWeights = "pipeline: {meter: m, index: class, weights: {table: t, action: a, port_key: p, class_key: c, weight: w, unit: 2kbit}}"
)

func TestIndexSums(t *testing.T) {
	for text, want := range map[string]int64{
		"class": 5, "port*8+class": 29, " 8 * Port + CLASS - 8 ": 21, "-1 + class*2*2": 19, "64 - class": 59, "port + port + class": 11,
	} {
		top, err := parseDeployed(`pipeline: {meter: m, class_ids: {bulk: 5, voice: 1}, index: "` + text + `"}`)
		if err != nil {
			t.Fatal(err)
		}
		if sw := top.Switches[0]; sw.Pipeline.Cell(queue.ID{Port: 3, Class: 1}) != want || sw.Target != Other || sw.Telemetry != nil {
			t.Errorf("%q: %+v, %+v", text, sw, sw.Pipeline)
		}
	}
}

func TestGNMIProfileKeys(t *testing.T) {
	top, err := parseDeployed(withWeights+`, gnmi_login: {username: me, password_file: pw},
    gnmi_profile: {lag: 1500ms, base: SONiC, queue_names: {bulk: 0, voice: 6}, depth: {path: cells, unit: 80B}}`, "20ms", "2s")
	if err != nil {
		t.Fatal(err)
	}
	want, _ := telemetry.NamedGNMIProfile("sonic")
	want.Lag, want.QueueNames, want.Depth = 1500*time.Millisecond, []string{"6", "0"}, telemetry.GNMILeaf{Path: "cells", Unit: 80}
	if sw := top.Switches[0]; !reflect.DeepEqual(*sw.GNMIProfile, want) || sw.SampleInterval != want.Lag || sw.GNMILogin.PasswordFile != filepath.Join("site", "pw") {
		t.Errorf("%+v, %+v, %+v", sw, sw.GNMIProfile, sw.GNMILogin)
	}
}

func TestINTFormatKeys(t *testing.T) {
	top, err := parseDeployed(withWeights + `, telemetry: both, int: ":32766", int_format: {node: 0xC0, depth_unit: 80 B, queue_ids: {voice: 3, bulk: 0}, dscp: 23}`)
	if err != nil {
		t.Fatal(err)
	}
	want := telemetry.INTOptions{Node: 192, DepthUnit: 80, QueueIDs: []uint8{3, 0}, Marking: telemetry.INTMarking{DSCP: 23, DSCPMask: 63}}
	if got := top.Switches[0].INTFormat; !reflect.DeepEqual(*got, want) {
		t.Errorf("%+v", got)
	}
}

func TestDeploymentMistakes(t *testing.T) {
	for _, test := range [][]string{
		{"target: other", ":6: switch s1: target other needs a pipeline"},
		{"target: bmv2, " + meterOnly, "runs p4cert's own pipeline"},
		{"server: stratum, " + withWeights, "Stratum can't set queues"},
		{"server: bf_switchd", "target embedded doesn't run on bf_switchd"},
		{"target: tofino, program: {p4info: a, binary: b}", `needs "context"`},
		{"server: stratum, program: {p4info: a, binary: b, context: c}, " + meterOnly, `needs "bfrt"`},
		{"pipeline: {metre: m, index: class}", `did you mean "meter"`},
		{"pipeline: {meter: m}", `needs "index"`},
		{"pipeline: {meter: m, index: port*class}", "not a sum"},
		{"pipeline: {meter: m, index: 99999*99999*class}", "not a sum"},
		{"pipeline: {meter: m, index: class - 1}", "negative index -1"},
		{"pipeline: {meter: m, index: port}", "voice on port 3 and bulk on port 3 both have index 3"},
		{meterOnly, "can serve only one link", `from: h1, to: "s1:1"`, `to: h1, from: "s1:1", rate: 10Mbit`},
		{"pipeline: {meter: m, index: class, class_ids: {voice: 0}}", "class bulk is left out"},
		{"pipeline: {meter: m, index: class, class_ids: {voice: 1, bulk: 1}}", "voice and bulk are both 1"},
		{"pipeline: {meter: m, index: class, shed_meter: n}", "goes with weights"},
		{withWeights, "multiple of 1 kbit/s", "2kbit", "1.5kbit"},
		{withWeights, ":4: class bulk on switch s1: shedding needs", "bulk: {", "bulk: {shed: 5%, "},
		{withWeights, "need a ceiling", "bulk: {", "bulk: {cap: 50%, "},
		{meterOnly + `, peer: ":9600"`, "contracts need p4cert's own pipeline"},
		{meterOnly, "remove ecn", "bulk: {", "bulk: {ecn: true, "},
		{meterOnly + ", gnmi_profile: sonic", "of no use with meters only"},
		{withWeights + ", gnmi_profile: sonic", "every 10 s at best, too slow for the tick of 20 ms"},
		{withWeights + ", sample_interval: 1s", "too slow for the tick"},
		{withWeights + ", gnmi_profile: openconfig", "no current depth"},
		{withWeights + ", gnmi_profile: sonik", `did you mean "sonic"`},
		{withWeights + ", gnmi_profile: {base: openconfig, depth: max-queue-len}", "is a watermark"},
		{withWeights + ", gnmi_profile: {queue: /q, depth: d, sent: s}", "have one path"},
		{withWeights + ", telemetry: both", "need int"},
		{withWeights + ", int_format: {node: 1}", `needs "depth_unit"`},
		{"gnmi_login: {username: me, password: hunter2}", "doesn't belong in a topology"},
		{"gnmi_login: {username: me, password_env: hunter2!}", "name of an environment variable"},
		{"gnmi_login: {username: me}", "one of password_file and password_env"},
	} {
		if _, err := parseDeployed(test[0], test[2:]...); err == nil || !strings.Contains(err.Error(), test[1]) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v, want %q", test[0], err, test[1])
		}
	}
}
